"""Reads EDF, BDF and WFDB, in physical units."""

import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from emgjax.io.readers import labels, words
from emgjax.io.readers.assumptions import Assumption, Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, NoSignalError, Table, UnreadableError
from emgjax.io.readers.text.cells import UNDECODED

_SIGNAL_FILE = re.compile(r"^[ \t]*([^\s#]+)[ \t]+\d", re.MULTILINE)
_ANNOTATIONS = re.compile(r"([-+][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


def read_edf(content: bytes, options: Options) -> Table:
    import edfio

    read = edfio.read_bdf if content.startswith(b"\xffBIOSEMI") else edfio.read_edf
    with warnings.catch_warnings(record=True, action="always") as caught:
        edf = read(content, header_encoding=options.encoding or "latin-1")
        columns = []
        for signal in edf.signals:
            name, rate_hz = words.clean(signal.label), float(signal.sampling_frequency)
            values, unit = signal.data.astype(np.float32), signal.physical_dimension
            columns.append(column := Column(name, values, unit, rate_hz=rate_hz))
            if read is edfio.read_bdf and name.lower() == "status":
                column.values = signal.digital & 0xFFFF
                column.if_labels = Assumption(Kind.STATUS_LABELS)
    if not columns:
        raise NoSignalError("it holds no signal. Export it again.")
    table = Table(columns)
    for warning in dict.fromkeys(words.clean(str(one.message)) for one in caught):
        table.assumed.add(Kind.DAMAGED_EDF, warning=warning)
    starts, found = _annotations(content, options.encoding)
    if any(UNDECODED in event.text for event in found):
        table.assumed.add(Kind.UNDECODED_ANNOTATION)

    def times_of(column: Column) -> np.ndarray:
        rate_hz, count = column.rate_hz or 1, len(column.values)
        if not len(starts):
            return np.arange(count) / rate_hz
        within = np.arange(round(rate_hz * edf.data_record_duration)) / rate_hz
        return (starts[:, None] + within).ravel()[:count]

    by_length = {len(one.values): one for one in sorted(columns, key=lambda c: -len(c.values))}
    fastest = by_length[max(by_length)]
    if not np.allclose(np.diff(starts), edf.data_record_duration, rtol=0, atol=1e-4):  # EDF+D
        for one in by_length.values():
            columns.append(Column("time", times_of(one), "s", "time", one.rate_hz))
    spans = [event for event in found if event.duration]
    if marks := labels.from_events("annotations", spans or found, times_of(fastest)):
        # Without durations they are as often remarks, so they wait to be asked for.
        marks.role, marks.rate_hz = "label" if spans else "other", fastest.rate_hz
        columns.append(marks)
    return table


def _annotations(content: bytes, encoding: str) -> tuple[np.ndarray, list[labels.Event]]:
    """When each data record starts, and the events. edfio gives neither the former nor Latin-1."""
    count, width = int(content[252:256]), 3 if content.startswith(b"\xff") else 2
    names = [content[256 + 16 * n : 272 + 16 * n].strip() for n in range(count)]
    sizes = np.frombuffer(content, "S8", count, 256 + 216 * count).astype(int) * width
    edges, starts, found = np.append(0, sizes.cumsum()).tolist(), [], []
    own = [n for n, name in enumerate(names) if name.endswith(b"DF Annotations")]
    for record in range(256 * (count + 1), len(content) - edges[-1] + 1, edges[-1]) if own else ():
        text = b"\0".join(content[record + edges[n] : record + edges[n + 1]] for n in own)
        lists = _ANNOTATIONS.findall(text.decode(encoding or "utf-8", "replace"))
        starts += [float(onset) for onset, _, _ in lists[:1]]
        found += [
            labels.Event(float(onset), float(lasts or 0), one)
            for onset, lasts, texts in lists
            for one in filter(None, texts.split("\x14"))
        ]
    return np.array(starts), found


def signal_files(header: bytes) -> list[str]:
    """The files that a WFDB header names. Its first line names the record."""
    return list(dict.fromkeys(_SIGNAL_FILE.findall(header.decode("latin-1"))[1:]))


def read_wfdb(header: bytes, beside: Callable[[str], bytes | None]) -> Table:
    """Reads a WFDB record. `beside(name)` gives the content of a file in the header's folder."""
    import wfdb

    # wfdb reads only from disk, and the record may lie in an archive.
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "record"
        record.with_suffix(".hea").write_bytes(header)
        layout = wfdb.rdheader(str(record))
        if isinstance(layout, wfdb.MultiRecord):
            raise UnreadableError("it is a record of several segments. Give the segments alone.")
        size = 0
        for name in dict.fromkeys(layout.file_name):
            content = beside(name) if re.fullmatch(r"\w[-\w.]*", name) else None
            if content is None:
                raise UnreadableError(f"its signal file {name} is missing. Put it beside it.")
            size += (Path(folder) / name).write_bytes(content)
            del content
        values = (layout.sig_len or 0) * sum(layout.samps_per_frame)
        least = {"16": 2, "24": 3, "32": 4}.get(min(layout.fmt), 0.01) * values
        if size < least:
            raise UnreadableError(
                f"its signal file is cut short, with {size:,} bytes for {values:,} values. "
                "Copy it again."
            )
        read = wfdb.rdrecord(str(record), smooth_frames=False, return_res=32)
    names = [words.clean(name or "") for name in read.sig_name]
    rates_hz = [float(read.fs * count) for count in read.samps_per_frame]
    described = zip(names, read.e_p_signal, read.units, rates_hz, strict=True)
    return Table([Column(name, x, unit, rate_hz=hz) for name, x, unit, hz in described])
