"""Parts a stream's rows where samples were lost."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from emgjax.readers.gaps import Watch
from emgjax.readers.recording import Recording
from emgjax.readers.table import Table

_LINES_OF_A_GAP = 10  # fewer may be messages, and no lost samples


class Gaps:
    """By the clock or the counter. Without either, many broken lines in a row are a gap."""

    def __init__(self, head: Recording, rate_hz: float, tell: Callable[[float], None]) -> None:
        self.watch, self._tell, self._broken = Watch.of(head.times, head.counters), tell, 0
        self._packed = len(head.recipe.columns) // head.recipe.channels
        self._rows_hz = rate_hz / self._packed

    def parted(
        self, samples: np.ndarray, table: Table, kept: np.ndarray, faults: Iterable[int]
    ) -> Iterator[np.ndarray]:
        assert table.lines
        if self.watch:
            stamps = table.columns[self.watch.column.number - 1].values[kept]
            found = self.watch.gaps(stamps, self._rows_hz)
        else:
            before = np.searchsorted(sorted(faults), [*table.lines.numbers[kept], math.inf])
            *runs, self._broken = np.diff(before, prepend=-self._broken).tolist()
            found = {row: n / self._rows_hz for row, n in enumerate(runs) if n >= _LINES_OF_A_GAP}
        first, *others = np.split(samples, [self._packed * row for row in found])
        yield first
        for seconds, part in zip(found.values(), others, strict=True):
            self._tell(seconds)
            yield part
