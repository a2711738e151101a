"""The linear steps of preprocessing, for a whole recording and for one that comes in chunks.

`step.whole(x, zero_phase)` takes a recording. `step(state, chunk, seen)` is causal, and returns the
next state and the output. The state starts as zeros of shape `[step.memory, channel]`, and `seen`
counts the samples before the chunk.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from emgjax.signal import filters
from emgjax.signal.resampling import Resampler, ratio


@dataclasses.dataclass(frozen=True, eq=False)
class Filter:
    sections: np.ndarray

    @property
    def memory(self) -> int:
        return 2 * len(self.sections)

    @functools.cached_property
    def gain(self) -> float:
        """The gain at 0 Hz."""
        return float(np.prod(self.sections[:, :3].sum(1) / self.sections[:, 3:].sum(1)))

    def whole(self, x: np.ndarray, zero_phase: bool) -> np.ndarray:
        return filters.apply(self.sections, x, zero_phase)

    def __call__(self, state: np.ndarray, x: np.ndarray, seen: int) -> tuple[Any, Any]:
        y, new = scipy.signal.sosfilt(self.sections, x, axis=0, zi=state.reshape(-1, 2, x.shape[1]))
        return new.reshape(state.shape), y


@dataclasses.dataclass(frozen=True)
class MovingSum:
    """The mean of a trailing span, or of the samples so far. A chunk gives sums, not means."""

    samples: int

    @property
    def memory(self) -> int:
        return self.samples

    def whole(self, x: np.ndarray, zero_phase: bool) -> np.ndarray:
        total = np.cumsum(x, axis=0, dtype=np.float64)
        total[self.samples :] = total[self.samples :] - total[: -self.samples]
        return total / np.minimum(np.arange(1, len(x) + 1), self.samples)[:, None]

    def __call__(self, state: np.ndarray, x: np.ndarray, seen: int) -> tuple[Any, Any]:
        joined = np.concatenate([state, x])
        totals = np.cumsum(joined, axis=0)
        return joined[len(x) :], totals[self.samples :] - totals[: len(x)]


Linear = Filter | MovingSum | Resampler
# Applies a step, and keeps any state under the step's name: (name, step, input) -> output.
Runner = Callable[[str, Linear, Any], Any]


def resampler(from_hz: float, to_hz: float) -> Resampler | None:
    up, down = ratio(from_hz, to_hz).as_integer_ratio()
    return None if up == down else Resampler(up, down)


class States:
    """A `Runner` for NumPy chunks. Filters start as if the first sample had always been there."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[np.ndarray, np.ndarray, int]] = {}

    def __call__(self, name: str, step: Linear, x: np.ndarray) -> np.ndarray:
        fresh = (np.zeros((step.memory, x.shape[1])), x[:1].copy(), 0)
        state, first, seen = self._kept.get(name, fresh)
        if isinstance(step, MovingSum):
            state, y = step(state, x, seen)
            y = y / np.minimum(seen + np.arange(1, len(x) + 1), step.samples)[:, None]
        else:
            state, y = step(state, x - first, seen)
            y = y + step.gain * first
        self._kept[name] = state, first, seen + len(x)
        return y
