"""The rate and the gaps of a recording, from its time and counter columns."""

import numpy as np

from emgjax.readers.table import Column
from emgjax.readers.words import SECONDS

# Narrower than a factor of 1000, so that at most one unit of time fits.
_SLOWEST_HZ, _FASTEST_HZ = 30, 29_000


def _breaks(steps: np.ndarray) -> np.ndarray:
    """Where time stops or goes back. Clocks that jitter or stamp packets get more room."""
    forward = steps[steps > 0]
    usual, long = np.percentile(forward, [50, 95])
    steady = long < 1.2 * usual and len(forward) > 0.95 * len(steps)
    return ~((steps >= 0) & (steps <= (1.6 * usual if steady else 5 * long)))


def measured_rate(times: np.ndarray) -> float | None:
    """Samples per unit of time, apart from gaps."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    # Samples that share the last stamp took time that no step shows.
    moves = np.flatnonzero(steps > 0)
    if len(moves) > 1:
        steps = steps[moves[0] + 1 : moves[-1] + 1]
    kept = steps[~_breaks(steps)]
    return float(len(kept) / kept.sum())


def read_time(column: Column, notes: list[str]) -> float | None:
    """The rate in hertz, if this column tells it."""
    times = column.values.astype(float, copy=False)
    if (rate := measured_rate(times)) is None:
        return None
    steps = np.diff(times)
    breaks = np.flatnonzero(_breaks(steps) & np.isfinite(steps))
    if len(breaks):
        notes.append(
            f"Gaps: the time in {column.name} jumps in {len(breaks)} place(s), first after sample "
            f"{breaks[0] + 1}. The samples on both sides are joined."
        )
    unit = column.unit if column.unit in SECONDS else ""
    if not unit:
        if rate == 1 and np.nanmin(times) < 1e11:  # larger ones are milliseconds since 1970
            notes.append(f"{column.name} rises by 1, which may be milliseconds or a count.")
            return None
        fitting = (u for u, size in SECONDS.items() if _SLOWEST_HZ <= rate / size <= _FASTEST_HZ)
        if not (unit := next(fitting, "")):
            return None
        if unit != "s":
            notes.append(
                f"The time in {column.name} is taken to be in {unit}. If not, give --rate_hz."
            )
    rate /= SECONDS[unit]
    return float(round(rate) if abs(rate - round(rate)) < 1e-4 * rate else f"{rate:.6g}")


def is_counter(values: np.ndarray) -> bool:
    """It rises by 1, apart from gaps and from starting over."""
    return len(values) > 4 and np.mean(np.diff(values.astype(float, copy=False)) == 1) > 0.9


def is_time(values: np.ndarray) -> bool:
    steps = np.diff(values.astype(float, copy=False))
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= max(8, len(steps) / 50) and np.count_nonzero(steps < 0) <= rises / 100)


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
