"""One run's progress through one stage, and its training curves for TensorBoard."""

import dataclasses
import io
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from emgjax._base import console, files
from emgjax.engine.checkpoints import Checkpoints, FolderStore, History, MemoryStore
from emgjax.engine.stage import Schedule


@dataclasses.dataclass
class Job:
    """How far one run is in one stage."""

    store: FolderStore | MemoryStore
    stage: str
    run: str
    schedule: Schedule = dataclasses.field(default=Schedule(0, 1))
    begun: bool = False  # by an earlier command, which left a checkpoint

    def __post_init__(self) -> None:
        self.step, self.seconds, self.done = 0, 0.0, False
        self.history: History = {}
        self._checkpoints = self.store.of(self.stage, self.run)
        self._times: list[float] = []  # at which each epoch ended
        self._stored_step, self._stored_epochs, self._stored_seconds = 0, 0, 0.0

    @property
    def epoch_end(self) -> int:
        """The step at which the current epoch ends."""
        if self.done or not self.schedule.epochs:
            return self.step
        return (len(self._times) + 1) * self.schedule.steps_per_epoch

    def resume(self, like: Any) -> Any:
        """The carry of the newest undamaged checkpoint, or None."""
        if not (self.begun and isinstance(self._checkpoints, Checkpoints)):
            return None
        if not (stored := self._checkpoints.load_progress(like)):
            return None
        carry, self.history = stored
        self.step = self._stored_step = int(carry.step)
        self._times = [time.time()] * len(self.history.get("step", ()))
        console.say(f"{self.stage} of {self.run} resumes at step {self.step}.")
        return carry

    def record(self, point: dict[str, Any]) -> None:
        """Adds an epoch's metrics to a new history, as a save under way may hold the old one."""
        values = {"step": self.step, **point}
        self.history = {k: [*self.history.get(k, ()), float(v)] for k, v in values.items()}
        self._times.append(time.time())

    def progress_saver(self) -> Callable[[Any], None]:
        """A function that saves a carry with the current step and history, at any later time."""
        step, history = self.step, self.history

        def save(carry: Any) -> None:
            if step > self._stored_step and isinstance(self._checkpoints, Checkpoints):
                self._save_records(history)
                self._checkpoints.save_progress(carry, step, history)
                self._stored_step = step

        return save

    def save_outcome(self, finite: bool, result: dict[str, Any]) -> None:
        finite = finite and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))
        if not finite:
            title = f"{self.stage} of {self.run}"
            console.say(f"{title} diverged by step {self.step}. The other runs go on.")
        self._save_records(self.history)
        self._checkpoints.save_outcome(result if finite else None, self.history)

    def _save_records(self, history: History) -> None:
        seconds, epochs = self.seconds, len(history.get("step", ()))
        self._checkpoints.add_seconds(seconds - self._stored_seconds)
        if epochs > self._stored_epochs and isinstance(self.store, FolderStore):
            self._write_curves(self.store.workdir / "curves" / self.stage / self.run, history)
        self._stored_seconds, self._stored_epochs = seconds, epochs

    def _write_curves(self, folder: Path, history: History) -> None:
        """Appends the new epochs. The first time, and in a bucket, it writes the whole file."""
        path, content = folder / "events.out.tfevents.emgjax", io.BytesIO()
        first = 0 if files.in_bucket(folder) else self._stored_epochs
        events = [] if first else [Event(wall_time=self._times[0], file_version="brain.Event:2")]
        for epoch in range(first, len(history["step"])):
            point = {name: values[epoch] for name, values in history.items()}
            step = int(point.pop("step"))
            summary = Summary(value=[Summary.Value(tag=k, simple_value=point[k]) for k in point])
            events.append(Event(wall_time=self._times[epoch], step=step, summary=summary))
        for event in events:
            RecordWriter(content).write(event.SerializeToString())
        if first:
            with path.open("ab") as file:
                file.write(content.getvalue())
        else:
            files.write(path, content.getvalue())
