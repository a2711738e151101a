"""The one training loop. It takes a wave of runs through a stage, epoch by epoch."""

import concurrent.futures
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax import console
from emgjax.errors import PreemptedError
from emgjax.training import hosts
from emgjax.training.checkpoints import Checkpoints, History
from emgjax.training.curves import write_curves
from emgjax.training.programs import Carry, Program
from emgjax.training.stage import Inputs, Schedule

_STEPS_BETWEEN_VOTES = 20


@dataclasses.dataclass
class Job:
    """One run in one stage, and how far it is."""

    title: str
    schedule: Schedule
    load_inputs: Callable[[], Inputs]
    checkpoints: Checkpoints
    curves: Path
    step: int = 0
    history: History = dataclasses.field(default_factory=dict)
    curves_written: int = 0
    done: bool = False

    @property
    def epochs_done(self) -> int:
        return len(self.history.get("step", ()))

    @property
    def epoch_end(self) -> int:
        if self.done or not self.schedule.epochs:
            return self.step
        return (self.epochs_done + 1) * self.schedule.steps_per_epoch


def run_stage(title: str, program: Program, jobs: Sequence[Job], checkpoint_seconds: float) -> None:
    """Runs the jobs in waves. On an error or Ctrl-C, waves under way save their progress first."""
    strategy = program.strategy
    if strategy.spans_hosts:
        hosts.gather()  # all have seen which runs are unfinished, before the first one writes
    if not jobs:
        return
    runs = f"{len(jobs)} run{'s' * (len(jobs) > 1)}"
    # Each job counts one more than its steps, for the work before and after them.
    total = sum(job.schedule.steps + 1 for job in jobs)
    progress = console.Progress(f"{title} ({runs})", total, "steps")
    stop = threading.Event()

    def run_wave(first: int) -> None:
        if not (hosts.agree(stop.is_set()) if strategy.spans_hosts else stop.is_set()):
            wave = _Wave(program, jobs[first : first + strategy.lanes], progress)
            wave.run(checkpoint_seconds, stop)

    with concurrent.futures.ThreadPoolExecutor(strategy.threads) as pool:
        try:
            waves = [pool.submit(run_wave, first) for first in range(0, len(jobs), strategy.lanes)]
            for wave in concurrent.futures.as_completed(waves):
                wave.result()
        finally:
            stop.set()
    if not all(job.done for job in jobs):  # another process was told to stop
        raise PreemptedError
    progress.close()


class _Wave:
    def __init__(self, program: Program, jobs: Sequence[Job], progress: console.Progress) -> None:
        self.program, self.jobs, self.progress = program, jobs, progress
        self.stack, self.unstack = program.strategy.stack, program.strategy.unstack
        self._together = program.strategy.spans_hosts
        self._writes = hosts.is_first() or not self._together
        self._timed_until = program.clock()
        self.inputs = self.stack([job.load_inputs() for job in jobs])
        self.carry: Carry = program.init(self.inputs)
        self._resume()

    def run(self, checkpoint_seconds: float, stop: threading.Event) -> None:
        saved = time.monotonic()
        while not all(job.done for job in self.jobs):
            ends = [job.epoch_end for job in self.jobs]
            until = self.stack([np.int32(end) for end in ends])
            while behind := [j for j, end in zip(self.jobs, ends, strict=True) if j.step < end]:
                stopping = self._stopping(stop, behind[0].step)
                if stopping or time.monotonic() - saved >= checkpoint_seconds:
                    self._save_progress()
                    saved = time.monotonic()
                    if stopping:
                        return
                self.carry = self.program.step(self.carry, self.inputs, until)
                for job in behind:
                    job.step += 1
                self.progress.advance(len(behind))
            self._end_epoch()

    def _stopping(self, stop: threading.Event, step: int) -> bool:
        """Processes that share a run must all stop at the same step."""
        if not self._together:
            return stop.is_set()
        if step % _STEPS_BETWEEN_VOTES:
            return False
        jax.block_until_ready(self.carry)
        if hosts.agree(stop.is_set()):
            stop.set()
            return True
        return False

    def _resume(self) -> None:
        restored = [job.checkpoints.load_progress(self.carry) for job in self.jobs]
        if not any(restored):
            return
        carries = self.unstack(self.carry)
        for lane, (job, stored) in enumerate(zip(self.jobs, restored, strict=True)):
            if stored:
                carries[lane], job.history = stored
                job.step = int(carries[lane].step)
                self.progress.skip(job.step)
                console.say(f"{job.title} resumes at step {job.step}.")
        self.carry = self.stack(carries)

    def _save_progress(self) -> None:
        if not self._writes:
            return
        self._count_time()
        for job, carry in zip(self.jobs, self.unstack(self.carry), strict=False):
            if not job.done:
                job.checkpoints.save_progress(carry, job.step, job.history)
        self._timed_until = self.program.clock()

    def _count_time(self) -> None:
        """Runs that share a wave each count its whole time."""
        jax.block_until_ready(self.carry)
        seconds = self.program.clock() - self._timed_until
        for job in self.jobs:
            if self._writes and not job.done:
                job.checkpoints.add_seconds(seconds)

    def _end_epoch(self) -> None:
        due = self.stack([np.bool_(not job.done) for job in self.jobs])
        self.carry, metrics = self.program.review(self.carry, self.inputs, due)
        ending: dict[int, bool] = {}  # whether each lane that ends now has stayed finite
        for lane, (job, point) in enumerate(zip(self.jobs, self.unstack(metrics), strict=False)):
            if job.done:
                continue
            stopped = point.pop("stop", False)
            if job.schedule.epochs:
                _record(job, point, self._writes)
            finite = all(map(math.isfinite, point.values()))
            if stopped or not finite or job.step >= job.schedule.steps:
                ending[lane] = finite
        if ending:
            results = self.unstack(self.program.result(self.carry, self.inputs))
            self._count_time()
            for lane, finite in ending.items():
                self._finish(self.jobs[lane], results[lane], finite)
            self._timed_until = self.program.clock()

    def _finish(self, job: Job, result: dict[str, Any], finite: bool) -> None:
        finite = finite and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))
        if not finite:
            console.say(f"{job.title} diverged by step {job.step}. The other runs go on.")
        if self._writes:
            job.checkpoints.save_outcome(result if finite else None, job.history)
        job.done = True
        self.progress.skip(job.schedule.steps - job.step)
        self.progress.advance()


def _record(job: Job, point: dict[str, Any], writes: bool) -> None:
    for name, value in {"step": job.step, **point}.items():
        job.history.setdefault(name, []).append(float(value))
    if writes:
        write_curves(job.curves, job.history, job.curves_written)
    job.curves_written = job.epochs_done
