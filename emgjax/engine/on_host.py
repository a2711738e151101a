"""Runs a stage whose sizes depend on the signal, in NumPy, with a run on each core."""

import concurrent.futures
import time
from collections.abc import Callable, Sequence
from typing import Any

import threadpoolctl

from emgjax._base import backend, console, stopping
from emgjax._base.errors import PreemptedError
from emgjax.engine.jobs import Job


def solve_stage(name: str, jobs: Sequence[Job], solve: Callable[[int], dict[str, Any]]) -> None:
    progress = console.Progress(name, len(jobs), "runs")

    def one(number: int) -> None:
        if stopping.requested.is_set():
            raise PreemptedError
        began, result = time.monotonic(), solve(number)
        jobs[number].seconds = time.monotonic() - began
        with stopping.unsaved():
            jobs[number].save_outcome(True, result)
        progress.advance()

    threads = concurrent.futures.ThreadPoolExecutor(backend.cores())
    with threadpoolctl.threadpool_limits(1, "blas"):
        try:
            list(threads.map(one, range(len(jobs))))
        finally:
            threads.shutdown(cancel_futures=True)
    progress.close()
