"""Reads EDF, BDF and WFDB, in physical units."""

import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from emgjax.readers import events, words
from emgjax.readers.options import Options
from emgjax.readers.table import Column, NoSignalError, Table, UnreadableError

_SIGNAL_FILE = re.compile(r"^[ \t]*([^\s#]+)[ \t]+\d", re.MULTILINE)


def read_edf(content: bytes, options: Options) -> Table:
    import edfio

    read = edfio.read_bdf if content.startswith(b"\xffBIOSEMI") else edfio.read_edf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        edf = read(content, header_encoding=options.encoding or "latin-1")
        columns = [
            Column(
                words.clean(signal.label),
                signal.data.astype(np.float32),
                signal.physical_dimension,
                rate_hz=float(signal.sampling_frequency),
            )
            for signal in edf.signals
        ]
        for index, column in enumerate(columns):
            if read is edfio.read_bdf and column.name.lower() == "status":
                column.values = edf.signals[index].digital & 0xFFFF
                column.remark = "Its labels are the low 16 bits of Status, which hold the triggers."
    if not columns:
        raise NoSignalError("it holds no signal. Export it again.")
    complaints = dict.fromkeys(words.clean(str(warning.message)) for warning in caught)
    table = Table(columns, notes=[f"It may be cut short or damaged: {text}" for text in complaints])
    if not edf.is_continuous:
        table.notes.append("Gaps: its records are not continuous. They are joined.")
    fastest = max(columns, key=lambda column: len(column.values))
    spans = [note for note in edf.annotations if note.duration]
    found = [events.Event(at, lasts or 0, text) for at, lasts, text in spans or edf.annotations]
    if found and not edf.is_continuous:
        table.notes.append("Its annotations are no labels, because of its gaps.")
    elif found and len(fastest.values):
        times = np.arange(len(fastest.values)) / (fastest.rate_hz or 1)
        if marks := events.as_column("annotations", found, times):
            # Without durations they are as often remarks, so they wait to be asked for.
            marks.role, marks.rate_hz = "label" if spans else "other", fastest.rate_hz
            columns.append(marks)
    return table


def signal_files(header: bytes) -> list[str]:
    """The files that a WFDB header names. Its first line names the record."""
    return list(dict.fromkeys(_SIGNAL_FILE.findall(header.decode("latin-1"))[1:]))


def read_wfdb(header: bytes, beside: Callable[[str], bytes | None]) -> Table:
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
    described = zip(read.sig_name, read.e_p_signal, read.units, read.samps_per_frame, strict=True)
    return Table(
        [
            Column(words.clean(name or ""), signal, unit, rate_hz=float(read.fs * per_frame))
            for name, signal, unit, per_frame in described
        ]
    )
