"""Follows a signal through its gaps: no window spans one, and times stay true after it."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from emgjax._base.limits import BRIDGED_SECONDS
from emgjax.model.framing import Frame, Framer, Grid, frames_of
from emgjax.signal import online


class Moment(NamedTuple):
    """A window's end or, without a frame, the time at which a gap was noticed."""

    time_s: float
    frame: Frame | None


class Timeline:
    """Takes samples at `rate_hz`. A model that looks ahead gets its windows when a stretch ends."""

    def __init__(self, grid: Grid, rate_hz: float) -> None:
        self._grid, self._rate_hz = grid, rate_hz
        self._resampler = online.resampler(rate_hz, grid.rate_hz)
        self._output_hz = grid.chain.output_rate_hz(grid.rate_hz)
        self._origin = self._lost = 0  # in samples, like `_received`
        self._begin()

    def push(self, x: np.ndarray) -> list[Moment]:
        """Takes samples, and returns the windows that they end. A row with NaN is lost."""
        if (whole := np.isfinite(x).all(1)).all():
            return self._take(x)
        edges = [0, *(np.flatnonzero(np.diff(whole)) + 1).tolist(), len(x)]
        return [
            moment
            for start, stop in itertools.pairwise(edges)
            for moment in (self._take(x[start:stop]) if whole[start] else self.lose(stop - start))
        ]

    def lose(self, count: float, ends: bool = False) -> list[Moment]:
        """Through a short loss of samples the last one stands in, unless the stretch `ends` anyway.

        A negative count corrects an earlier one.
        """
        samples, most = round(count), math.floor(BRIDGED_SECONDS * self._rate_hz)
        if not self._received:
            self._origin += samples
            return []
        self._lost = max(self._lost + samples, 0)
        is_over = ends or self._lost > most
        return self.interrupt((min(self._lost, most) + 1) / self._rate_hz) if is_over else []

    def interrupt(self, after_s: float = 0.0) -> list[Moment]:
        """Ends the stretch with a gap, which was noticed so long after its last sample."""
        noticed_s = (self._origin + self._received) / self._rate_hz + after_s
        return [*self.end(), Moment(noticed_s, None)] if self._received else []

    def end(self) -> list[Moment]:
        """Ends the stretch, and returns the windows that had to wait for its end."""
        is_due = self._waiting and not self._grid.is_causal
        moments = self._timed(frames_of(self._grid, self._resampled())) if is_due else []
        self._origin, self._lost = self._origin + self._received + self._lost, 0
        self._begin()
        return moments

    def _begin(self) -> None:
        self._states, self._framer = online.States(), Framer(self._grid)
        self._waiting: list[np.ndarray] = []
        self._received, self._last = 0, np.zeros((0, 0))

    def _take(self, x: np.ndarray) -> list[Moment]:
        if not len(x):
            return []
        if self._lost:
            x = np.concatenate([np.repeat(self._last, self._lost, axis=0), x])
        self._waiting.append(x)
        self._received, self._last, self._lost = self._received + len(x), x[-1:], 0
        # Filtering costs by the call, so samples wait until a window may be complete.
        ratio = (1 + 1e-6) * self._output_hz / self._rate_hz
        if not self._grid.is_causal or (self._received + 1) * ratio + 2 < self._framer.next_end:
            return []
        return self._timed(self._framer.push(x) if len(x := self._resampled()) else [])

    def _resampled(self) -> np.ndarray:
        x, self._waiting = np.concatenate(self._waiting), []
        return self._states("input", self._resampler, x) if self._resampler else x

    def _timed(self, frames: list[Frame]) -> list[Moment]:
        origin_s = self._origin / self._rate_hz
        return [Moment(origin_s + frame.end / self._output_hz, frame) for frame in frames]
