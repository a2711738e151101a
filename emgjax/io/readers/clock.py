"""Time and counter columns: how to know one, the rate that it gives, and the gaps that it shows."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import Column
from emgjax.io.readers.words import SECONDS

# Narrower than a factor of 1000, so that at most one unit of time fits.
_SLOWEST_HZ, _FASTEST_HZ = 30, 29_000
_USUAL_PACKET, _LARGEST_PACKET = 64, 2048  # samples
_RESTART_SECONDS = 0.5  # a clock that goes back further has started over
_UNKNOWN_SECONDS = 1.0  # are then taken to be lost
_ROOM_SECONDS = 0.15  # by which a stamp may at most be late, beyond the jitter that was seen
# At which a clock wraps: an hour, half a day or a day, or the range of an integer.
_PERIODS = np.sort(
    [
        *np.outer([3600, 43_200, 86_400], [1, 1e3, 1e6]).ravel(),
        *np.outer(2.0 ** np.array([15, 16, 24, 31, 32]), [1, 1e-3, 1e-6]).ravel(),
    ]
)


def _steps(values: np.ndarray) -> np.ndarray:
    numbers = values.astype(float, copy=False)
    steps = np.diff(numbers)
    return steps if np.isfinite(steps).all() else steps[np.isfinite(steps)]


def is_counter(values: np.ndarray) -> bool:
    """Whether the values rise by 1, apart from gaps and from starting over."""
    return len(steps := _steps(values)) > 3 and np.mean(steps == 1) > 0.9


def is_time(values: np.ndarray) -> bool:
    steps = _steps(values)
    rises = np.count_nonzero(steps > 0)
    if rises and steps.max() == 1 and steps.min() < -1:  # a counter of packets, which starts over
        return False
    return bool(rises >= max(8, len(steps) / 50) and np.count_nonzero(steps < 0) <= rises / 100)


def is_even(values: np.ndarray) -> bool:
    """Whether the values rise so evenly that they cannot be a rising envelope."""
    steps = _steps(values)
    return is_counter(values) or (
        is_time(values) and np.ptp(np.percentile(steps, [10, 90])) < 0.01 * np.median(steps)
    )


def _steps_across_wraps(times: np.ndarray) -> np.ndarray:
    """The step from each time to the next, with a period added where the clock wraps."""
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    periods = _PERIODS[np.searchsorted(_PERIODS, -steps[back]).clip(max=len(_PERIODS) - 1)]
    usual = np.median(steps[steps > 0]) if len(back) and (steps > 0).any() else 0
    across = steps[back] + periods
    wraps = (across >= 0) & (across <= np.clip(2 * usual, periods / 50, periods / 4))
    wraps &= np.abs(times[back]) <= 13 / 12 * periods  # 12:59 is followed by 1:00
    steps[back[wraps]] = across[wraps]
    return steps


def unwrapped(times: np.ndarray) -> np.ndarray:
    known = times[rows := np.isfinite(times)].astype(float)
    if not (np.diff(known) < 0).any():
        return times
    times = times.astype(float)
    times[rows] = known + np.append(0, np.cumsum(_steps_across_wraps(known) - np.diff(known)))
    return times


def _is_steady(steps: np.ndarray) -> bool:
    forward = steps[steps > 0]
    usual, long = np.percentile(forward, [50, 95])
    return bool(long < 1.2 * usual and len(forward) > 0.95 * len(steps))


def _outlying(steps: np.ndarray) -> np.ndarray:
    """Which steps say nothing of the rate: those far too long, and those that go back."""
    if not (steps > 0).any():
        return np.ones(len(steps), bool)
    usual, long = np.percentile(steps[steps > 0], [50, 95])
    if long > 2 * usual:  # a busy computer stalls, and then catches up
        return ~(np.abs(steps) <= max(5 * long, 50 * usual))
    return ~((steps >= 0) & (steps <= (1.6 * usual if _is_steady(steps) else 5 * long)))


def _stamped(times: np.ndarray, unit: str = "") -> np.ndarray:
    """The samples whose stamps tell the time: all, or the first of each packet.

    A computer stamps samples as they arrive, so those of one packet are hardly apart.
    """
    every, steps = np.arange(len(times)), np.diff(times)
    if not (steps > 0).any():
        return every
    within = max(float(np.nanmedian(steps)), 0)
    heads = np.flatnonzero(steps > 3 * within) + 1
    if len(heads) < 2:
        return every
    size, wait = np.median(np.diff(heads)), np.median(steps[heads - 1])
    share = wait / (wait + (size - 1) * within)  # of the time. Pauses between trials take less.
    # A date since 1970 shows its unit by its size.
    thousands = max(np.log10(abs(times[heads[0]]) + 1) // 3 - 3, 0)
    second = 1 / SECONDS[unit] if unit else 1000.0**thousands
    is_brief = size <= _USUAL_PACKET or wait / share <= second
    is_packed = share >= 0.2 if is_brief else share >= 0.95 and size <= _LARGEST_PACKET
    # Two gaps in a steady clock are close together only by chance.
    throughout = size * (len(heads) + 2) >= len(times) / 2
    return heads if not within or (is_packed and throughout) else every


def _rate(times: np.ndarray, stamped: np.ndarray) -> float | None:
    """Samples per unit of time, as a mean over the steps that are not outlying."""
    steps, counts = np.diff(times[stamped]), np.diff(stamped)
    outlying = _outlying(steps)
    if len(stamped) < len(times):  # a packet that is late or long is no gap
        outlying &= ~((steps > 0) & (steps / counts < 1.6 * np.nanmedian(steps / counts)))
    elapsed = steps[~outlying].sum()
    return float(counts[~outlying].sum() / elapsed) if 0 < elapsed < np.inf else None


def measured_rate(times: np.ndarray) -> float | None:
    return _rate(times, _stamped(times))


def read_time(column: Column, assumed: Assumptions, packed: int = 1) -> tuple[float | None, bool]:
    """The rate in hertz, and whether the clock is so steady that a few samples tell it.

    `packed` is the number of samples in each row.
    """
    times = column.values.astype(float, copy=False)
    unit = column.unit if column.unit in SECONDS else ""
    stamped = _stamped(times, unit)
    if (rate := _rate(times, stamped)) is None:
        return None, False
    if not unit:
        if rate == 1 and np.nanmin(times) < 1e11:  # larger ones are milliseconds since 1970
            assumed.add(Kind.TIME_OR_COUNT, column=column.name)
            return None, False
        rates_hz = {name: packed * rate / size for name, size in SECONDS.items()}
        fitting = (name for name, hz in rates_hz.items() if _SLOWEST_HZ <= hz <= _FASTEST_HZ)
        if not (unit := next(fitting, "")):
            return None, False
        if unit != "s":
            assumed.add(Kind.TIME_UNIT, column=column.name, unit=unit)
    if len(stamped) < len(times) and (size := np.median(np.diff(stamped))) > 2:
        assumed.add(Kind.PACKETS, size=size)
    rate *= packed / SECONDS[unit]
    rate_hz = float(round(rate) if abs(rate - round(rate)) < 1e-4 * rate else f"{rate:.6g}")
    return rate_hz, len(stamped) == len(times) and _is_steady(np.diff(times))


class Clock(NamedTuple):
    """A time or counter column that keeps a pace."""

    column: Column
    step: float  # its usual rise from row to row
    is_counter: bool = False


def find_clocks(times: Sequence[Column], counters: Sequence[Column]) -> list[Clock]:
    """The first time column and the first counter that keep a pace."""
    found = []
    for counts, columns in ((False, times), (True, counters)):
        for column in (column for column in columns if not column.is_text):
            values = column.values.astype(float)
            if (is_time(values) or is_counter(values)) and (rate := measured_rate(values)):
                found.append(Clock(column, 1 / rate, counts))
                break
    return found


class GapFinder:
    """Finds lost rows by one clock: in a whole file, or in a stream from chunk to chunk.

    A loss only ever makes a clock late, whereas one that jitters also runs early. How far it does
    so within a second either way says how late it may be.
    """

    def __init__(self, clock: Clock, rows_hz: float, restart_is_gap: bool = True) -> None:
        self.clock, self._rows_hz, self._restart_is_gap = clock, rows_hz, restart_is_gap
        self._last, self._recent = math.nan, np.zeros(0)
        known = clock.column.values[np.isfinite(clock.column.values)].astype(float)
        self._lowest, self._highest = known.min(initial=np.inf), known.max(initial=-np.inf)
        self._has_wrapped = bool((np.diff(known) < 0).any())

    def lost(self, values: np.ndarray) -> dict[int, float]:
        """The number of rows lost before each of the clock's next values that follows a gap."""
        if not len(rows := np.flatnonzero(np.isfinite(values))):
            return {}
        known = np.append(self._last, values[rows])
        self._last, rows_hz = known[-1], self._rows_hz
        steps = self._counter_steps(known) if self.clock.is_counter else _steps_across_wraps(known)
        late = np.nan_to_num(steps / self.clock.step - np.diff(rows, prepend=-1))
        restarts = np.flatnonzero(late < -_RESTART_SECONDS * rows_hz)
        late[restarts], second = 0, math.ceil(rows_hz)
        found = dict.fromkeys(restarts if self._restart_is_gap else (), _UNKNOWN_SECONDS * rows_hz)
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

    def _counter_steps(self, values: np.ndarray) -> np.ndarray:
        """The steps, also across the end of the counter's range, which is a guess at first."""
        steps = np.diff(values)
        highest = np.fmax.accumulate(np.append(self._highest, values))[2:]
        for n in np.flatnonzero(steps < 0):
            end, now = highest[n], values[n + 1]
            if not self._has_wrapped and now > self._lowest:
                end = 2 ** math.ceil(math.log2(max(end, 0) + 1)) - self.clock.step
            self._lowest, self._has_wrapped = min(self._lowest, now), True
            steps[n] = end - values[n] + max(self.clock.step, 1) + now - self._lowest
        self._highest = highest[-1]
        return steps


def merge_gaps(each: Iterable[dict[int, float]]) -> dict[int, float]:
    """The gaps of several clocks, in order. The larger count holds, since a counter wraps."""
    found: dict[int, float] = {}
    for lost in each:
        found |= {row: max(count, found.get(row, 0)) for row, count in lost.items()}
    return dict(sorted(found.items()))
