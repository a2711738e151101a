"""Reads a data set's tables of whole numbers with commas, and leaves out their broken lines."""

import contextlib

import numpy as np

from emgjax._base.console import spans
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers.options import Options
from emgjax.io.readers.text.broken import MOST_BROKEN
from emgjax.io.readers.text.decoding import lines_of
from emgjax.io.readers.text.parser import Parser


def integer_rows(file: RawFile, columns: int, digits: int) -> tuple[np.ndarray, str | None]:
    """The sound rows, in which no number has more than `digits`, and a note on the other lines."""
    content = file.read()
    if content.strip() and not content.translate(None, b"0123456789,-\r\n"):
        with contextlib.suppress(ValueError):  # most files are sound, and this is far faster
            whole = np.loadtxt(content.splitlines(), np.int64, delimiter=",", ndmin=2)
            if whole.shape[1] == columns and np.abs(whole).max() < 10**digits:
                return whole, None
    lines = list(lines_of(content, ""))
    # The layout is known, so the parser learns it from an example and not from the file.
    parsed, origin = Parser([",".join("0" * columns)], Options()).rows(lines, 1)
    values = np.stack([column.values for column in parsed], 1)
    is_sound = ((values == values.round()) & (np.abs(values) < 10**digits)).all(1)
    is_sound &= np.array([lines[n - 1].count(",") < columns for n in origin.numbers], bool)
    sound = set(origin.numbers[is_sound].tolist())
    broken = [n for n, line in enumerate(lines, 1) if line.strip() and n not in sound]
    if not sound or len(broken) > MOST_BROKEN * len(sound):
        raise file.refusal(
            f"only {len(sound)} of its {len(sound) + len(broken)} lines are {columns} whole "
            "numbers with commas between them"
        )
    note = None
    if broken:
        which = f"line {spans(broken)}" if len(broken) <= 10 else f"the first is line {broken[0]}"
        note = f"{len(broken)} broken line{'s' * (len(broken) > 1)} skipped ({which})"
    return values[is_sound].astype(np.int64), note
