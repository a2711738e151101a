"""Whole numbers with commas between them, as a logger writes them, broken lines included."""

import contextlib
import re

import numpy as np

from emgjax._base.console import spans
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers.broken import MOST_BROKEN


def integer_rows(file: RawFile, columns: int, digits: int) -> tuple[np.ndarray, str | None]:
    """The sound lines, and a note on the others. No number has more than `digits`."""
    content = file.read()
    if content.strip() and not content.translate(None, b"0123456789,-\r\n"):
        with contextlib.suppress(ValueError):  # most files are sound, and this is far faster
            whole = np.loadtxt(content.splitlines(), np.int64, delimiter=",", ndmin=2)
            if whole.shape[1] == columns and np.abs(whole).max() < 10**digits:
                return whole, None
    number = rf"\s*-?\d{{1,{digits}}}\s*"
    sound = re.compile(f"{number}(?:,{number}){{{columns - 1}}}", re.ASCII)
    rows, broken = [], []
    for place, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        if sound.fullmatch(line):
            rows.append(line)
        elif line.strip():
            broken.append(place)
    if not rows or len(broken) > MOST_BROKEN * len(rows):
        raise file.refusal(
            f"only {len(rows)} of its {len(rows) + len(broken)} lines are {columns} whole numbers "
            "with commas between them"
        )
    note = None
    if broken:
        lines = f"line {spans(broken)}" if len(broken) <= 10 else f"the first is line {broken[0]}"
        note = f"{len(broken)} broken line{'s' * (len(broken) > 1)} skipped ({lines})"
    return np.loadtxt(rows, np.int64, delimiter=",", ndmin=2), note
