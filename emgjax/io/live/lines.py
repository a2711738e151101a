"""Feeds a sample a line through the text parser. Broken lines are counted and left out."""

import dataclasses
import itertools
import math
import re
import statistics
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.io.live.feed import Chunks, Feed, Lost, Reading, say_notes, with_losses
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Kind
from emgjax.io.readers.clock import GapFinder, merge_gaps
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import FROM_CLOCK, RATE_TOLERANCE, Rate
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.table import Column, Lines, Table
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.broken import LINES_OF_A_GAP, Faults
from emgjax.io.readers.text.parser import Parser
from emgjax.io.readers.training_options import require_count

MOST_HEAD_LINES, _MOST_HEAD_TRIES = 2000, 5
_LONGEST_MESSAGE = 200  # letters, beyond which a broken line stands for several samples
_SILENT_LINES = 200  # broken ones in a row, after which it says so again


def feed(
    origin: str,
    arriving: Iterator[list[str]],
    reading: Reading,
    remedy: str = "",
    seconds: float = math.inf,
) -> Feed:
    """The feed of lines that arrive in batches. `remedy` is added to the error if they are no EMG.

    Waits for the first lines, which show the layout, but only `seconds` from the very first.
    """
    head, later, options, recording = _start(origin, arriving, reading, remedy, seconds)
    parser, table = _parsed(head, options)
    # Tables one below the other, or side by side at rates of their own.
    if reading.is_file and (devices.has_sections(head) or any(c.rate_hz for c in table.columns)):
        raise InputError(f"{origin} cannot be read line by line.")
    say_notes(origin, recording)
    rate = recording.rate._replace(hz=_trusted_rate(origin, recording.rate, reading))
    recording = dataclasses.replace(recording, rate=rate)
    if len({table.columns[n].rate_hz for n in recording.row_format.columns}) > 1:
        raise InputError(f"{origin} has EMG at several rates. Choose one with --emg_columns.")
    assert table.lines
    gaps = _Gaps(recording, reading, statistics.median(map(len, head)) + 1)
    reader = _Reader(origin, parser, recording, table.lines.broken, gaps)
    batches = itertools.chain([head[parser.start - 1 :], later], arriving)
    return Feed(origin, recording, reader.chunks(batches, reading.is_file), bool(recording.clocks))


def _trusted_rate(origin: str, rate: Rate, reading: Reading) -> float | None:
    """The rate that the first lines give. None if it is a rough estimate, or near the model's."""
    if reading.memory and rate.origin == FROM_CLOCK and not (reading.is_file and rate.exact):
        tolerance = RATE_TOLERANCE if rate.exact else 0.2
        if rate.hz and abs(rate.hz / reading.usual_hz - 1) < tolerance:
            return None
        if not (rate.exact or reading.is_file):
            console.say(
                f"Note: {origin} is taken for {reading.usual_hz:g} Hz, although its uneven clock "
                f"gives about {rate.hz:.0f} Hz at first. If that is right, give --rate_hz."
            )
    return rate.hz if rate.exact or reading.is_file else None


def _parsed(head: Sequence[str], options: Options) -> tuple[Parser, Table]:
    parser = Parser(head, options)
    return parser, parser.table([parser.rows(head[parser.start - 1 :], parser.start)], live=True)


def _may_be_a_sample(line: str) -> bool:
    has_number = re.search(r"(?<![^\W_])\d", line) and not cells.COMMENT.match(line)
    return bool(has_number or cells.GARBLED.search(line))


