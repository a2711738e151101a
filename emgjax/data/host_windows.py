"""Windows on the host: of labelled trials, or of trials that are joined into unlabelled use."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emgjax.data.loader import Loader, TrialContext
from emgjax.data.records.trial import TrialInfo
from emgjax.signal.windows import to_samples, window_starts

_BLOCK = 2048  # windows


class LabelledTrial(NamedTuple):
    """A labelled trial, whose windows are cut on demand."""

    subject: int
    session: int
    label: int
    windows: Callable[[int], np.ndarray]  # returns up to that many, evenly spaced and unscaled

    @classmethod
    def of(cls, subject: int, session: int, label: int, windows: np.ndarray) -> "LabelledTrial":
        """Returns a trial whose windows are cut already."""
        return cls(subject, session, label, lambda n: windows[spaced_indices(len(windows), n)])


def labelled_trials(
    loader: Loader, trials: Sequence[TrialInfo], step_ms: float
) -> list[LabelledTrial]:
    def windows(movement: TrialContext, most: int) -> np.ndarray:
        starts = loader.starts(movement.trial, step_ms)
        starts = starts[spaced_indices(len(starts), most), None]
        return loader.emg(movement)[starts + np.arange(loader.layout.samples)]

    classes = list(loader.gestures)
    return [
        LabelledTrial(
            t.subject, t.session, classes.index(t.gesture), functools.partial(windows, one)
        )
        for t, one in zip(trials, loader.movements(trials), strict=True)
    ]


def unlabelled_windows(
    loader: Loader, trials: Sequence[TrialInfo], step_ms: float, seed: int
) -> Iterator[np.ndarray]:
    """Yields blocks of windows over the trials, joined in a random order that ignores labels."""

    def shuffle_key(one: TrialContext) -> bytes:
        signal = loader.dataset.digests[one.trial.record]
        return hashlib.sha256(f"{signal}/{one.trial.samples}/{seed}".encode()).digest()

    parts = (
        loader.emg(one)[loader.lookback(one.trial) :]
        for one in sorted(loader.movements(trials), key=shuffle_key)
    )
    return window_blocks(parts, loader.layout.samples, to_samples(step_ms, loader.layout.rate_hz))


def window_blocks(parts: Iterable[np.ndarray], width: int, step: int) -> Iterator[np.ndarray]:
    """Yields the windows of a signal that comes in parts, in blocks of bounded size."""
    waiting, span = list[np.ndarray](), _BLOCK * step + width

    def windows(signal: np.ndarray) -> np.ndarray:
        return signal[window_starts(len(signal), width, step)[:_BLOCK, None] + np.arange(width)]

    for part in parts:
        waiting.append(part)
        while sum(map(len, waiting)) >= span:
            signal = np.concatenate(waiting) if waiting[1:] else waiting[0]
            yield windows(signal[:span])
            waiting = [signal[_BLOCK * step :]]
    if sum(map(len, waiting)) >= width:
        yield windows(np.concatenate(waiting))


def spaced_indices(count: int, most: int) -> np.ndarray:
    """Returns up to `most` indices below `count`, each from the middle of an equal part."""
    size = min(count, most)
    return (2 * np.arange(size) + 1) * count // (2 * size)
