"""The rate and the gaps of a recording, from its time and counter columns."""

from typing import NamedTuple

import numpy as np

from emgjax.io.readers.table import Column
from emgjax.io.readers.words import SECONDS

# Narrower than a factor of 1000, so that at most one unit of time fits.
_SLOWEST_HZ, _FASTEST_HZ = 30, 29_000
_USUAL_PACKET, _LARGEST_PACKET = 64, 2048  # samples


# At which a clock starts again: an hour, half a day or a day, or the range of an integer.
_PERIODS = np.sort(
    [
        *np.outer([3600, 43_200, 86_400], [1, 1e3, 1e6]).ravel(),
        *np.outer(2.0 ** np.array([15, 16, 24, 31, 32]), [1, 1e-3, 1e-6]).ravel(),
    ]
)


class Pace(NamedTuple):
    rate_hz: float | None
    steady: bool = False  # so that a few samples tell it


def steps_of(times: np.ndarray) -> np.ndarray:
    """From each time to the next, also where the clock wraps."""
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
    times[rows] = known + np.append(0, np.cumsum(steps_of(known) - np.diff(known)))
    return times


def is_steady(steps: np.ndarray) -> bool:
    forward = steps[steps > 0]
    usual, long = np.percentile(forward, [50, 95])
    return bool(long < 1.2 * usual and len(forward) > 0.95 * len(steps))


def _breaks(steps: np.ndarray) -> np.ndarray:
    """Where time stops or goes back. Clocks that jitter get more room."""
    if not (steps > 0).any():
        return np.ones(len(steps), bool)
    usual, long = np.percentile(steps[steps > 0], [50, 95])
    if long > 2 * usual:  # a busy computer stalls, and then catches up
        return ~(np.abs(steps) <= max(5 * long, 50 * usual))
    return ~((steps >= 0) & (steps <= (1.6 * usual if is_steady(steps) else 5 * long)))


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
    second = (
        1 / SECONDS[unit] if unit else 1000.0 ** max(np.log10(abs(times[heads[0]]) + 1) // 3 - 3, 0)
    )
    is_brief = size <= _USUAL_PACKET or wait / share <= second
    is_packed = share >= 0.2 if is_brief else share >= 0.95 and size <= _LARGEST_PACKET
    # Two gaps in a steady clock are close together only by chance.
    throughout = size * (len(heads) + 2) >= len(times) / 2
    return heads if not within or (is_packed and throughout) else every


def _rate(times: np.ndarray, stamped: np.ndarray) -> float | None:
    """Samples per unit of time, apart from gaps."""
    steps, counts = np.diff(times[stamped]), np.diff(stamped)
    breaks = _breaks(steps)
    if len(stamped) < len(times):  # a packet that is late or long is no gap
        breaks &= ~((steps > 0) & (steps / counts < 1.6 * np.nanmedian(steps / counts)))
    elapsed = steps[~breaks].sum()
    return float(counts[~breaks].sum() / elapsed) if 0 < elapsed < np.inf else None


def measured_rate(times: np.ndarray) -> float | None:
    return _rate(times, _stamped(times))


def read_time(column: Column, notes: list[str], packed: int = 1) -> Pace:
    """`packed` are the samples in each row."""
    times = column.values.astype(float, copy=False)
    unit = column.unit if column.unit in SECONDS else ""
    stamped = _stamped(times, unit)
    rate = _rate(times, stamped)
    if rate is None:
        return Pace(None)
    if not unit:
        if rate == 1 and np.nanmin(times) < 1e11:  # larger ones are milliseconds since 1970
            notes.append(f"{column.name} rises by 1, which may be milliseconds or a count.")
            return Pace(None)
        rates_hz = {name: packed * rate / size for name, size in SECONDS.items()}
        fitting = (name for name, hz in rates_hz.items() if _SLOWEST_HZ <= hz <= _FASTEST_HZ)
        if not (unit := next(fitting, "")):
            return Pace(None)
        if unit != "s":
            notes.append(
                f"The time in {column.name} is taken to be in {unit}. If not, give --rate_hz."
            )
    if len(stamped) < len(times) and (size := np.median(np.diff(stamped))) > 2:
        notes.append(
            f"The time stamps come in packets of about {size:.0f} samples, so the rate is their "
            "mean pace. If you know it, give --rate_hz."
        )
    rate *= packed / SECONDS[unit]
    rate_hz = float(round(rate) if abs(rate - round(rate)) < 1e-4 * rate else f"{rate:.6g}")
    return Pace(rate_hz, len(stamped) == len(times) and is_steady(np.diff(times)))


def _steps(values: np.ndarray) -> np.ndarray:
    numbers = values.astype(float, copy=False)
    steps = np.diff(numbers)
    return steps if np.isfinite(steps).all() else steps[np.isfinite(steps)]


def is_counter(values: np.ndarray) -> bool:
    """It rises by 1, apart from gaps and from starting over."""
    return len(steps := _steps(values)) > 3 and np.mean(steps == 1) > 0.9


def is_time(values: np.ndarray) -> bool:
    steps = _steps(values)
    rises = np.count_nonzero(steps > 0)
    if rises and steps.max() == 1 and steps.min() < -1:  # a counter of packets, which starts over
        return False
    return bool(rises >= max(8, len(steps) / 50) and np.count_nonzero(steps < 0) <= rises / 100)


def is_exact(values: np.ndarray) -> bool:
    """Whether it rises too evenly for an envelope that happens to."""
    steps = _steps(values)
    return is_counter(values) or (
        is_time(values) and np.ptp(np.percentile(steps, [10, 90])) < 0.01 * np.median(steps)
    )
