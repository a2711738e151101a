"""What every live source gives: a `Recording` that describes it, and then chunks of samples."""

import dataclasses
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax._base.limits import BRIDGED_SECONDS
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.clock import Clock, GapFinder, find_clocks, merge_gaps
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording, interpret
from emgjax.io.readers.table import Column, Table, UnreadableError
from emgjax.io.readers.training_options import TrainingOptions

SILENT_SECONDS = 10.0  # before a device's first sample. An Arduino restarts when its port opens.
POLL_SECONDS = 0.02  # the longest wait in a library, so that silence is noticed in time
_USUAL_HZ = 200.0
_FIRST_COUNTS = 32  # that show a counter's step
# What the first moments of a signal say little about, and labels, which a stream does not use.
_UNSAID = {
    *(Kind.FLAT, Kind.RAILED, Kind.MISSING, Kind.GAPS, Kind.TIME_UNIT, Kind.PACKETS),
    *(Kind.GARBLED_LABELS, Kind.POSSIBLE_LABELS),
}


class Lost(NamedTuple):
    """Samples that are missing between two chunks."""

    samples: float  # a negative number corrects an earlier one
    cause: str = ""
    ends: bool = False  # the stretch of signal, however few are lost


# Samples as [time, channel], in which NaN is lost too. An empty chunk says that none has come.
Chunks = Generator[np.ndarray | Lost, None, None]


@dataclasses.dataclass(frozen=True)
class Feed:
    """An open source."""

    origin: str  # for messages
    recording: Recording  # of its start, with the channels, unit and rate of the chunks
    chunks: Chunks
    keeps_time: bool  # it has a clock or a counter, and so tells how much is lost


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a source: by the `given` flags and, for a model, as its training was read."""

    given: Mapping[str, Any]
    memory: TrainingOptions | None = None
    first_lines: int = 100  # that show a text's layout, and so wait for each other
    is_file: bool = False

    @property
    def encoding(self) -> str:
        remembered = self.memory.options if self.memory else {}
        return Options.checked(self.given).encoding or remembered.get("encoding", "")

    @property
    def usual_hz(self) -> float:
        """The rate by which gaps are judged if the source gives none."""
        return self.memory.rate_hz if self.memory else _USUAL_HZ

    def describe(self, origin: str, parse: Callable[[Options], Table]) -> tuple[Options, Recording]:
        """The options that fit a source, and the recording of its start, which `parse` gives."""

        def read(options: Options) -> Recording:
            try:
                expected = self.memory.expected if self.memory else None
                recording = interpret(parse(options), options, expected)
                if recording.ambiguity:
                    raise recording.ambiguity
            except UnreadableError as error:
                raise InputError(f"{origin}: {error}") from error
            return recording

        if self.memory:
            return self.memory.read(read, self.given)
        return (options := Options.checked(self.given)), read(options)


def with_losses(samples: np.ndarray, losses: Mapping[int, Sequence[Lost]]) -> Chunks:
    """The samples in chunks, with each of the sorted `losses` before the sample that keys it."""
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
    """The feed of a source that names its columns, and whose chunks are rows, times and counts."""

    def parse(options: Options) -> Table:
        # Two rows are too few to be judged, so names and flags alone decide.
        return Table([dataclasses.replace(c, values=np.arange(2.0)) for c in columns], rate_hz)

    _, recording = reading.describe(origin, parse)
    say_notes(origin, recording)
    row_format, packed = recording.row_format, recording.row_format.packed
    rows_hz = (recording.rate_hz or reading.usual_hz) / packed

    def samples() -> Chunks:
        clock = Clock(Column("", np.zeros(0)), 1 / rows_hz)
        stamps, counters = GapFinder(clock, rows_hz, restart_is_gap=False), list[GapFinder]()
        first = np.zeros(0)  # the counts that show whether there is a counter
        for rows, times, counts in chunks:
            # The stamps are a computer's, which may be late by some samples.
            late = {n: k for n, k in stamps.lost(times).items() if k > BRIDGED_SECONDS * rows_hz}
            each = [late, *(counter.lost(counts) for counter in counters)]
            is_early = len(first) < _FIRST_COUNTS
            if is_early and len(first := np.append(first, counts)) >= _FIRST_COUNTS:
                counters = [GapFinder(one, rows_hz) for one in find_clocks([], [Column("", first)])]
                before = len(first) - len(counts)
                for counter in counters:
                    each.append({max(n - before, 0): k for n, k in counter.lost(first).items()})
            x = np.asarray(rows, float).reshape(len(times), len(columns))[:, row_format.columns]
            losses = {packed * n: [Lost(packed * k)] for n, k in merge_gaps(each).items()}
            yield from with_losses(row_format.samples(x), losses)

    return Feed(origin, recording, samples(), keeps_time=True)


class Silence:
    """Notes a device that stops. One that never starts is an error, unless `is_patient`."""

    def __init__(self, origin: str, remedy: str, is_patient: bool = False) -> None:
        self._origin, self._remedy = origin, remedy
        self._since, self._has_started = time.monotonic(), is_patient

    def watch(self, has_sent: bool) -> None:
        if has_sent:
            self._since, self._has_started = time.monotonic(), True
        elif time.monotonic() - self._since > SILENT_SECONDS:
            silent = f"{self._origin} has sent nothing for {SILENT_SECONDS:g} s. {self._remedy}"
            if not self._has_started:
                raise InputError(silent)
            console.say(f"Note: {silent}")
            self._since = time.monotonic()


def say_notes(origin: str, recording: Recording) -> None:
    for assumption in recording.assumptions:
        if assumption.kind not in _UNSAID:
            console.say(f"Note: {origin}: {assumption}")


def missing_extra(flag: str, extra: str, error: Exception) -> InputError:
    return InputError(f"--{flag} needs emgjax's extra `{extra}` ({error}). Install that.")
