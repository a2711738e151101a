"""Reads XDF, in which Lab Streaming Layer's recorder keeps several streams and their markers."""

import contextlib
import dataclasses
import io
import logging
import logging.handlers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax.io.readers import events, labels, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, NoSignalError, Table, UnreadableError

_FEWEST_HZ = 20  # of a stream without a nominal rate that is a signal, and not markers


@dataclasses.dataclass(frozen=True, eq=False)
class _Stream:
    name: str
    role: str
    rate_hz: float
    times: np.ndarray
    values: np.ndarray
    channels: Sequence[Mapping[str, Any]]

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> "_Stream":
        info = loaded["info"]
        name, kind = (words.clean(_first(info, key) or "") for key in ("name", "type"))
        values = loaded["time_series"]
        values = np.array(values, object) if isinstance(values, list) else values
        channels = (_first(_first(info, "desc"), "channels") or {}).get("channel") or []
        role = next(
            (role for role in map(words.role_of, (kind, name)) if role in ("emg", "imu")), ""
        )
        return cls(
            name or kind or "stream",
            role,
            float(_first(info, "nominal_srate")),
            loaded["time_stamps"],
            values,
            channels,
        )

    @property
    def is_signal(self) -> bool:
        is_dense = len(self.times) > max(_FEWEST_HZ * np.ptp(self.times), _FEWEST_HZ)
        return self.values.dtype != object and bool(self.rate_hz or is_dense)

    def columns(self) -> Iterator[Column]:
        described = self.channels if len(self.channels) == self.values.shape[1] else None
        for index, values in enumerate(self.values.T):
            label, unit, kind = (
                words.clean(_first(described and described[index], key) or "")
                for key in ("label", "unit", "type")
            )
            role = words.role_of_type(kind) or self.role
            yield Column(
                label or f"{self.name} {index + 1}", values, unit, role, variable=self.name
            )


def _first(element: Any, key: str) -> Any:
    """pyxdf gives each XML element as a list."""
    return next(iter(element.get(key) or ()), None) if isinstance(element, Mapping) else None


def read(content: bytes, options: Options) -> Table:
    import pyxdf

    with _complaints() as complaints:
        # Its smoothing would spread a loss of up to 500 samples over the whole recording.
        loaded, _ = pyxdf.load_xdf(io.BytesIO(_whole_chunks(content)), dejitter_timestamps=False)
    streams = [_Stream.of(one) for one in loaded if len(one["time_stamps"])]
    main = _chosen([stream for stream in streams if stream.is_signal], options)
    table = Table(list(main.columns()), main.rate_hz or None, form=f"the stream {main.name}")
    table.columns.append(Column("time", main.times, "s", "time"))
    if complaints or any("footer" not in one for one in loaded):
        table.notes.append("It may be cut short or damaged. What could be read is used.")
    for stream in streams:
        if stream is main:
            continue
        if not stream.is_signal:
            texts = labels.as_names(stream.values[:, 0])
            marks = [
                events.Event(at, 0, text) for at, text in zip(stream.times, texts, strict=True)
            ]
            table.columns += filter(None, [events.as_column(stream.name, marks, main.times)])
        elif stream.role == "imu":
            for column in stream.columns():
                column.values, column.role = (
                    np.interp(main.times, stream.times, column.values),
                    "imu",
                )
                table.columns.append(column)
        else:
            table.notes.append(f"The stream {stream.name} is not read. --emg_columns may name it.")
    return table


def _whole_chunks(content: bytes) -> bytes:
    """A crash leaves half of one. Each begins with its length, in 1, 4 or 8 bytes."""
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
    asked = {
        words.clean(name).casefold()
        for name in (options.emg_columns, *options.emg_columns.split(","))
    }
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
    """pyxdf logs what it skips, with tracebacks, and goes on."""
    logger, kept = logging.getLogger("pyxdf"), logging.handlers.BufferingHandler(1 << 30)
    kept.setLevel(logging.ERROR)
    before, logger.propagate = logger.propagate, False
    logger.addHandler(kept)
    try:
        yield kept.buffer
    finally:
        logger.removeHandler(kept)
        logger.propagate = before
