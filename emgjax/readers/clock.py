"""The rate and the gaps of a recording, from its time and counter columns."""

from typing import NamedTuple

import numpy as np

from emgjax.readers.table import Column
from emgjax.readers.words import SECONDS

# Narrower than a factor of 1000, so that at most one unit of time fits.
_SLOWEST_HZ, _FASTEST_HZ = 30, 29_000
_USUAL_PACKET, _LARGEST_PACKET = 64, 2048  # samples


class Pace(NamedTuple):
    rate_hz: float | None
    steady: bool = False  # so that a few samples tell it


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


def _rate(times: np.ndarray, stamped: np.ndarray) -> tuple[float | None, np.ndarray]:
    """Samples per unit of time, apart from gaps, and the samples that a gap follows."""
    steps, counts = np.diff(times[stamped]), np.diff(stamped)
    breaks = _breaks(steps)
    if len(stamped) < len(times):  # a packet that is late or long is no gap
        breaks &= ~((steps > 0) & (steps / counts < 1.6 * np.nanmedian(steps / counts)))
    elapsed = steps[~breaks].sum()
    rate = float(counts[~breaks].sum() / elapsed) if 0 < elapsed < np.inf else None
    return rate, stamped[1:][breaks & np.isfinite(steps)]


def measured_rate(times: np.ndarray) -> float | None:
    return _rate(times, _stamped(times))[0]


def read_time(column: Column, notes: list[str], packed: int = 1) -> Pace:
    """`packed` are the samples in each row."""
    times = column.values.astype(float, copy=False)
    unit = column.unit if column.unit in SECONDS else ""
    stamped = _stamped(times, unit)
    rate, gaps = _rate(times, stamped)
    if rate is None:
        return Pace(None)
    if len(gaps):
        notes.append(
            f"Gaps: the time in {column.name} jumps in {len(gaps)} place(s), first after sample "
            f"{gaps[0]}. The samples on both sides are joined."
        )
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


def check_counter(column: Column, notes: list[str]) -> None:
    if not is_counter(column.values):
        return
    counts = column.values.astype(float, copy=False)
    steps = np.diff(counts)
    period = np.nanmax(counts) - np.nanmin(counts) + 1
    breaks = np.flatnonzero(np.isfinite(steps) & (steps != 1) & (steps != 1 - period))
    if len(breaks):
        notes.append(
            f"Gaps: the counter {column.name} skips in {len(breaks)} place(s), first after sample "
            f"{breaks[0] + 1}. The samples on both sides are joined."
        )
