"""Angles or forces at the EMG's samples: from its own table, or from a file at another rate."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from emgjax.io.readers import clock, roles, words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import Column, Table, UnreadableError
from emgjax.io.readers.text import cells

_LONGEST_STEP = 2.5  # of the usual one, in a clock that jitters. A longer one is a gap.
_LEAST_OVERLAP = 0.5


@dataclasses.dataclass(frozen=True)
class TargetFile:
    """The table beside a recording that has its targets."""

    name: str
    columns: Sequence[Column]
    time: Column | None
    rate_hz: float | None

    @classmethod
    def of(cls, name: str, table: Table, flag: str) -> "TargetFile":
        for number, column in enumerate(table.columns, 1):
            roles.describe(column, number)
        try:
            chosen = roles.selected(table.columns, "targets", flag)
        except UnreadableError as error:
            raise UnreadableError(f"its targets are in {name}, and {error}") from error
        times = [c for c in table.columns if c.role == "time" and c not in chosen and not c.is_text]
        times.sort(key=lambda column: words.role_of(column.name) != "time")
        return cls(name, chosen, next(iter(times), None), chosen[0].rate_hz or table.rate_hz)

    def at(
        self, rows: int, rate_hz: float | None, time: Column | None, assumed: Assumptions
    ) -> np.ndarray:
        """Returns [row, target] for a recording with that many rows, and any `time` column."""
        assumed.add(Kind.TARGET_FILE)
        wanted, count = np.arange(rows) / (rate_hz or 1), len(self.columns[0].values)
        if time and rate_hz:
            wanted = _seconds(time, rows / rate_hz)
        if self.time and rate_hz:
            own = self._aligned(_seconds(self.time, rows / rate_hz), wanted, assumed)
        elif self.rate_hz and rate_hz:
            own = self._aligned(wanted[0] + np.arange(count) / self.rate_hz, wanted, assumed)
        else:
            wanted, own = np.arange(rows, dtype=float), np.arange(count) * rows / count
            if count != rows:
                rate = f"{(rate_hz or 1) * count / rows:.3g} {'Hz' if rate_hz else 'a sample'}"
                assumed.add(Kind.TARGETS_SPAN_IT, rate=rate)
        return _stacked(
            [_at(wanted, own, column) for column in self.columns], self.columns, assumed
        )

    def _aligned(self, own: np.ndarray, wanted: np.ndarray, assumed: Assumptions) -> np.ndarray:
        """Returns its times on the recording's clock. One that hardly overlaps is another clock."""
        (first, last), (start, end) = ((np.nanmin(x), np.nanmax(x)) for x in (own, wanted))
        shorter, longer = sorted((last - first, end - start))
        if min(last, end) - max(first, start) >= _LEAST_OVERLAP * shorter > 0:
            return own
        if shorter < 0.9 * longer:
            raise UnreadableError(
                f"it lasts {end - start:.1f} s and {self.name} {last - first:.1f} s, on another "
                "clock. Give both a time column of one clock."
            )
        assumed.add(Kind.TARGETS_START_TOGETHER)
        return own - first + start


def of_columns(columns: Sequence[Column], grid: Column, assumed: Assumptions) -> np.ndarray:
    """Returns [row, target] at the rows of `grid`, for columns that may have rates of their own."""

    def times(column: Column) -> np.ndarray:
        return np.arange(len(column.values)) * ((grid.rate_hz or 1) / (column.rate_hz or 1))

    return _stacked([_at(times(grid), times(one), one) for one in columns], columns, assumed)


def _stacked(
    values: Sequence[np.ndarray], columns: Sequence[Column], assumed: Assumptions
) -> np.ndarray:
    if lacking := [c.name for c, own in zip(columns, values, strict=True) if np.isnan(own).any()]:
        assumed.add(Kind.MISSING_TARGETS, targets=lacking)
    return np.stack(values, 1).astype(np.float32)


def _seconds(time: Column, duration_s: float) -> np.ndarray:
    """Returns a time column in seconds. Without a unit, it has that which fits the duration."""
    values = clock.unwrapped(time.values).astype(float)
    span = np.nanmax(values) - np.nanmin(values)
    fitting = min(words.SECONDS.values(), key=lambda size: abs(np.log(span * size / duration_s)))
    return values * words.SECONDS.get(time.unit, fitting)


def _at(wanted: np.ndarray, times: np.ndarray, column: Column) -> np.ndarray:
    """Interpolates between a column's neighbouring values, and gives NaN where some are missing.

    A slower sensor may fill only every so many rows, so neighbours are as far apart as is usual.
    """
    values = column.values
    if column.is_text:  # as is any column with a name like `label`
        values = np.array([cells.number(str(one).replace(",", "."), ".") for one in values], float)
        if not np.isfinite(values).any():
            raise UnreadableError(f"{column.name} holds text. --targets takes columns of numbers.")
    values = values.astype(float)
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(times))
    rows = rows[np.unique(times[rows], return_index=True)[1]]
    if len(rows) < 2:
        return np.full(len(wanted), np.nan)
    times, strides = times[rows], np.abs(np.diff(rows))
    usual, stride = np.median(np.diff(times)), np.median(strides)
    is_gap = (np.diff(times) > _LONGEST_STEP * usual) | (strides > stride + (stride > 1))
    before = np.searchsorted(times, wanted, "right") - 1
    is_between = np.append(is_gap, False)[before] & (wanted > times[before])
    is_known = (before >= 0) & (wanted < times[-1] + usual) & ~is_between
    return np.where(is_known, np.interp(wanted, times, values[rows]), np.nan)
