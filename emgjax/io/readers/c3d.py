"""Reads the analog channels and the events of C3D, the format of motion capture."""

import io
import warnings
from typing import Any

import numpy as np

from emgjax.io.readers import labels, words
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, NoSignalError, Table

_NO_GESTURES = {"foot strike", "foot off", "event", "general", "lhs", "rhs", "lto", "rto"}
_ANALOG = ("ANALOG:LABELS", "ANALOG:UNITS", "ANALOG:DESCRIPTIONS")
_BLOCK, _COUNTS = 512, 1 << 16


def read(content: bytes, options: Options) -> Table:
    import c3d

    class Reader(c3d.Reader):
        @property
        def last_frame(self) -> int:
            return _last_frame(self, int(super().last_frame), content)

    with warnings.catch_warnings(action="ignore"):  # of each optional parameter that is absent
        reader = Reader(io.BytesIO(content))
        frames = [analog for _, _, analog in reader.read_frames()] if reader.analog_used else []
    if not frames:
        raise NoSignalError("it holds no analog samples. Export it again with the EMG device.")
    signals, rate_hz = np.concatenate(frames, axis=1), round(float(reader.analog_rate), 3)
    names, units, descriptions = (_texts(reader, key, len(signals)) for key in _ANALOG)
    table = Table([], rate_hz or None)
    for values, name, unit, about in zip(signals, names, units, descriptions, strict=True):
        is_emg = "emg" in words.spelled(about).split() and unit[-1:] == "V"
        table.columns.append(Column(name, values, unit, words.role_of(name) or "emg" * is_emg))
    if len(frames) < reader.frame_count:
        table.assumed.add(Kind.SHORT_C3D, frames=len(frames), stated=reader.frame_count)
    if rate_hz and reader.get("EVENT:TIMES") and reader.get("EVENT:LABELS"):
        # In minutes and seconds from the capture's first frame, which the file may lack.
        onsets = reader.get("EVENT:TIMES").float_array.reshape(-1, 2) @ np.array([60.0, 1.0])
        names = _texts(reader, "EVENT:LABELS", len(onsets))
        start = (int(reader.first_frame) - 1) / reader.point_rate
        times = start + np.arange(signals.shape[1]) / rate_hz
        found = [labels.Event(at, 0, name) for at, name in zip(onsets, names, strict=True)]
        if column := labels.from_events("events", found, times):
            is_gait = any(name.lower() in _NO_GESTURES for name in names)
            column.role = "other" if is_gait else "label"
            table.columns.append(column)
    return table


def _last_frame(reader: Any, stated: int, content: bytes) -> int:
    """The last frame by the file's size, since the `stated` one stops or wraps at 16 bits."""
    words_each = 4 * int(reader.point_used) + int(reader.analog_used) * int(reader.analog_per_frame)
    size = max(words_each, 1) * (4 if reader.point_scale < 0 else 2)
    start, first = (int(reader.header.data_block) - 1) * _BLOCK, int(reader.first_frame)
    padding = _BLOCK - len(content[-_BLOCK:].rstrip(b"\0"))
    if stated == _COUNTS - 1:
        return max(stated, first - 1 - (start + padding - len(content)) // size)
    return stated + max(first - 1 + (len(content) - start) // size - stated, 0) // _COUNTS * _COUNTS


def _texts(reader: Any, key: str, count: int) -> list[str]:
    parameter = reader.get(key)
    is_filled = parameter and all(parameter.dimensions or [0])
    texts = np.ravel(parameter.string_array).tolist() if is_filled else []
    return [words.clean(text) for text in [*texts, *[""] * count][:count]]
