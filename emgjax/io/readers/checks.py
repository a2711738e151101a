"""Finds what is wrong with a signal: missing values, and flat or railed channels."""

from collections.abc import Sequence

import numpy as np

from emgjax.io.readers.table import UnreadableError
from emgjax.io.readers.words import listed

_RAILED_SHARE = 0.01


def fill_missing(signal: np.ndarray, names: Sequence[str], notes: list[str]) -> np.ndarray:
    """In place and by straight lines, since one NaN would spread through every filter.

    Returns the rows that were interpolated.
    """
    counts, rows = {}, np.zeros(len(signal), bool)
    for name, values in zip(names, signal.T, strict=True):
        missing = ~np.isfinite(values)
        if missing.any():
            counts[name] = f"{name} ({np.count_nonzero(missing)})"
            known = np.flatnonzero(~missing)
            gaps = np.flatnonzero(missing)
            values[gaps] = np.interp(gaps, known, values[known]) if len(known) else 0
            rows |= missing & bool(len(known))
    if counts:
        notes.append(
            f"Missing values (NaN or empty) are interpolated in {listed(counts.values())}."
        )
    return np.flatnonzero(rows)


def check_present(emg: np.ndarray, names: Sequence[str]) -> None:
    """A channel that is wholly empty is just flat, but one that is mostly empty is misread."""
    shares = [np.isfinite(values).mean() for values in emg.T]
    sparse = [name for name, share in zip(names, shares, strict=True) if 0 < share < 0.5]
    if sparse or not any(shares):
        raise UnreadableError(
            f"most values of {listed(sparse or names)} are missing (NaN or empty). Export it with "
            "one row per EMG sample, or choose other --emg_columns."
        )


def check_channels(emg: np.ndarray, names: Sequence[str], notes: list[str]) -> None:
    flat, railed = [], []
    for name, values in zip(names, emg.T, strict=True):
        low, high = values.min(), values.max()
        if low == high:
            flat.append(name)
        elif any(_is_rail(values, limit) for limit in (low, high)):
            railed.append(name)
    if flat:
        notes.append(f"Flat channels, with one value throughout: {listed(flat)}.")
    if railed:
        notes.append(f"Railed channels, often at their lowest or highest value: {listed(railed)}.")


def _is_rail(values: np.ndarray, limit: float) -> bool:
    """Values pile up at a rail, where a coarse but healthy signal thins out towards its ends."""
    at_limit = values == limit
    count = np.count_nonzero(at_limit)
    if count < max(_RAILED_SHARE * len(values), 5):
        return False
    others = values[~at_limit]
    return bool(count > np.count_nonzero(others == others[np.abs(others - limit).argmin()]))
