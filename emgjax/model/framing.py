"""Cuts a signal that comes in chunks into the windows that are decided on."""

from typing import NamedTuple

import numpy as np

from emgjax.signal import online
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.resampling import ratio
from emgjax.signal.windows import to_samples, window_starts

_JUDGED_MS = 200.0


class Frame(NamedTuple):
    """One window, before and after preprocessing."""

    end: int  # in preprocessed samples
    window: np.ndarray  # preprocessed, but not scaled
    raw: np.ndarray  # what was recorded meanwhile


class Grid(NamedTuple):
    """Where the windows lie. `width` and `step` count preprocessed samples."""

    chain: Preprocessing
    rate_hz: float  # of the raw signal
    width: int
    step: int

    @property
    def step_ms(self) -> float:
        return 1000 * self.step / self.chain.output_rate_hz(self.rate_hz)

    @property
    def raw_width(self) -> int:
        return self.raw_end(self.width)

    @property
    def judged_width(self) -> int:
        """The raw samples that the guard looks at together. A whole trial has several such."""
        return self.raw_width if self.width else to_samples(_JUDGED_MS, self.rate_hz)

    @property
    def is_causal(self) -> bool:
        return bool(self.width) and not self.chain.looks_ahead

    def raw_end(self, end: int) -> int:
        """How many raw samples it takes to have `end` preprocessed ones."""
        up, down = ratio(self.rate_hz, self.chain.output_rate_hz(self.rate_hz)).as_integer_ratio()
        return (end - 1) * down // up + 1


def frames_of(grid: Grid, raw: np.ndarray) -> list[Frame]:
    """Returns the windows of a whole recording, which may be filtered in both directions."""
    if len(raw) < (grid.raw_width if grid.width else 2):
        return []
    signal = grid.chain.apply(raw, grid.rate_hz)
    if not grid.width:
        return [Frame(len(signal), signal, raw)]
    ends = (window_starts(len(signal), grid.width, grid.step) + grid.width).tolist()
    return [
        Frame(end, signal[end - grid.width : end], raw[: grid.raw_end(end)][-grid.raw_width :])
        for end in ends
    ]


class Framer:
    """Preprocesses chunk after chunk, and returns the windows that each one completes."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._states = grid, online.States()
        self._recent: tuple[np.ndarray, ...] = ()
        self._received = self._processed = 0
        self.next_end = grid.width

    def push(self, raw: np.ndarray) -> list[Frame]:
        grid, raw_width = self._grid, self._grid.raw_width
        signal = grid.chain.process(grid.rate_hz, raw.astype(float), self._states)
        self._received += len(raw)
        self._processed += len(signal)
        if self._recent:
            signal, raw = map(np.concatenate, zip(self._recent, (signal, raw), strict=True))
        frames = []
        while self.next_end <= self._processed:
            end = len(signal) - (self._processed - self.next_end)
            raw_end = len(raw) - (self._received - grid.raw_end(self.next_end))
            parts = signal[end - grid.width : end], raw[raw_end - raw_width : raw_end]
            frames.append(Frame(self.next_end, *parts))
            self.next_end += grid.step
        self._recent = signal[-grid.width :].copy(), raw[-raw_width:].copy()
        return frames
