"""Finds where samples were lost, by a clock or a counter, in a file or a stream."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from emgjax.io.readers import clock
from emgjax.io.readers.table import Column

LINES_OF_A_GAP = 10  # broken ones in a row. Fewer may be messages, and no lost samples.

_UNKNOWN_SECONDS = 1.0  # where a clock starts over
_BACK_SECONDS = 0.5  # by which it must go back for that
_ROOM_SECONDS = 0.15  # at most, beyond the jitter that was seen


class Watch:
    """Follows one column. `step` is its usual rise from row to row.

    A loss only ever makes a clock late, whereas one that jitters also runs early. How far it does
    so within a second either way says how late it may be.
    """

    def __init__(
        self, column: Column, step: float, is_counter: bool, restarts: bool = True
    ) -> None:
        self.column, self._step = column, step
        self._is_counter, self._restarts = is_counter, restarts
        self._last, self._recent = math.nan, np.zeros(0)
        known = column.values[np.isfinite(column.values)].astype(float)
        self._lowest, self._highest = known.min(initial=np.inf), known.max(initial=-np.inf)
        self._has_wrapped = bool((np.diff(known) < 0).any())

    @classmethod
    def of(cls, times: Sequence[Column], counters: Sequence[Column]) -> list["Watch"]:
        """On the first clock and the first counter that keep a pace."""
        found = []
        for is_counter, columns in enumerate((times, counters)):
            for column in (column for column in columns if not column.is_text):
                values = column.values.astype(float)
                is_paced = clock.is_time(values) or clock.is_counter(values)
                if is_paced and (rate := clock.measured_rate(values)):
                    found.append(cls(column, 1 / rate, bool(is_counter)))
                    break
        return found

    def lost(self, values: np.ndarray, rows_hz: float) -> dict[int, float]:
        """How many rows are lost before some of these, which follow the earlier ones."""
        if not len(rows := np.flatnonzero(np.isfinite(values))):
            return {}
        known = np.append(self._last, values[rows])
        self._last = known[-1]
        steps = self._counted(known) if self._is_counter else clock.steps_of(known)
        late = np.nan_to_num(steps / self._step - np.diff(rows, prepend=-1))
        went_back = late < -_BACK_SECONDS * rows_hz
        late[went_back], second = 0, math.ceil(rows_hz)
        found = dict.fromkeys(
            np.flatnonzero(went_back & self._restarts), _UNKNOWN_SECONDS * rows_hz
        )
        series = np.append(self._recent, late)
        if (late > 0.5).any():
            from scipy.ndimage import maximum_filter1d as highest

            total = np.append(0, series.cumsum())
            early = highest(total, second, mode="nearest", origin=(second - 1) // 2) - total
            jitter = highest(early, 2 * second + 1)[-len(late) :]
            allowed = 0.5 + jitter + np.minimum(2 * jitter, _ROOM_SECONDS * rows_hz)
            before = early[-len(late) - 1 : -1]
            found |= {n: late[n] - before[n] for n in np.flatnonzero(late > allowed)}
        self._recent = series[-2 * second :]
        return {int(rows[n]): float(count) for n, count in found.items()}

    def _counted(self, values: np.ndarray) -> np.ndarray:
        """Its steps, also across the end of its range. Until it has wrapped, that is a guess."""
        steps = np.diff(values)
        highest = np.fmax.accumulate(np.append(self._highest, values))[2:]
        for n in np.flatnonzero(steps < 0):
            end, now = highest[n], values[n + 1]
            if not self._has_wrapped and now > self._lowest:
                end = 2 ** math.ceil(math.log2(max(end, 0) + 1)) - self._step
            self._lowest, self._has_wrapped = min(self._lowest, now), True
            steps[n] = end - values[n] + max(self._step, 1) + now - self._lowest
        self._highest = highest[-1]
        return steps


def merged(each: Iterable[dict[int, float]]) -> dict[int, float]:
    """In order. Of a clock's and a counter's count the larger holds, since a counter wraps."""
    found: dict[int, float] = {}
    for lost in each:
        found |= {row: max(count, found.get(row, 0)) for row, count in lost.items()}
    return dict(sorted(found.items()))


def of_broken_lines(kept: np.ndarray, broken: Iterable[int]) -> dict[int, float]:
    """For a file without a clock, from the numbers of its lines."""
    runs = abs(np.diff(np.searchsorted(sorted(broken), kept)))
    return {int(row) + 1: float(runs[row]) for row in np.flatnonzero(runs >= LINES_OF_A_GAP)}
