"""Stacks columns into one finite signal on one time grid, and finds flat or railed channels."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import Column, UnreadableError, flag_for, names_of
from emgjax.io.readers.words import listed

_RAILED_SHARE = 0.01


def _grid(column: Column) -> tuple[float | None, int]:
    return column.rate_hz, len(column.values)


def to_one_grid(emg: Sequence[Column], assumed: Assumptions) -> None:
    """Resamples channels to the fastest one's rate, and cuts them to the shortest, in place."""
    if len(set(map(_grid, emg))) == 1:
        return
    fastest = max(emg, key=lambda column: column.rate_hz or 0)
    rate_hz, seconds = fastest.rate_hz or 1, len(fastest.values) / (fastest.rate_hz or 1)
    for column in emg:
        own_hz = column.rate_hz or 1
        is_alike = own_hz == rate_hz or (column.role == "emg" and rate_hz < 5 * own_hz)
        if not is_alike or abs(len(column.values) / own_hz / seconds - 1) > 0.05:
            raise UnreadableError(
                f"{fastest.name} and {column.name} differ in rate or length. "
                "Choose channels of one rate with --emg_columns.",
                {"emg_columns": flag_for([one for one in emg if _grid(one) == _grid(fastest)])},
            )
    if slower := [column for column in emg if column.rate_hz != fastest.rate_hz]:
        from scipy.signal import resample_poly

        assumed.add(Kind.RESAMPLED, rate_hz=rate_hz, columns=names_of(slower))
        for column in slower:
            ratio = Fraction(rate_hz / (column.rate_hz or 1)).limit_denominator(2000)
            values = column.values.astype(float)[:, None]
            fill_missing(values, [column.name], assumed)
            column.values = resample_poly(values[:, 0], *ratio.as_integer_ratio(), padtype="mean")
    length = min(len(column.values) for column in emg)
    for column in emg:
        column.values, column.rate_hz = column.values[:length], fastest.rate_hz


def on_grid(column: Column, grid: Column, hold: bool = False) -> np.ndarray:
    """A column's values at the samples of `grid`: interpolated, or else each held to the next."""
    values = column.values
    if _grid(column) == _grid(grid):
        return values
    at = np.arange(len(grid.values)) * ((column.rate_hz or 1) / (grid.rate_hz or 1))
    if hold:
        return values[np.minimum(at.astype(int), len(values) - 1)]
    return np.interp(at, np.arange(len(values)), values)


def stacked(columns: Sequence[Column], grid: Column) -> np.ndarray:
    """The columns as [time, channel], at the samples of `grid`."""
    # Each channel in one piece, since every check goes along one.
    signal = np.empty((len(grid.values), len(columns)), np.float32, order="F")
    for index, column in enumerate(columns):
        signal[:, index] = on_grid(column, grid)
    return signal


def fill_missing(signal: np.ndarray, names: Sequence[str], assumed: Assumptions) -> np.ndarray:
    """Interpolates NaN in place, which would spread through every filter. Returns those rows."""
    counts, rows = {}, np.zeros(len(signal), bool)
    for name, values in zip(names, signal.T, strict=True):
        missing = ~np.isfinite(values)
        if missing.any():
            gaps, known = np.flatnonzero(missing), np.flatnonzero(~missing)
            counts[name] = f"{name} ({len(gaps)})"
            values[gaps] = np.interp(gaps, known, values[known]) if len(known) else 0
            rows |= missing & bool(len(known))
    if counts:
        assumed.add(Kind.MISSING, channels=list(counts.values()))
    return np.flatnonzero(rows)


def check_present(emg: np.ndarray, names: Sequence[str]) -> None:
    """Refuses a channel that is mostly empty, and so misread. A wholly empty one is just flat."""
    shares = [np.isfinite(values).mean() for values in emg.T]
    sparse = [name for name, share in zip(names, shares, strict=True) if 0 < share < 0.5]
    if sparse or not any(shares):
        raise UnreadableError(
            f"most values of {listed(sparse or names)} are missing (NaN or empty). Export it with "
            "one row per EMG sample, or choose other --emg_columns."
        )


def note_flat_and_railed(emg: np.ndarray, names: Sequence[str], assumed: Assumptions) -> None:
    flat, railed = [], []
    for name, values in zip(names, emg.T, strict=True):
        low, high = values.min(), values.max()
        if low == high:
            flat.append(name)
        elif any(_is_rail(values, limit) for limit in (low, high)):
            railed.append(name)
    if flat:
        assumed.add(Kind.FLAT, channels=flat)
    if railed:
        assumed.add(Kind.RAILED, channels=railed)


def _is_rail(values: np.ndarray, limit: float) -> bool:
    """Whether values pile up at `limit`. A coarse but healthy signal thins out towards its ends."""
    at_limit = values == limit
    count = np.count_nonzero(at_limit)
    if count < max(_RAILED_SHARE * len(values), 5):
        return False
    others = values[~at_limit]
    return bool(count > np.count_nonzero(others == others[np.abs(others - limit).argmin()]))
