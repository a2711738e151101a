"""The one training loop. It takes a wave of runs through a stage, epoch by epoch."""

import concurrent.futures
import functools
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import jax
import numpy as np

from emgjax._base import console, stopping
from emgjax._base.errors import PreemptedError
from emgjax.engine import hosts, storage
from emgjax.engine.compiled import clock
from emgjax.engine.jobs import Job, Writer
from emgjax.engine.programs import Carry, Program

_BURST_SECONDS = 0.5  # of steps, between two looks at the clock and for a request to stop
_BURST_GROWTH = 8


class Waves(Protocol):
    """What the loop needs of a `Feed`."""

    @property
    def waves(self) -> list[range]: ...

    def load(self, wave: int) -> Any: ...


def run_stage(
    title: str,
    program: Program,
    feed: Waves,
    jobs: Sequence[Job],
    checkpoint_seconds: float,
    quiet: bool = False,
) -> None:
    """Runs the jobs in waves. On an error or Ctrl-C, waves under way save their progress first."""
    runs = f"{len(jobs)} run{'s' * (len(jobs) > 1)}"
    # Each job counts one more than its steps, for the work before and after them.
    total = sum(job.schedule.steps + 1 for job in jobs)
    progress = console.Progress(f"{title} ({runs})", total, "steps", quiet)
    stop, writer = threading.Event(), Writer(program.strategy.threads + 1)
    storage.get_ready(len(jobs))

    def told_to_stop() -> bool:
        writer.check()
        return stop.is_set() or stopping.requested.is_set()

    def run_wave(number: int, lanes: range) -> None:
        if not told_to_stop():
            load = functools.partial(feed.load, number)
            wave = _Wave(program, [jobs[lane] for lane in lanes], load, writer, progress)
            wave.run(checkpoint_seconds, told_to_stop)

    threads = concurrent.futures.ThreadPoolExecutor(program.strategy.threads)
    try:
        waves = [threads.submit(run_wave, *wave) for wave in enumerate(feed.waves)]
        for wave in concurrent.futures.as_completed(waves):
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


class _Wave:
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
            program.compile_step(self.carry, self.inputs, self._each(np.int32, [0] * len(jobs)))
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
                    ended = self._to_the_epoch_s_end(checkpoint_seconds, told_to_stop)
                finally:
                    if not ended and not self.carry.step.is_deleted():  # by a step that failed
                        self._save_progress(leaving=True)
                if not ended:
                    return
                self._end_epoch()

    def _to_the_epoch_s_end(
        self, checkpoint_seconds: float, told_to_stop: Callable[[], bool]
    ) -> bool:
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
        """Every run takes that many steps, or as many as its epoch has left."""
        goals = [min(job.step + steps, end) for job, end in zip(self.jobs, ends, strict=True)]
        now = [job.step for job in self.jobs]
        carry = self.program.advance(self.carry, self.inputs, now, goals)
        self.carry = jax.block_until_ready(carry)
        self.progress.advance(sum(goals) - sum(now))
        for job, goal in zip(self.jobs, goals, strict=True):
            job.step = goal

    def _each(self, kind: Callable[[Any], Any], values: Sequence[Any]) -> Any:
        return self.strategy.stack(map(kind, values))

    def _due(self) -> Any:
        return self._each(np.bool_, [not job.done for job in self.jobs])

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
        """The next step overwrites the carry, so the writer gets a copy on the devices."""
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
        """Runs that share a wave each count its whole time."""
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
