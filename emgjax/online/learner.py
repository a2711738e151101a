"""Adapts a stream's model in the background, from the windows that were already decided on."""

import concurrent.futures
import itertools
import time
from typing import Any

import jax
import numpy as np

from emgjax.experiment import recalling
from emgjax.methods.adaptable import Adaptable
from emgjax.model.adaptation.sessions import Adapted
from emgjax.model.model import Model
from emgjax.nn import backbones

_ROUND_MS = 5000
_MORE_HOLDS, _MORE_GESTURES = 0.2, 0.7  # either is news, and less changes no weight
_REPEATED = 1.3  # holds for each distinct one
_MOST_WAITING = 4  # rounds. A machine that falls further behind skips the oldest windows.


class Learner:
    """What one round heard takes effect at the end of the next, so a replay is repeatable.

    Every round starts again from the model as it came, so errors do not build on one another.
    Until gestures have been repeated, a round that finds the evidence poor takes a change back.
    """

    def __init__(self, start: Adaptable, step_ms: float) -> None:
        self.start, self._use = start, start.adapter.use(step_ms)
        self.found = start.adapter.unlabelled(self._use)
        self._size = max(round(_ROUND_MS / step_ms), 1)
        self._device = jax.config.values["jax_default_device"]  # which a thread does not inherit
        self._thread = concurrent.futures.ThreadPoolExecutor(1)
        self._waiting: list[np.ndarray | None] = []  # None stands for a break in the signal
        self._job: concurrent.futures.Future[Any] | None = None
        self._fitted = 0, 0.0  # the holds and the distinct gestures behind the last fit
        self._has_adapted = self._is_firm = False
        self._count, self._began = 0, 0.0
        blank = np.zeros((1, start.layout.samples, start.layout.channels), np.float32)
        for program in (start.embed, start.logits):  # so that no round waits for the compiler
            program(blank, start.order)

    def hear(self, window: np.ndarray | None) -> dict[str, Any] | None:
        """New weights, whenever there are any."""
        self._waiting.append(None if window is None else window.astype(np.float32))
        self._count += 1
        if self._count % self._size:
            return None
        is_live = time.monotonic() - self._began > _ROUND_MS / 2000
        if self._job and is_live and not self._job.done():
            del self._waiting[: -_MOST_WAITING * self._size]
            return None
        weights = self._collect()
        self._job = self._thread.submit(self._on_device, self._waiting)
        self._waiting, self._began = [], time.monotonic()
        return weights

    def settle(self) -> dict[str, Any] | None:
        """Learns from all that is left, and waits for that."""
        earlier, waiting = self._collect(), [*self._waiting, None]
        self._job, self._waiting = self._thread.submit(self._on_device, waiting), []
        return self._collect() or earlier

    def _collect(self) -> dict[str, Any] | None:
        job, self._job = self._job, None
        found, weights = job.result() if job else (None, None)
        self.found = found or self.found
        return weights

    def _on_device(self, frames: list[np.ndarray | None]) -> tuple[Adapted | None, Any]:
        with jax.default_device(self._device):
            return self._round(frames)

    def _round(self, frames: list[np.ndarray | None]) -> tuple[Adapted | None, Any]:
        for is_break, some in itertools.groupby(frames, lambda frame: frame is None):
            if is_break:
                self._use.end()
            else:
                self._use.hear(np.array(list(some)))
        use, (taken, distinct) = self._use, self._fitted
        now = use.taken, use.rarity().sum()
        if now[0] - taken <= _MORE_HOLDS * len(use.holds) and now[1] - distinct < _MORE_GESTURES:
            return None, None
        self._fitted = now
        found = self.start.adapter.unlabelled(self._use)
        if not found.head and self._is_firm:
            return None, None
        changes = bool(found.head) or self._has_adapted
        self._has_adapted = bool(found.head)
        self._is_firm = self._has_adapted and len(use.holds) >= _REPEATED * now[1]
        return found, self.start.after(found).weights if changes else None

    def findings(self) -> dict[str, Any]:
        return recalling.findings(self.found)


def learner_for(model: Model, geometry: str | None) -> Learner:
    """It also gives the model a placement, so that no later one takes another program."""
    learner = Learner(recalling.recalled(model, geometry), model.grid.step_ms)
    as_it_is = learner.start.after(learner.found)
    model.network = backbones.classifier(dict(as_it_is.model), model.layout)
    model.weights, model.is_stored = jax.device_put(model.network.own(as_it_is.weights)), False
    return learner
