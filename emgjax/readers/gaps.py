"""Finds where samples were lost, by a clock or a counter, in a file or a stream."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from emgjax.readers import clock
from emgjax.readers.table import Column

_UNKNOWN_SECONDS = 1.0  # where a clock starts over
_LATE_SECONDS = 0.5  # a clock that jitters may stall so long, and then catch up


@dataclasses.dataclass
class Watch:
    """Follows one column, from what its first values showed."""

    column: Column
    step: float  # its usual rise from row to row
    is_even: bool
    is_counter: bool
    longest: float  # of its usual rises
    last: float = math.nan

    @classmethod
    def of(cls, times: Sequence[Column], counters: Sequence[Column]) -> "Watch | None":
        """A clock tells more than a counter, which starts over."""
        for column in (*times, *counters):
            if column.is_text or not (
                clock.is_time(column.values) or clock.is_counter(column.values)
            ):
                continue
            steps = np.diff(values := column.values.astype(float))
            if rate := clock.measured_rate(values):
                longest = float(np.percentile(steps[steps > 0], 95))
                is_counter = column not in times
                return cls(column, 1 / rate, clock.is_steady(steps), is_counter, longest)
        return None

    def gaps(self, values: np.ndarray, rows_hz: float) -> dict[int, float]:
        """The seconds that are lost before some of these rows, which follow the earlier ones."""
        rows = np.flatnonzero(np.isfinite(values))
        steps = np.diff(values[rows].astype(float), prepend=self.last)
        self.last = float(values[rows[-1]]) if len(rows) else self.last
        lost = (steps / self.step - np.diff(rows, prepend=-1)) / rows_hz
        usual = 0.5 / rows_hz
        if not self.is_even:
            usual = max(_LATE_SECONDS, 5 * self.longest / self.step / rows_hz)
        went_back = (lost < -max(usual, _LATE_SECONDS)) & (not self.is_counter)
        seconds = np.where(went_back, _UNKNOWN_SECONDS, lost)
        return {int(rows[n]): float(seconds[n]) for n in np.flatnonzero(seconds > usual)}
