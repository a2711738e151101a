"""PhysioNet's conventions: WFDB records of a header and a signal file, and a list of checksums."""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from emgjax.io.fetching.download import DownloadError, Server
from emgjax.io.fetching.source import RawFile

_SUMS = "SHA256SUMS.txt"
_INVALID = -32768


def checksums(server: Server) -> dict[str, tuple[str, str]]:
    """Returns the checksum of each file, by its path below the data set's root."""
    lines = re.findall(r"^([0-9a-fA-F]{64}) +\*?(?:\./)?(\S+)", server.text(_SUMS), re.MULTILINE)
    if not lines:
        raise DownloadError(f"{server.url(_SUMS)} is no list of checksums")
    return {path: ("sha256", digest) for digest, path in lines}


def records(files: Iterable[RawFile]) -> Iterator[tuple[RawFile, RawFile]]:
    """Pairs each header with its signal file, by the pattern's group `ending`."""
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


def read_record(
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
