"""What every live source gives."""

import dataclasses
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax._base.limits import BRIDGED_SECONDS
from emgjax.io.readers import gaps
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording, interpret
from emgjax.io.readers.remembered import Memory
from emgjax.io.readers.table import Column, Table, UnreadableError

SILENT_SECONDS = 10.0  # before a device's first sample. An Arduino restarts when its port opens.
POLL_SECONDS = 0.02  # the longest wait in a library, so that silence is noticed in time
USUAL_HZ = 200.0  # by which gaps are judged until the rate is known
_FIRST_COUNTS = 32  # that show a counter's step


class Lost(NamedTuple):
    samples: float  # a negative number corrects an earlier one
    cause: str = ""
    ends: bool = False  # the stretch of signal, however few are lost


# Samples as [time, channel], in which NaN is lost too. An empty chunk says that none has come.
Chunks = Generator[np.ndarray | Lost, None, None]


@dataclasses.dataclass(frozen=True)
class Feed:
    origin: str  # for messages
    channels: Sequence[str]
    unit: str
    rate_hz: float | None
    chunks: Chunks
    keeps_time: bool  # so that it tells how much is lost


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to take a source's columns: by the flags and, where a model listens, its memory."""

    given: Mapping[str, Any]
    memory: Memory | None = None
    first_lines: int = 100  # that show a text's layout, and so wait for each other
    is_file: bool = False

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


def parted(samples: np.ndarray, losses: Mapping[int, Sequence[Lost]]) -> Chunks:
    """`losses` lie before some samples, in their order."""
    first, *others = np.split(samples, list(losses))
    yield from [first] if len(first) or not losses else []
    for lost, part in zip(losses.values(), others, strict=True):
        yield from lost
        yield part


def of_device(
    origin: str,
    columns: Sequence[Column],
    rate_hz: float | None,
    chunks: Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]],
    reading: Reading,
) -> Feed:
    """For a source that names its columns. With its rows come their times and their counter."""

    def table_for(options: Options) -> Table:
        # Two rows are too few to be judged, so names and flags alone decide.
        return Table([dataclasses.replace(c, values=np.arange(2.0)) for c in columns], rate_hz)

    _, recording = reading.settle(origin, table_for)
    say_notes(origin, recording)

    recipe, usual_hz = recording.recipe, reading.memory and reading.memory.rate_hz
    packed = len(recipe.columns) // recipe.channels
    rows_hz = (recording.rate_hz or usual_hz or USUAL_HZ) / packed

    def samples() -> Chunks:
        clock = gaps.Watch(Column("", np.zeros(0)), 1 / rows_hz, is_counter=False, restarts=False)
        counter: list[gaps.Watch] | None = None
        counted = np.zeros(0)
        for rows, times, counts in chunks:
            # The stamps are a computer's, which may be late by some samples.
            late = {
                n: k for n, k in clock.lost(times, rows_hz).items() if k > BRIDGED_SECONDS * rows_hz
            }
            each = [late, *(watch.lost(counts, rows_hz) for watch in counter or ())]
            if counter is None and len(counted := np.append(counted, counts)) >= _FIRST_COUNTS:
                counter = gaps.Watch.of([], [Column("", counted)])
                before = len(counted) - len(counts)
                for watch in counter:
                    lost = watch.lost(counted, rows_hz)
                    each.append({max(n - before, 0): k for n, k in lost.items()})
            x = np.asarray(rows, float).reshape(len(times), len(columns))[:, recipe.columns]
            losses = {packed * n: [Lost(packed * k)] for n, k in gaps.merged(each).items()}
            yield from parted(recipe.samples(x), losses)

    return Feed(origin, recording.channels, recording.unit, recording.rate_hz, samples(), True)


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
