"""A sample a line, through the parser that reads files. Broken lines are counted and left out."""

import dataclasses
import itertools
import math
import re
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.io.live.feed import USUAL_HZ, Chunks, Feed, Lost, Reading, say_notes
from emgjax.io.live.gaps import Gaps
from emgjax.io.readers import broken, words
from emgjax.io.readers.gaps import LINES_OF_A_GAP
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.remembered import require_count
from emgjax.io.readers.table import Table
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.parser import Parser

MOST_HEAD_LINES, _MOST_HEAD_TRIES = 2000, 5
_LONGEST_MESSAGE = 200  # letters, beyond which a broken line stands for several samples
_BLANK = "lacks a value"
_SILENT_LINES = 200  # broken ones in a row, after which it says so again


def feed(
    origin: str,
    arriving: Iterator[list[str]],
    reading: Reading,
    remedy: str = "",
    seconds: float = math.inf,
) -> Feed:
    """Waits for the first lines, which show the layout, but only `seconds` from the very first."""
    head, later, options, recording = _start(origin, arriving, reading, remedy, seconds)
    if reading.is_file and _has_several_tables(head, options):
        raise InputError(f"{origin} cannot be read line by line.")
    say_notes(origin, recording)
    rate = recording.rate
    rate_hz = rate.hz if rate.exact or reading.is_file else None
    if reading.memory and rate.origin == "its time column" and not (reading.is_file and rate.exact):
        usual_hz = reading.memory.rate_hz
        is_near = rate.hz and abs(rate.hz / usual_hz - 1) < (RATE_TOLERANCE if rate.exact else 0.2)
        if not (is_near or rate.exact or reading.is_file):
            console.say(
                f"Note: {origin} is taken for {usual_hz:g} Hz, although its uneven clock gives "
                f"about {rate.hz:.0f} Hz at first. If that is right, give --rate_hz."
            )
        rate_hz = None if is_near else rate_hz
    gaps = Gaps(recording, rate_hz or (reading.memory and reading.memory.rate_hz) or USUAL_HZ)
    reader = _Reader(origin, head, options, recording, gaps)
    chunks = reader.chunks(
        itertools.chain([head[reader.skipped :], later], arriving), reading.is_file
    )
    return Feed(origin, recording.channels, recording.unit, rate_hz, chunks, bool(gaps.watches))


def _has_several_tables(head: Sequence[str], options: Options) -> bool:
    """One below the other, or side by side at rates of their own."""
    columns = _head_table(head, options)[1].columns
    return devices.has_sections(head) or any(column.rate_hz for column in columns)


def _head_table(head: Sequence[str], options: Options) -> tuple[Parser, Table]:
    parser = Parser(head, options, [])
    return parser, parser.table([parser.rows(head[parser.start - 1 :], parser.start)], live=True)


def _may_be_a_sample(line: str) -> bool:
    has_number = re.search(r"(?<![^\W_])\d", line) and not cells.COMMENT.match(line)
    return bool(has_number or cells.GARBLED.search(line))