def _start(
    origin: str, arriving: Iterator[list[str]], reading: Reading, remedy: str, seconds: float
) -> tuple[list[str], list[str], Options, Recording]:
    """The first lines, those that came in one batch with them, and how they are read.

    The head is as long however the lines are batched. If it makes no sense, a longer one is tried.
    """
    head: list[str] = []
    waiting: list[str] = []
    samples, is_over, deadline = 0, False, math.inf
    for wanted in (reading.first_lines * 2**n for n in range(_MOST_HEAD_TRIES)):
        while samples < wanted and not is_over:
            if waiting:
                head.append(waiting.pop())
                samples += _may_be_a_sample(head[-1])
                deadline = min(deadline, time.monotonic() + seconds)
                is_over = len(head) >= MOST_HEAD_LINES or time.monotonic() > deadline
            elif (batch := next(arriving, None)) is None:
                is_over = True
            else:
                waiting = batch[::-1]
        try:
            options, recording = reading.describe(origin, lambda own: _parsed(head, own)[1])
            if reading.memory:
                require_count(len(recording.channels), reading.memory.expected.count, origin)
            return head, waiting[::-1], options, recording
        except InputError as error:
            refusal = error
            if is_over:
                break
    if not (filled := [n for n, line in enumerate(head) if not cells.is_blank(line)]):
        cause = f"{origin} ended before its first sample. Send a sample a line."
    else:
        middle = filled[len(filled) // 2]
        cause = f"{refusal} Line {middle + 1} is {words.clean(head[middle])[:60]!r}."
    raise InputError(f"{cause} {remedy}".strip())


class _Gaps:
    """Finds the losses in a stream of lines: by its clocks, and by runs of broken lines.

    A run is reported while it lasts, and the clock corrects that count at the next sound line.
    """

    def __init__(self, head: Recording, reading: Reading, line_length: float) -> None:
        self._packed, self._line_length = head.row_format.packed, line_length
        rows_hz = (head.rate_hz or reading.usual_hz) / self._packed
        self.finders = [GapFinder(clock, rows_hz) for clock in head.clocks]
        self.run = self._reported = 0.0  # the rows in the run, and those reported as lost

    def losses(
        self,
        clocks: Sequence[np.ndarray],
        numbers: np.ndarray,
        faults: Faults,
        lengths: dict[int, int],
    ) -> dict[int, list[Lost]]:
        """The losses in a chunk, by the sample that follows them.

        `clocks` has each finder's values on the sound lines, which have these `numbers`. `faults`
        and `lengths` are those of the broken lines.
        """
        timed = merge_gaps(map(GapFinder.lost, self.finders, clocks))
        runs: dict[int, list[int]] = {}
        for line in sorted(faults):
            runs.setdefault(int(np.searchsorted(numbers, line)), []).append(line)
        losses: dict[int, list[Lost]] = {}
        for row in sorted({0, *runs, *timed}):
            lines, before = runs.get(row, []), self._reported
            for length in map(lengths.__getitem__, lines):
                self.run += max(length // self._line_length, 1) if length > _LONGEST_MESSAGE else 1
            # A line with an empty cell surely was a sample. A few others may be messages.
            sure = sum(faults[line].kind is Kind.EMPTY_CELL for line in lines)
            self._reported = self.run if self.run >= LINES_OF_A_GAP else before + sure
            found = [(self._reported - before, "the lines cannot be read" * (sure < len(lines)))]
            if row < len(numbers):
                found += [(timed.get(row, 0) - self._reported, "")] * bool(self.finders)
                self.run = self._reported = 0.0
            losses[self._packed * row] = [Lost(self._packed * n, why) for n, why in found if n]
        return losses


class _Reader:
    """Turns the lines below the header into chunks, and keeps count of the broken ones."""

    def __init__(
        self, origin: str, parser: Parser, head: Recording, head_faults: Faults, gaps: _Gaps
    ) -> None:
        self._origin, self._parser, self._gaps = origin, parser, gaps
        self._format, self._head_faults = head.row_format, head_faults
        self._names = [name.casefold() for name in parser.layout.header.names if name]
        self._emg, used = list(self._format.columns), ("time", "counter", "imu")
        self._others = [n for n, (_, role) in enumerate(head.columns) if role in used]
        self._sizes = [size for size in parser.layout.sizes if size > max(self._emg)]
        self._sound = self._broken = self._broken_in_a_row = 0

    def chunks(self, arriving: Iterable[list[str]], is_file: bool) -> Chunks:
        number = self._parser.start
        try:
            for batch in arriving:
                if not batch:
                    yield np.zeros((0, self._format.channels))
                for is_header, group in itertools.groupby(batch, self._is_header):
                    lines = list(group)
                    if is_header:
                        self._follow(lines[-1])
                    else:
                        yield from self._samples(lines, number)
                    number += len(lines)
        finally:
            if self._broken:
                counts = f"{self._broken} of {self._sound + self._broken}"
                console.say(f"Note: {self._origin}: {counts} lines were broken, and are left out.")
        if self._gaps.run >= LINES_OF_A_GAP and not is_file:
            raise InputError(
                f"{self._origin} ended in lines that cannot be read. Send the same columns "
                "throughout, and end each line."
            )

    def _is_header(self, line: str) -> bool:
        """Whether a line repeats the header, as a device that restarts or a second file does."""
        if not self._names or self._names[0] not in line.casefold():
            return False
        return sorted(filter(None, self._cells(line))) == sorted(self._names)

    def _cells(self, line: str) -> list[str]:
        return [words.clean(cell).casefold() for cell in self._parser.cells(line.lstrip("#%/"))]

    def _follow(self, header: str) -> None:
        """Looks for the EMG where a repeated header has it. The clocks may have moved too."""
        if len(set(self._names)) == len(self._names):
            old, new = self._parser.layout.header.names, self._cells(header)
            usual = self._format.columns
            self._emg = [new.index(old[n].casefold()) if old[n] else n for n in usual]
            if tuple(self._emg) != usual:
                self._gaps.finders = []

    def _samples(self, lines: Sequence[str], first: int) -> Chunks:
        columns, origin = self._parser.rows(lines, first)
        if any(columns[n].is_text for n in self._emg):
            raise InputError(f"{self._origin} has changed its columns. Start again.")
        rows = np.stack([columns[n].values for n in self._emg], 1)
        faults = self._faults(rows, columns, origin)
        kept = ~np.isin(origin.numbers, list(faults)) if faults else np.ones(len(rows), bool)
        self._count(int(kept.sum()), faults)
        clocks = [columns[one.clock.column.number - 1].values[kept] for one in self._gaps.finders]
        lengths = {number: len(lines[number - first]) for number in faults}
        losses = self._gaps.losses(clocks, origin.numbers[kept], faults, lengths)
        return with_losses(self._format.samples(rows[kept]), losses)

    def _faults(self, emg: np.ndarray, columns: Sequence[Column], origin: Lines) -> Faults:
        """Why lines are left out. Unlike a file, a stream cannot interpolate an empty cell."""
        with np.errstate(over="ignore"):
            empty = origin.numbers[~np.isfinite(emg.astype(np.float32)).all(1)].tolist()
        faults = origin.broken | dict.fromkeys(empty, Assumption(Kind.EMPTY_CELL))
        for column in (columns[n] for n in (*self._emg, *self._others)):
            faults |= dict.fromkeys(column.bad_lines, column.fault) if column.fault else {}
        for number, size in zip(origin.numbers.tolist(), origin.sizes.tolist(), strict=True):
            if number in self._head_faults:
                faults[number] = self._head_faults[number]
            elif size not in self._sizes:
                faults[number] = Assumption(Kind.TOO_FEW_CELLS, size=size, width=self._parser.width)
        return faults

    def _count(self, sound: int, faults: Faults) -> None:
        """Names the first broken line, and another once a long run of them has gone by."""
        before, run = self._broken_in_a_row, 0 if sound else self._broken_in_a_row + len(faults)
        if faults and (not self._broken or before < _SILENT_LINES <= run):
            line, more = min(faults), f" So were the last {run} lines." * (run >= _SILENT_LINES)
            console.say(f"Note: {self._origin}: line {line} {faults[line]}, and is left out.{more}")
        self._sound, self._broken = self._sound + sound, self._broken + len(faults)
        self._broken_in_a_row = run
