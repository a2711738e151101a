"""Separate windows as the examples of a stage."""

import dataclasses

import numpy as np

from emgjax.data.examples import Examples, Trials
from emgjax.signal.preprocessing import Preprocessing

# Nothing is known of the signal before a window, so these steps would differ in a stream.
WITHOUT_MEMORY = {
    **dict.fromkeys(("notch_hz", "highpass_hz", "lowpass_hz", "envelope_hz", "resample_hz"), 0.0),
    **dict.fromkeys(("moving_rms_ms", "moving_mean_ms", "second_view_ms"), 0.0),
    "zero_phase": False,
}
_HELD_OUT = 5  # one window in so many


def preprocessed(chain: Preprocessing, x: np.ndarray, rate_hz: float) -> np.ndarray:
    """Preprocesses each window of [window, time, channel] alone, by laying them side by side."""
    count, samples, _ = x.shape
    referenced = chain.referenced(x.reshape(count * samples, -1)).reshape(count, samples, -1)
    side_by_side = referenced.swapaxes(0, 1).reshape(samples, -1)
    rest = dataclasses.replace(chain, electrodes=(), common_average=False)
    y = rest.apply(side_by_side, rate_hz)
    by_window = y.reshape(len(y), chain.views, count, -1).transpose(2, 0, 1, 3)
    return by_window.reshape(count, len(y), -1)


def capacity_for(count: int) -> int:
    """`count` rounded up coarsely, so that cross-validation's folds tend to share a program."""
    step = max(1 << max(count.bit_length() - 3, 0), 64)
    return count + -count % step


def labels_in(y: np.ndarray) -> np.ndarray:
    """Returns labels as they are. Windows with rows of values all count as one class."""
    return y if y.ndim == 1 else np.zeros(len(y), np.int32)


def examples_of(
    x: np.ndarray, y: np.ndarray, groups: np.ndarray, classes: int, capacity: int
) -> Examples:
    """The windows as `Examples` padded to `capacity`. A class's windows in a group are a trial.

    `y` has each window's label or, for regression, a row of values.
    """
    labels, values = labels_in(y), None
    order, (count, samples, channels) = np.lexsort((groups, labels)), x.shape
    labels, groups = labels[order], groups[order]
    trial = np.cumsum((np.diff(labels, prepend=-1) != 0) | (np.diff(groups, prepend=-1) != 0)) - 1

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values.astype(np.int32), (0, capacity - count))

    signal = np.zeros((capacity, samples, channels), np.float32)
    signal[:count] = x[order]
    start = padded(samples * np.arange(count))
    if y.ndim > 1:
        values = np.pad(y[order], ((0, capacity - count), (0, 0)), constant_values=np.nan)
    return Examples(
        signal.reshape(-1, channels),
        start,
        np.full(capacity, samples, np.int32),
        padded(labels),
        np.int32(count),
        samples,
        classes,
        trial=padded(trial),
        session=np.zeros(capacity, np.int32),
        trials=Trials(start, padded(np.full(count, samples)), samples),
        values=values,
    )


def held_out(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The windows to stop early on: each class's last group or, with one group, its last fifth."""
    labels, chosen = labels_in(labels), np.zeros(len(labels), bool)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        last = groups[rows] == groups[rows].max()
        chosen[rows[len(rows) - len(rows) // _HELD_OUT :] if last.all() else rows[last]] = True
    return chosen
