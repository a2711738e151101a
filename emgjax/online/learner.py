"""Adapts a stream's model in the background, from the windows that were already decided on."""

import concurrent.futures
import itertools
import time
from typing import Any

import numpy as np

from emgjax.model import closed_form
from emgjax.model.adaptation.adapter import Adapted
from emgjax.model.model import Model
from emgjax.model.network import on_device

_ROUND_MS = 5000
_MORE_SEGMENTS, _MORE_GESTURES = 0.2, 0.7  # either increase leads to a new fit
_REPEATED = 1.3  # segments for each distinct one
_MOST_WAITING = 4  # rounds. A machine that falls further behind skips the oldest windows.


class Learner:
    """Adapts in rounds. What one finds takes effect after the next, so a replay is repeatable.

    Every round starts again from the model as it came, so errors do not build on one another.
    Until gestures have been repeated, a round that finds the evidence poor takes a change back.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._device = model, model.network.device()
        self._adapter = closed_form.adapter_of(model.network)
        self._use = self._adapter.segment_pool(model.grid.step_ms)
        self.found = self._adapter.unlabelled(self._use)
        self._size = max(round(_ROUND_MS / model.grid.step_ms), 1)
        self._thread = concurrent.futures.ThreadPoolExecutor(1)
        self._waiting: list[np.ndarray | None] = []  # None stands for a break in the signal
        self._job: concurrent.futures.Future[Any] | None = None
        self._fitted = 0, 0.0  # the segments and the distinct gestures behind the last fit
        self._has_adapted = self._is_firm = False
        self._count, self._began = 0, 0.0
        layout = model.network.layout
        with on_device(self._device):  # compiles now, so that no round waits for that
            for program in (self._adapter.embed, self._adapter.logits):
                program(np.zeros((1, layout.samples, layout.channels), "f4"), model.network.order)

    @property
    def current(self) -> Model:
        """The model with the findings so far. Its arrays have the same shapes from the start."""
        return self._after(self.found)

    def add(self, window: np.ndarray | None) -> Model | None:
        """Takes a window, or None for a break. Returns a new model whenever there is one."""
        self._waiting.append(None if window is None else window.astype(np.float32))
        self._count += 1
        if self._count % self._size:
            return None
        is_live = time.monotonic() - self._began > _ROUND_MS / 2000
        if self._job and is_live and not self._job.done():
            del self._waiting[: -_MOST_WAITING * self._size]
            return None
        model = self._collect()
        self._job = self._thread.submit(self._on_device, self._waiting)
        self._waiting, self._began = [], time.monotonic()
        return model

    def settle(self) -> Model | None:
        """Learns from all that is left, waits for that, and returns any new model."""
        earlier, waiting = self._collect(), [*self._waiting, None]
        self._job, self._waiting = self._thread.submit(self._on_device, waiting), []
        return self._collect() or earlier

    def _collect(self) -> Model | None:
        job, self._job = self._job, None
        found, model = job.result() if job else (None, None)
        self.found = found or self.found
        return model

    def _on_device(self, frames: list[np.ndarray | None]) -> tuple[Adapted | None, Any]:
        with on_device(self._device):
            return self._round(frames)

    def _round(self, frames: list[np.ndarray | None]) -> tuple[Adapted | None, Any]:
        for is_break, some in itertools.groupby(frames, lambda frame: frame is None):
            if is_break:
                self._use.end()
            else:
                self._use.add(np.array(list(some)))
        use, (taken, distinct) = self._use, self._fitted
        now = use.accepted, use.weights().sum()
        if (
            now[0] - taken <= _MORE_SEGMENTS * len(use.segments)
            and now[1] - distinct < _MORE_GESTURES
        ):
            return None, None
        self._fitted = now
        found = self._adapter.unlabelled(self._use)
        if not found.head and self._is_firm:
            return None, None
        changes = bool(found.head) or self._has_adapted
        self._has_adapted = bool(found.head)
        self._is_firm = self._has_adapted and len(use.segments) >= _REPEATED * now[1]
        return found, self._after(found) if changes else None

    def _after(self, found: Adapted) -> Model:
        return self._model.with_network(closed_form.applied(self._model.network, found))
