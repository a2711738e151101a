"""Parts a stream's rows where samples were lost."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emgjax.io.live.feed import Lost, parted
from emgjax.io.readers import gaps
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.table import Table

_UNREADABLE = "the lines cannot be read"


class Gaps:
    """By the clock or the counter, and by broken lines, which are told before the next good one."""

    def __init__(self, head: Recording, rate_hz: float) -> None:
        self.watches = gaps.Watch.of(head.times, head.counters)
        self._packed = len(head.recipe.columns) // head.recipe.channels
        self._rows_hz = rate_hz / self._packed
        self.in_a_row = self._told = 0.0  # broken lines, and the rows that were told as lost

    def parted(
        self,
        samples: np.ndarray,
        table: Table,
        kept: np.ndarray,
        broken: Mapping[int, float],
        blank: Sequence[int],
    ) -> Iterator[np.ndarray | Lost]:
        """`broken` lines each count for so many rows. The `blank` ones surely were samples."""
        assert table.lines
        numbers = table.lines.numbers[kept]
        timed = gaps.merged(
            watch.lost(table.columns[watch.column.number - 1].values[kept], self._rows_hz)
            for watch in self.watches
        )
        runs: dict[int, list[int]] = {}
        for line in sorted(broken):
            runs.setdefault(int(np.searchsorted(numbers, line)), []).append(line)
        losses: dict[int, list[Lost]] = {}
        for row in sorted({0, *runs, *timed}):
            lines, told = runs.get(row, []), self._told
            self.in_a_row += sum(map(broken.__getitem__, lines))
            lacking = len(set(lines).intersection(blank))
            is_long = self.in_a_row >= gaps.LINES_OF_A_GAP
            self._told = self.in_a_row if is_long else told + lacking
            found = [(self._told - told, _UNREADABLE * (lacking < len(lines)))]
            if row < len(numbers):
                found += [(timed.get(row, 0) - self._told, "")] * bool(self.watches)
                self.in_a_row = self._told = 0.0
            losses[self._packed * row] = [Lost(self._packed * n, why) for n, why in found if n]
        return parted(samples, losses)
