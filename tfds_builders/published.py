"""Strict readers for published data sets, which refuse a file that is not as it should be."""

import contextlib
import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import scipy

from emgjax._base.console import spans
from emgjax.io.fetching.download import DownloadError, Server
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers.options import Options
from emgjax.io.readers.text.broken import MOST_BROKEN
from emgjax.io.readers.text.decoding import lines_of
from emgjax.io.readers.text.parser import Parser

_SUMS = "SHA256SUMS.txt"
_INVALID = -32768


def load_mat(
    file: RawFile, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Returns the named variables that are not empty. No other is read: a file may be huge."""
    content, names = io.BytesIO(file.read()), (*required, *optional)
    try:
        loaded = scipy.io.loadmat(content, variable_names=names)
    except Exception as error:  # SciPy raises whatever its parser trips over
        raise file.refusal(f"it is cut short or not a version 5 MAT file ({error})") from error
    variables = {name: loaded[name] for name in names if np.size(loaded.get(name, ()))}
    for name in required:
        if name not in variables:
            cause = f"it has no variable `{name}`, so it is cut short or from another data set"
            raise file.refusal(cause)
    return variables


def matrix(
    file: RawFile, name: str, value: Any, rows: int | None = None, columns: int | None = None
) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.ndim != 2:
        raise file.refusal(f"`{name}` is not a matrix of numbers")
    for axis, found, expected in (("rows", len(value), rows), ("columns", value.shape[1], columns)):
        if expected not in (None, found):
            raise file.refusal(f"`{name}` has {found} {axis} in place of {expected}")
    if not np.isfinite(value).all():
        raise file.refusal(f"`{name}` holds values that are NaN or infinite")
    return value


def decimal_rows(file: RawFile, shape: tuple[int, int]) -> np.ndarray:
    """Returns a table of numbers with commas between them, which must have this shape."""
    try:
        lines = file.read().decode("utf-8-sig").split()
        emg = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, 0))
    except ValueError as error:
        cause = f"it is cut short or not a table of numbers ({str(error).split(';')[0]})"
        raise file.refusal(cause) from error
    if emg.shape != shape:
        cause = "it has {} rows of {} values, but a trial has {} of {}"
        raise file.refusal(cause.format(*emg.shape, *shape))
    if not np.isfinite(emg).all():
        raise file.refusal("it holds values that are NaN or infinite")
    return emg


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


def physionet_checksums(server: Server) -> dict[str, tuple[str, str]]:
    """Returns the checksum of each file, by its path below the data set's root."""
    lines = re.findall(r"^([0-9a-fA-F]{64}) +\*?(?:\./)?(\S+)", server.text(_SUMS), re.MULTILINE)
    if not lines:
        raise DownloadError(f"{server.url(_SUMS)} is no list of checksums")
    return {path: ("sha256", digest) for digest, path in lines}


def wfdb_pairs(files: Iterable[RawFile]) -> Iterator[tuple[RawFile, RawFile]]:
    """Pairs each WFDB header with its signal file, by the pattern's group `ending`."""
    pairs: dict[object, dict[str, RawFile]] = {}
    for file in files:
        pairs.setdefault(tuple(sorted(file.fields.items())), {})[file.words["ending"]] = file
    for pair in pairs.values():
        for present, absent in (("hea", "dat"), ("dat", "hea")):
            if absent not in pair:
                raise pair[present].refusal(
                    f"the .{absent} file of the same name is missing",
                    "Download that too, or remove this one.",
                )
        yield pair["hea"], pair["dat"]


def read_wfdb(
    header: RawFile,
    signals: RawFile,
    rate_hz: float,
    channels: Sequence[str] | int,
    note: Callable[[str], None],
) -> np.ndarray:
    """Returns `[time, channel]` in physical units. `channels` are names, or the count of all."""
    layout = _read_header(header)
    if (layout.fs, set(layout.fmt)) != (rate_hz, {"16"}) or any(layout.skew):
        raise header.refusal(f"it does not describe plain format 16 at {rate_hz:g} Hz")
    columns = _columns(header, layout.sig_name, channels)
    content, expected = signals.read(), 2 * layout.n_sig * layout.sig_len
    if len(content) != expected:
        raise signals.refusal(
            f"it is {'cut short' if len(content) < expected else 'too long'}, with "
            f"{len(content):,} bytes where its header announces {expected:,}"
        )
    # `wfdb.rdrecord` would parse the header again, which is nearly all of the time a record takes.
    digital = np.frombuffer(content, "<i2").reshape(-1, layout.n_sig)[:, columns]
    # wfdb would make these NaN, but channels that are stretched to 16 bits may well reach them.
    if count := np.count_nonzero(digital == _INVALID):
        note(
            f"In {'/'.join(PurePosixPath(signals.name).parts[-2:])}, {count} samples have the "
            "lowest code, which can mean a missing value. They are read as measurements."
        )
    baseline, gain = np.array([layout.baseline, layout.adc_gain], float)[:, None, columns]
    return (digital - baseline) / gain


def _read_header(header: RawFile) -> Any:
    import wfdb  # late, since it imports pandas

    # wfdb reads only from disk, and this file may lie in an archive.
    with tempfile.TemporaryDirectory() as folder:
        base = Path(folder) / "record"
        base.with_suffix(".hea").write_bytes(header.read())
        try:
            layout = wfdb.rdheader(str(base))
        except Exception as error:  # wfdb raises whatever its parser trips over
            raise header.refusal(f"it is cut short or not a WFDB header ({error})") from error
    names = layout.sig_name or [None]
    if len(names) != layout.n_sig or None in names or not layout.sig_len:
        raise header.refusal("it is cut short, or lacks its signals' names or length")
    return layout


def _columns(header: RawFile, names: list[str], channels: Sequence[str] | int) -> list[int]:
    if isinstance(channels, int):
        if len(names) != channels:
            raise header.refusal(f"it has {len(names)} signals in place of {channels}")
        return list(range(channels))
    if absent := [name for name in channels if name not in names]:
        raise header.refusal(f"it has no signal named {absent[0]}")
    return [names.index(name) for name in channels]
