"""What every live source gives."""

import dataclasses
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax import console
from emgjax.errors import InputError
from emgjax.readers.options import Options
from emgjax.readers.recording import Recording, interpret
from emgjax.readers.remembered import Memory
from emgjax.readers.table import Column, Table, UnreadableError

SILENT_SECONDS = 10.0  # before a device's first sample. An Arduino restarts when its port opens.
POLL_SECONDS = 0.2  # the longest wait in a library, which leaves room for Ctrl-C


@dataclasses.dataclass(frozen=True)
class Feed:
    origin: str  # for messages
    channels: Sequence[str]
    unit: str
    rate_hz: float | None
    chunks: Generator[np.ndarray, None, None]  # each [time, channel], and finite without `on_gap`


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to take a source's columns: by the flags and, where a model listens, its memory."""

    given: Mapping[str, Any]
    memory: Memory | None = None
    first_lines: int = 100  # that show a text's layout, and so wait for each other
    # Is told the seconds that are lost, before the chunk that follows them is handed out.
    on_gap: Callable[[float], None] | None = None

    @property
    def encoding(self) -> str:
        remembered = self.memory.options if self.memory else {}
        return Options.checked(self.given).encoding or remembered.get("encoding", "")

    def settle(
        self, origin: str, table_for: Callable[[Options], Table]
    ) -> tuple[Options, Recording]:
        """`table_for(options)` makes a table of the source's start."""

        def read(options: Options) -> Recording:
            try:
                expected = self.memory.expected if self.memory else None
                recording = interpret(table_for(options), options, expected)
                if recording.doubt:
                    raise recording.doubt.error
            except UnreadableError as error:
                raise InputError(f"{origin}: {error}") from error
            return recording

        if self.memory:
            return self.memory.read(read, self.given)
        return (options := Options.checked(self.given)), read(options)


def of_device(
    origin: str,
    columns: Sequence[Column],
    rate_hz: float | None,
    chunks: Iterator[np.ndarray],
    reading: Reading,
) -> Feed:
    """For a source that names its columns, and sends all of them as numbers."""

    def table_for(options: Options) -> Table:
        # Two rows are too few to be judged, so names and flags alone decide.
        return Table([dataclasses.replace(c, values=np.arange(2.0)) for c in columns], rate_hz)

    _, recording = reading.settle(origin, table_for)
    say_notes(origin, recording)

    def samples() -> Generator[np.ndarray, None, None]:
        lost = 0
        try:
            for chunk in chunks:
                rows = np.asarray(chunk, float)[:, recording.recipe.columns]
                whole = np.isfinite(rows).all(1) | bool(reading.on_gap)
                lost += int(np.count_nonzero(~whole))
                yield recording.recipe.samples(rows[whole])
        finally:
            if lost:
                console.say(f"Note: {origin} had {lost} samples with NaN, which were left out.")

    return Feed(origin, recording.channels, recording.unit, recording.rate_hz, samples())


class Silence:
    """A device that never speaks is an error, unless `is_patient`. One that stops may come back."""

    def __init__(self, origin: str, remedy: str, is_patient: bool = False) -> None:
        self._origin, self._remedy = origin, remedy
        self._since, self._has_spoken = time.monotonic(), is_patient

    def watch(self, has_sent: bool) -> None:
        if has_sent:
            self._since, self._has_spoken = time.monotonic(), True
        elif time.monotonic() - self._since > SILENT_SECONDS:
            silent = f"{self._origin} has sent nothing for {SILENT_SECONDS:g} s. {self._remedy}"
            if not self._has_spoken:
                raise InputError(silent)
            console.say(f"Note: {silent}")
            self._since = time.monotonic()


def say_notes(origin: str, recording: Recording) -> None:
    """But for those on the signal, of which the first moments say little."""
    for note in recording.notes:
        if not note.startswith(("Flat", "Railed", "Missing", "Gaps", "The time", "Labels", "If ")):
            console.say(f"Note: {origin}: {note}")


def missing_extra(flag: str, extra: str, error: Exception) -> InputError:
    return InputError(f"--{flag} needs emgjax's extra `{extra}` ({error}). Install that.")
