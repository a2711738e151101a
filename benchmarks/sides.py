"""One side of a comparison, in a process of its own that keeps to the cores it is given."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks import timing
from emgjax.cli.process import with_huge_pages

SAME_ARITHMETIC = 0.02  # the share by which the two sides' multiply-adds may differ


def _late(module: str, function: str = "case") -> Callable[..., Any]:
    """PyTorch and JAX count the cores when they are imported."""
    return lambda *given: getattr(importlib.import_module(f"benchmarks.{module}"), function)(*given)


CASES = {
    "rtcan": _late("rtcan_speed"),
    "sasg_da": _late("unet_speed", "training"),
    "diffhgr": _late("diffhgr_speed"),
    "emg_adapt": _late("reptile_speed"),
    "virtual_imu": _late("two_stream_speed"),
    "sampling": _late("unet_speed", "sampling"),
}


class Side:
    """Answers each request with one line of JSON."""

    def __init__(self, name: str, budget: str, cores: Sequence[int]) -> None:
        command = [sys.executable, "-m", __name__, name, budget, *map(str, cores)]
        pipe = subprocess.PIPE
        environment = os.environ | with_huge_pages()  # as `emgjax train` has them, for both sides
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=environment
        )

    def ask(self, *request: Any) -> "Side":
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return self

    def answer(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise SystemExit("A side of the comparison failed.")
        return json.loads(line)

    def close(self) -> None:
        self._process.communicate()


def _serve(name: str, budget: str, *cores: str) -> None:
    os.sched_setaffinity(0, map(int, cores))
    import torch

    from benchmarks.cases import Style

    torch.set_num_threads(len(cores))
    case, works = CASES[name](budget), {}

    def describe() -> tuple[str, float, float]:
        return case.title, case.macs(), case.twin_macs()

    def rate(side: str, *how: Any) -> float:
        """Steps a second. A first call is not timed, as the other side has had the caches."""
        if (side, *how) not in works:
            works[side, *how] = case.ours(*how) if side == "ours" else case.twin(Style(*how))
        works[side, *how]()
        start = time.perf_counter()
        return works[side, *how]() / (time.perf_counter() - start)

    def peak(size: int = 1536) -> float:
        """Multiply-adds a second in a large float32 product, by the faster of the two libraries."""
        x = torch.ones(size, size)
        theirs = size**3 / min(timeit.repeat(lambda: x @ x, number=1, repeat=2))
        return max(timing.peak(size), theirs)

    for line in sys.stdin:
        request, *arguments = json.loads(line)
        function: Any = {"describe": describe, "rate": rate, "peak": peak}[request]
        with contextlib.redirect_stdout(sys.stderr):
            answer = function(*arguments)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
