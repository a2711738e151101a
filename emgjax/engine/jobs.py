"""A run in one stage, and the thread that stores such runs while the devices go on."""

import concurrent.futures
import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import console, stopping
from emgjax.engine.checkpoints import Checkpoints, History
from emgjax.engine.curves import write_curves
from emgjax.engine.stage import Schedule


@dataclasses.dataclass
class Job:
    """How far one run is in one stage."""

    title: str
    schedule: Schedule
    checkpoints: Checkpoints
    curves: Path | None
    begun: bool = False  # by an earlier command, which left a checkpoint
    step: int = 0
    history: History = dataclasses.field(default_factory=dict)
    seconds: float = 0.0
    done: bool = False

    def __post_init__(self) -> None:
        self._times: list[float] = []  # at which each epoch ended
        self._stored_step, self._stored_epochs, self._stored_seconds = 0, 0, 0.0

    @property
    def epochs_done(self) -> int:
        return len(self.history.get("step", ()))

    @property
    def epoch_end(self) -> int:
        if self.done or not self.schedule.epochs:
            return self.step
        return (self.epochs_done + 1) * self.schedule.steps_per_epoch

    def resume(self, like: Any) -> Any:
        """The newest sound carry, if there is any."""
        if not (stored := self.begun and self.checkpoints.load_progress(like)):
            return None
        carry, self.history = stored
        self.step = self._stored_step = int(carry.step)
        self._times = [time.time()] * self.epochs_done
        console.say(f"{self.title} resumes at step {self.step}.")
        return carry

    def record(self, point: dict[str, Any]) -> None:
        """The history is replaced and not changed, since a save under way may hold the old one."""
        values = {"step": self.step, **point}
        self.history = {k: [*self.history.get(k, ()), float(v)] for k, v in values.items()}
        self._times.append(time.time())

    def progress_saver(self) -> Callable[[Any], None]:
        """Will save the carry as of now."""
        step, history = self.step, self.history

        def save(carry: Any) -> None:
            if step > self._stored_step:
                self._save_records(history)
                self.checkpoints.save_progress(carry, step, history)
                self._stored_step = step

        return save

    def save_outcome(self, finite: bool, result: dict[str, Any]) -> None:
        finite = finite and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))
        if not finite:
            console.say(f"{self.title} diverged by step {self.step}. The other runs go on.")
        self._save_records(self.history)
        self.checkpoints.save_outcome(result if finite else None, self.history)

    def _save_records(self, history: History) -> None:
        seconds, epochs = self.seconds, len(history.get("step", ()))
        self.checkpoints.add_seconds(seconds - self._stored_seconds)
        if self.curves and epochs > self._stored_epochs:
            write_curves(self.curves, history, self._times, self._stored_epochs)
        self._stored_seconds, self._stored_epochs = seconds, epochs


class Writer:
    """Does its tasks in turn. Each holds arrays on the devices, so only `slots` may wait."""

    def __init__(self, slots: int) -> None:
        self._thread = concurrent.futures.ThreadPoolExecutor(1)
        self._slots = threading.Semaphore(slots)
        self._error: Exception | None = None

    def submit(self, task: Callable[[], None]) -> None:
        held = contextlib.ExitStack()
        held.enter_context(stopping.unsaved())
        held.enter_context(self._slots)
        self._thread.submit(self._do, task, held)

    def check(self) -> None:
        if self._error:
            raise self._error

    def close(self) -> None:
        self._thread.shutdown()

    def _do(self, task: Callable[[], None], held: contextlib.ExitStack) -> None:
        with held:
            try:
                if not self._error:
                    task()
            except Exception as error:
                self._error = error
                stopping.report(error)