def _start(
    origin: str, arriving: Iterator[list[str]], reading: Reading, remedy: str, seconds: float
) -> tuple[list[str], list[str], Options, Recording]:
    """The head, the lines that came with it, and how they are read.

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
            options, recording = reading.settle(origin, lambda own: _head_table(head, own)[1])
            if reading.memory:
                require_count(len(recording.channels), reading.memory.expected.count, origin)
            return head, waiting[::-1], options, recording
        except InputError as error:
            refusal = error
            if is_over:
                break
    filled = [
        (n, words.clean(line)[:60]) for n, line in enumerate(head, 1) if not cells.is_blank(line)
    ]
    if not filled:
        raise InputError(
            f"{origin} ended before its first sample. Send a sample a line. {remedy}".strip()
        )
    number, line = filled[len(filled) // 2]
    raise InputError(f"{refusal} Line {number} is {line!r}. {remedy}".strip())


@dataclasses.dataclass
class _Tally:
    origin: str
    good: int = 0
    bad: int = 0
    in_a_row: int = 0

    def count(self, good: int, faults: Mapping[int, str]) -> None:
        before, self.in_a_row = self.in_a_row, 0 if good else self.in_a_row + len(faults)
        if faults and (not self.bad or before < _SILENT_LINES <= self.in_a_row):
            first = min(faults)
            run = f" So were the last {self.in_a_row} lines." * (self.in_a_row >= _SILENT_LINES)
            console.say(f"Note: {self.origin}: line {first} {faults[first]}, and is left out.{run}")
        self.good, self.bad = self.good + good, self.bad + len(faults)

    def close(self) -> None:
        if self.bad:
            console.say(
                f"Note: {self.origin}: {self.bad} of {self.good + self.bad} lines were broken, "
                "and are left out."
            )


class _Reader:
    def __init__(
        self,
        origin: str,
        head: Sequence[str],
        options: Options,
        recording: Recording,
        gaps: Gaps,
    ) -> None:
        self._gaps = gaps
        self._parser, table = _head_table(head, options)
        assert table.lines
        self._known, self._recipe = table.lines.broken, recording.recipe
        self._names = [name.casefold() for name in self._parser.layout.header.names if name]
        self._columns, self._tally = list(self._recipe.columns), _Tally(origin)
        self._others = [
            n for n, (_, role) in enumerate(recording.columns) if role in ("time", "counter", "imu")
        ]
        self._sizes = [size for size in self._parser.layout.sizes if size > max(self._columns)]
        self._letters = statistics.median(map(len, head)) + 1
        self.skipped = self._parser.start - 1
        if len({table.columns[n].rate_hz for n in self._columns}) > 1:
            raise InputError(f"{origin} has EMG at several rates. Choose one with --emg_columns.")

    def chunks(self, arriving: Iterable[list[str]], is_file: bool) -> Chunks:
        number = self._parser.start
        try:
            for batch in arriving:
                if not batch:
                    yield np.zeros((0, self._recipe.channels))
                for is_header, lines in itertools.groupby(batch, self._is_header):
                    some = list(lines)
                    if is_header:
                        self._follow(some[-1])
                    else:
                        yield from self._samples(some, number)
                    number += len(some)
        finally:
            self._tally.close()
        if self._gaps.in_a_row >= LINES_OF_A_GAP and not is_file:
            raise InputError(
                f"{self._tally.origin} ended in lines that cannot be read. Send the same columns "
                "throughout, and end each line."
            )

    def _is_header(self, line: str) -> bool:
        """A device that restarts sends it again, and a second file may have another order."""
        if not self._names or self._names[0] not in line.casefold():
            return False
        return sorted(filter(None, self._cells(line))) == sorted(self._names)

    def _cells(self, line: str) -> list[str]:
        return [words.clean(cell).casefold() for cell in self._parser.cells(line.lstrip("#%/"))]

    def _follow(self, header: str) -> None:
        if len(set(self._names)) == len(self._names):
            old, new = self._parser.layout.header.names, self._cells(header)
            self._columns = [
                new.index(old[n].casefold()) if old[n] else n for n in self._recipe.columns
            ]
            if tuple(self._columns) != self._recipe.columns:
                self._gaps.watches = []

    def _samples(self, lines: Sequence[str], first: int) -> Iterable[np.ndarray | Lost]:
        table = self._parser.rows(lines, first)
        assert table.lines
        numbers, sizes, faults = table.lines.numbers, table.lines.sizes, table.lines.broken
        emg = [table.columns[n] for n in self._columns]
        if any(column.is_text for column in emg):
            raise InputError(f"{self._tally.origin} has changed its columns. Start again.")
        rows = np.stack([column.values for column in emg], 1)
        with np.errstate(over="ignore"):
            faults |= dict.fromkeys(
                numbers[~np.isfinite(rows.astype(np.float32)).all(1)].tolist(), _BLANK
            )
        for column in (*emg, *(table.columns[n] for n in self._others)):
            faults |= dict.fromkeys(column.strays, column.flaw)
        for number, size in zip(numbers.tolist(), sizes.tolist(), strict=True):
            if number in self._known:
                faults[number] = self._known[number]
            elif size not in self._sizes:
                faults[number] = broken.too_short(size, self._parser.width)
        kept = ~np.isin(numbers, list(faults)) if faults else np.ones(len(rows), bool)
        self._tally.count(int(kept.sum()), faults)
        samples = self._recipe.samples(rows[kept])
        letters = {number: len(lines[number - first]) for number in faults}
        weights = {
            n: max(k // self._letters * (k > _LONGEST_MESSAGE), 1) for n, k in letters.items()
        }
        blank = [number for number, why in faults.items() if why == _BLANK]
        return self._gaps.parted(samples, table, kept, weights, blank)
