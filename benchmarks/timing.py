"""What the benchmarks share: a stopwatch that is fair on a noisy machine, and the engine's step."""

import concurrent.futures
import math
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax.data.examples import Examples, Layout
from emgjax.training.programs import Program
from emgjax.training.stage import Inputs, Schedule, Stage
from emgjax.training.strategies import Looped

CORES = len(os.sched_getaffinity(0))
_ROUNDS = 5  # after one that warms up

# Takes some steps, and says how many.
Work = Callable[[], int]


def recordings(name: str) -> Path:
    if "EMGJAX_TEST_DATA" not in os.environ:
        raise SystemExit(f"Set EMGJAX_TEST_DATA to a folder that holds {name}/.")
    return Path(os.environ["EMGJAX_TEST_DATA"]) / name


def compare(title: str, cases: Mapping[str, Work], unit: str, per_step: int = 1) -> None:
    """Prints median rates beside the first case's. Cases take turns, so noise hits all alike."""
    measured: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(1 + _ROUNDS):
        for name, work in cases.items():
            start = time.perf_counter()
            measured[name].append(work() / (time.perf_counter() - start))
    rates = [statistics.median(values[1:]) for values in measured.values()]
    print(f"\n{title}")
    for name, rate in zip(cases, rates, strict=True):
        print(f"  {name:<42}{per_step * rate:8.1f} {unit}/s {rate / rates[0]:6.2f}x", flush=True)


def random_examples(layout: Layout, count: int = 512) -> Examples:
    signal = np.random.default_rng(0).normal(size=(count + layout.samples, layout.channels))
    start = np.arange(count, dtype=np.int32)
    length, label = np.full_like(start, layout.samples), start % layout.classes
    sizes = layout.samples, layout.classes
    columns = signal.astype(np.float32), start, length, label, np.int32(count)
    return Examples(*columns, *sizes, trial=label, session=0 * label)


def libemg(*arguments: object) -> list[float]:
    """Seconds from a function of libemg_side.py, or NaN without LibEMG's environment."""
    if "LIBEMG_PYTHON" not in os.environ:
        return [math.nan, math.nan]
    script = Path(__file__).with_name("libemg_side.py")
    command = [os.environ["LIBEMG_PYTHON"], "-P", str(script), *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def beside(twin: Work, stage: Stage, examples: Examples, steps: int) -> dict[str, Work]:
    return {
        "PyTorch": twin,
        "emgjax, one run": engine_steps(stage, [examples], steps),
        "emgjax, a cohort": engine_steps(stage, [examples] * CORES, steps),
    }


def engine_steps(
    stage: Stage, runs: list[Examples], steps: int, given: dict[str, Any] | None = None
) -> Work:
    """`steps` steps of each run, with a run per core, as the engine takes them on CPU."""
    program = Program(lambda swept: stage, Looped(CORES))
    schedule, seed = Schedule(np.int32(100), np.int32(100)), np.zeros(2, np.uint32)
    inputs = [jax.device_put(Inputs(r, None, given or {}, schedule, {}, seed, False)) for r in runs]
    carries = [program.init(one) for one in inputs]

    def advance(run: int) -> None:
        for _ in range(steps):
            carries[run] = program.step(carries[run], inputs[run], np.int32(0))
        jax.block_until_ready(carries[run])

    def work() -> int:
        with concurrent.futures.ThreadPoolExecutor(CORES) as pool:
            list(pool.map(advance, range(len(runs))))
        return steps * len(runs)

    return work
