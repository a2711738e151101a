"""The one training loop, which takes waves of runs through a stage, epoch by epoch."""

import concurrent.futures
import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import threadpoolctl

from emgjax._base import backend, console, stopping
from emgjax._base.errors import PreemptedError
from emgjax.engine import hosts, storage
from emgjax.engine.compiled import clock
from emgjax.engine.jobs import Job
from emgjax.engine.programs import Carry, Program
from emgjax.engine.strategies import in_waves

_BURST_SECONDS = 0.5  # of steps, between two looks at the clock and for a request to stop
_BURST_GROWTH = 8


def run_stage(
    title: str,
    program: Program,
    jobs: Sequence[Job],
    load: Callable[[int], Any],
    checkpoint_seconds: float = math.inf,
    quiet: bool = False,
) -> None:
    """Trains the jobs in waves, where `load(number)` puts a wave's inputs on the devices.

    On an error or Ctrl-C, the waves under way save their progress first.
    """
    runs = f"{len(jobs)} run{'s' * (len(jobs) > 1)}"
    # Each job counts one more than its steps, for the work before and after them.
    total = sum(job.schedule.steps + 1 for job in jobs)
    progress = console.Progress(f"{title} ({runs})", total, "steps", quiet)
    stop, writer = threading.Event(), Writer(program.strategy.threads + 1)

    def told_to_stop() -> bool:
        writer.check()
        return stop.is_set() or stopping.requested.is_set()

    def run_wave(number: int, own: Sequence[Job]) -> None:
        if not told_to_stop():
            wave = _Wave(program, own, functools.partial(load, number), writer, progress)
            wave.run(checkpoint_seconds, told_to_stop)

    threads = concurrent.futures.ThreadPoolExecutor(program.strategy.threads)
    try:
        waves = enumerate(in_waves(jobs, program.strategy.lanes))
        for wave in concurrent.futures.as_completed([threads.submit(run_wave, *w) for w in waves]):
            wave.result()
    except Exception as error:
        stopping.report(error)  # now, since another thread may be compiling for minutes yet
        raise
    finally:
        stop.set()
        threads.shutdown()
        writer.close()
    writer.check()
    if not all(job.done for job in jobs):
        raise PreemptedError
    progress.close()


def solve_stage(
    title: str, jobs: Sequence[Job], solve: Callable[[int], dict[str, Any]], quiet: bool
) -> None:
    """Stores `solve(number)` as each job's result. That is NumPy's work, with a run per core."""
    progress = console.Progress(title, len(jobs), "runs", quiet)

    def run(number: int) -> None:
        if stopping.requested.is_set():
            raise PreemptedError
        began, result = time.monotonic(), solve(number)
        jobs[number].seconds = time.monotonic() - began
        with stopping.unsaved():
            jobs[number].save_outcome(True, result)
        progress.advance()

    with threadpoolctl.threadpool_limits(1, "blas"):
        backend.on_every_core(run, range(len(jobs)))
    progress.close()


class Writer:
    """Saves in a background thread. Each task holds device arrays, so only `slots` may wait."""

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
        """Raises the error of a task that failed."""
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


