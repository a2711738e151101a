"""Reads XDF, in which Lab Streaming Layer's recorder keeps several streams and their markers."""

import contextlib
import io
import itertools
import logging
import logging.handlers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax.io.readers import labels, words
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, NoSignalError, Table, UnreadableError

_FEWEST_HZ = 20  # of a stream without a nominal rate that is a signal, and not markers


class _Stream:
    """One stream, from what pyxdf has loaded of it."""

    def __init__(self, loaded: Mapping[str, Any]) -> None:
        info, values = loaded["info"], loaded["time_series"]
        name, kind = _text(info, "name"), _text(info, "type")
        roles = (role for role in map(words.role_of, (kind, name)) if role in ("emg", "imu"))
        self.name, self.role = name or kind or "stream", next(roles, "")
        self.rate_hz, self.times = float(_first(info, "nominal_srate")), loaded["time_stamps"]
        self.values = np.array(values, object) if isinstance(values, list) else values
        self._channels = (_first(_first(info, "desc"), "channels") or {}).get("channel") or []

    @property
    def is_signal(self) -> bool:
        is_dense = len(self.times) > max(_FEWEST_HZ * np.ptp(self.times), _FEWEST_HZ)
        return self.values.dtype != object and bool(self.rate_hz or is_dense)

    def columns(self) -> Iterator[Column]:
        is_described = len(self._channels) == self.values.shape[1]
        for index, values in enumerate(self.values.T):
            about = self._channels[index] if is_described else None
            name = _text(about, "label") or f"{self.name} {index + 1}"
            role = words.role_of_type(_text(about, "type")) or self.role
            yield Column(name, values, _text(about, "unit"), role, variable=self.name)


def _text(element: Any, key: str) -> str:
    return words.clean(_first(element, key) or "")


def _first(element: Any, key: str) -> Any:
    """The first child of that name, or None. pyxdf gives each as a list."""
    return next(iter(element.get(key) or ()), None) if isinstance(element, Mapping) else None


def read(content: bytes, options: Options) -> Table:
    import pyxdf

    with _complaints() as complaints:
        # Its smoothing would spread a loss of up to 500 samples over the whole recording.
        loaded, _ = pyxdf.load_xdf(io.BytesIO(_whole_chunks(content)), dejitter_timestamps=False)
    streams = [_Stream(one) for one in loaded if len(one["time_stamps"])]
    main = _chosen([stream for stream in streams if stream.is_signal], options)
    table = Table(list(main.columns()), main.rate_hz or None, format=f"the stream {main.name}")
    table.columns.append(Column("time", main.times, "s", "time"))
    if complaints or any("footer" not in one for one in loaded):
        table.assumed.add(Kind.DAMAGED_XDF)
    for stream in (stream for stream in streams if stream is not main):
        if not stream.is_signal:
            texts = labels.as_names(stream.values[:, 0])
            marks = map(labels.Event, stream.times, itertools.repeat(0), texts)
            table.columns += filter(None, [labels.from_events(stream.name, marks, main.times)])
        elif stream.role == "imu":
            for column in stream.columns():
                column.values = np.interp(main.times, stream.times, column.values)
                column.role = "imu"
                table.columns.append(column)
        else:
            table.assumed.add(Kind.UNREAD_STREAM, name=stream.name)
    return table


def _whole_chunks(content: bytes) -> bytes:
    """Cuts off the half chunk that a crash leaves. Each starts with a length of 1 to 8 bytes."""
    start = len(b"XDF:")
    while start < len(content) and (size := content[start]) in (1, 4, 8):
        stop = start + 1 + size + int.from_bytes(content[start + 1 : start + 1 + size], "little")
        if stop > len(content):
            return content[:start]
        start = stop
    return content


def _chosen(signals: Sequence[_Stream], options: Options) -> _Stream:
    if not signals:
        raise NoSignalError("it holds no stream of samples. Record it again with the EMG ticked.")
    flag = options.emg_columns
    asked = {words.clean(name).casefold() for name in (flag, *flag.split(","))}
    found = (
        [stream for stream in signals if stream.name.casefold() in asked]
        or [s for s in signals if any(column.name.casefold() in asked for column in s.columns())]
        or [stream for stream in signals if stream.role == "emg"]
        or [stream for stream in signals if stream.role != "imu"]
        or signals
    )
    if found[1:]:
        raise UnreadableError(
            f"its streams {words.listed(stream.name for stream in found)} may each be the EMG. "
            "Name one with --emg_columns.",
            *({"emg_columns": stream.name} for stream in found[:3]),
        )
    return found[0]


@contextlib.contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """Collects the errors that pyxdf logs where it skips something, and keeps them unprinted."""
    logger, kept = logging.getLogger("pyxdf"), logging.handlers.BufferingHandler(1 << 30)
    kept.setLevel(logging.ERROR)
    before, logger.propagate = logger.propagate, False
    logger.addHandler(kept)
    try:
        yield kept.buffer
    finally:
        logger.removeHandler(kept)
        logger.propagate = before
