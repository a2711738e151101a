"""Brings columns of different rates onto the EMG's time grid."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from emgjax.io.readers import checks
from emgjax.io.readers.doubts import flag_for, names_of
from emgjax.io.readers.table import Column, UnreadableError


def to_one_grid(emg: Sequence[Column], notes: list[str]) -> None:
    """Sensors of one system may run at different rates, and end a little apart."""
    if len({(column.rate_hz, len(column.values)) for column in emg}) == 1:
        return
    fastest = max(emg, key=lambda column: column.rate_hz or 0)
    rate_hz, seconds = fastest.rate_hz or 1, len(fastest.values) / (fastest.rate_hz or 1)
    for column in emg:
        own_hz = column.rate_hz or 1
        is_alike = own_hz == rate_hz or (column.role == "emg" and rate_hz < 5 * own_hz)
        if not is_alike or abs(len(column.values) / own_hz / seconds - 1) > 0.05:
            same = [
                one
                for one in emg
                if (one.rate_hz, len(one.values)) == (fastest.rate_hz, len(fastest.values))
            ]
            raise UnreadableError(
                f"{fastest.name} and {column.name} differ in rate or length. "
                "Choose channels of one rate with --emg_columns.",
                {"emg_columns": flag_for(same)},
            )
    if slower := [column for column in emg if column.rate_hz != fastest.rate_hz]:
        from scipy.signal import resample_poly

        notes.append(f"Resampled to the {rate_hz:g} Hz of the others: {names_of(slower)}.")
        for column in slower:
            ratio = Fraction(rate_hz / (column.rate_hz or 1)).limit_denominator(2000)
            values = column.values.astype(float)[:, None]
            checks.fill_missing(values, [column.name], notes)
            column.values = resample_poly(values[:, 0], *ratio.as_integer_ratio(), padtype="mean")
    length = min(len(column.values) for column in emg)
    for column in emg:
        column.values, column.rate_hz = column.values[:length], fastest.rate_hz


def positions(column: Column, grid: Column) -> np.ndarray | None:
    """Where the samples of `grid` lie among those of a column with another rate or length."""
    if (column.rate_hz, len(column.values)) == (grid.rate_hz, len(grid.values)):
        return None
    return np.arange(len(grid.values)) * ((column.rate_hz or 1) / (grid.rate_hz or 1))


def stacked(columns: Sequence[Column], grid: Column) -> np.ndarray:
    # Each channel in one piece, since every check goes along one.
    signal = np.empty((len(grid.values), len(columns)), np.float32, order="F")
    for index, column in enumerate(columns):
        at, values = positions(column, grid), column.values
        signal[:, index] = values if at is None else np.interp(at, np.arange(len(values)), values)
    return signal