class _Wave:
    """The runs that are on the devices together, each in a lane of the compiled program."""

    def __init__(
        self,
        program: Program,
        jobs: Sequence[Job],
        load: Callable[[], Any],
        writer: Writer,
        progress: console.Progress,
    ) -> None:
        self.program, self.jobs, self.writer, self.progress = program, jobs, writer, progress
        self.strategy = program.strategy
        self._together = self.strategy.spans_hosts
        self._timed_until, self._burst, self._leaving = clock(), 1, False
        self.inputs = load()
        self.carry: Carry = program.init(self.inputs)
        self._resume()
        # All compiling comes before the first step, as nothing can be saved in the middle of it.
        if any(job.schedule.steps for job in jobs):
            program.compile_step(self.carry, self.inputs, self.strategy.stack([np.int32(0)]))
        program.review.compile(self.carry, self.inputs, self._due())
        program.result.compile(self.carry, self.inputs)

    def run(self, checkpoint_seconds: float, told_to_stop: Callable[[], bool]) -> None:
        if self._together:
            hosts.gather()  # until all have compiled, none has anything to lose
        self._saved = time.monotonic()
        with stopping.unsaved():
            while not all(job.done for job in self.jobs):
                ended = False
                try:
                    ended = self._train_epoch(checkpoint_seconds, told_to_stop)
                finally:
                    if not ended and not self.carry.step.is_deleted():  # by a step that failed
                        self._save_progress(leaving=True)
                if not ended:
                    return
                self._end_epoch()

    def _train_epoch(self, checkpoint_seconds: float, told_to_stop: Callable[[], bool]) -> bool:
        """Steps to the end of every run's epoch. Returns False if told to stop before that."""
        ends = [job.epoch_end for job in self.jobs]
        while left := max(end - job.step for job, end in zip(self.jobs, ends, strict=True)):
            votes = [(told_to_stop(), self._burst)]
            if self._together:  # processes that share a run must all take the same steps
                votes = hosts.gather(votes[0])
            if any(stop for stop, _ in votes):
                return False
            if time.monotonic() - self._saved >= checkpoint_seconds:
                self._save_progress()
            burst, began = votes[0][1], time.monotonic()
            steps = min(burst + -burst % self.program.steps_a_call, left)
            self._advance(steps, ends)
            fit = min(_BURST_SECONDS, checkpoint_seconds) * steps / (time.monotonic() - began)
            self._burst = max(1, min(int(fit), _BURST_GROWTH * self._burst))
        return True

    def _advance(self, steps: int, ends: Sequence[int]) -> None:
        """Advances every run by `steps`, or to the end of its epoch if that is nearer."""
        goals = [min(job.step + steps, end) for job, end in zip(self.jobs, ends, strict=True)]
        now = [job.step for job in self.jobs]
        carry = self.program.advance(self.carry, self.inputs, now, goals)
        self.carry = jax.block_until_ready(carry)
        self.progress.advance(sum(goals) - sum(now))
        for job, goal in zip(self.jobs, goals, strict=True):
            job.step = goal

    def _due(self) -> Any:
        """Whether each lane's run is still training."""
        return self.strategy.stack(np.bool_(not job.done) for job in self.jobs)

    def _resume(self) -> None:
        if not any(job.begun for job in self.jobs):
            return
        fresh, axes = self.strategy.by_team(self.carry), int(self.strategy.vectorised)
        like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[axes:], x.dtype), self.carry)

        def carry_of(lane: int, job: Job) -> Carry:
            return job.resume(like) or next(self.strategy.pull(fresh, [lane]))[lane]

        self.carry = self.strategy.stack(carry_of(*pair) for pair in enumerate(self.jobs))
        self.progress.skip(sum(job.step for job in self.jobs))

    def _save_progress(self, leaving: bool = False) -> None:
        """Hands the carry to the writer: a copy on the devices, if a step will overwrite it."""
        self._count_time()
        self._leaving = leaving
        savers = {n: job.progress_saver() for n, job in enumerate(self.jobs) if not job.done}
        if leaving:
            self._write(self.strategy.by_team(self.carry), savers)
        else:
            copy = jax.device_put(self.strategy.by_team(self.carry), may_alias=False)
            self._write(copy, savers, outdated=lambda: self._leaving)
        self._saved = time.monotonic()

    def _write(
        self,
        by_team: list[Any],
        savers: Mapping[int, Callable[[Any], None]],
        outdated: Callable[[], bool] = lambda: False,
    ) -> None:
        def save(lane: int, tree: Any) -> None:
            if not outdated():
                savers[lane](tree)

        def write() -> None:
            with concurrent.futures.ThreadPoolExecutor(storage.SAVES_AT_ONCE) as threads:
                for piece in self.strategy.pull(by_team, savers):
                    list(threads.map(save, piece, piece.values()))

        if hosts.is_first() or not self._together:
            self.writer.submit(write)
        self._timed_until = clock()

    def _count_time(self) -> None:
        """Adds the wave's whole time to each of its unfinished runs."""
        seconds = clock() - self._timed_until
        for job in self.jobs:
            job.seconds += seconds * (not job.done)

    def _end_epoch(self) -> None:
        self.carry, metrics = self.program.review(self.carry, self.inputs, self._due())
        points, savers = self.strategy.unstack(metrics), {}
        for lane, (job, point) in enumerate(zip(self.jobs, points, strict=False)):
            if job.done:
                continue
            stopped = point.pop("stop", False)
            if job.schedule.epochs:
                job.record(point)
            finite = all(map(math.isfinite, point.values()))
            if stopped or not finite or job.step >= job.schedule.steps:
                savers[lane] = functools.partial(job.save_outcome, finite)
        if savers:
            results = jax.block_until_ready(self.program.result(self.carry, self.inputs))
            self._count_time()
            self._write(self.strategy.by_team(results), savers)
        for job in (self.jobs[lane] for lane in savers):
            job.done = True
            self.progress.skip(job.schedule.steps - job.step)
            self.progress.advance()
