"""Anti-aliased change of rate."""

import dataclasses
import functools
from fractions import Fraction
from typing import Any

import numpy as np
import scipy


@functools.cache
def ratio(from_hz: float, to_hz: float) -> Fraction:
    return Fraction(to_hz / from_hz).limit_denominator(4096)


def resampled_length(samples: int, from_hz: float, to_hz: float) -> int:
    up, down = ratio(from_hz, to_hz).as_integer_ratio()
    return -(-samples * up // down)


@dataclasses.dataclass(frozen=True)
class Resampler:
    """Polyphase resampling. Its causal form lags by ten samples of the slower rate."""

    up: int
    down: int
    gain = 1.0

    @functools.cached_property
    def _taps(self) -> np.ndarray:
        slower = max(self.up, self.down)
        return scipy.signal.firwin(20 * slower + 1, 1 / slower, window=("kaiser", 5.0))

    @functools.cached_property
    def _phases(self) -> np.ndarray:
        """Row p holds the taps of an output that lies p / up samples after an input."""
        taps = self.up * self._taps
        return np.pad(taps, (0, -len(taps) % self.up)).reshape(-1, self.up).T

    @property
    def memory(self) -> int:
        return self._phases.shape[1]

    def whole(self, x: np.ndarray, zero_phase: bool) -> np.ndarray:
        up, down = self.up, self.down
        if zero_phase:
            return scipy.signal.resample_poly(x, up, down, window=self._taps, padtype="mean")
        y = scipy.signal.upfirdn(up * self._taps, x - x[0], up, down, axis=0)
        return y[: resampled_length(len(x), down, up)] + x[0]

    def __call__(self, state: np.ndarray, x: np.ndarray, seen: int) -> tuple[Any, Any]:
        joined = np.concatenate([state, x])
        # An output is due with the last input that it needs.
        first, end = (-(-count * self.up // self.down) for count in (seen, seen + len(x)))
        newest, phase = np.divmod(np.arange(first, end) * self.down, self.up)
        y = np.empty((len(newest), x.shape[1]))
        ends, phases = newest - seen + 1, self._phases[phase]
        for row, (last, taps) in enumerate(zip(ends, phases, strict=True)):
            y[row] = taps[::-1] @ joined[last : last + self.memory]
        return joined[len(x) :], y
