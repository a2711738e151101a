"""What the benchmarks share: a stopwatch that is fair on a noisy machine, and the engine's step."""

import concurrent.futures
import math
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax.data.examples import Examples, Layout
from emgjax.models.cost import count_macs
from emgjax.training.programs import Program
from emgjax.training.stage import Inputs, Schedule, Stage
from emgjax.training.strategies import Looped

CORES = len(os.sched_getaffinity(0))
_ROUNDS = 5

Work = Callable[[], int]  # takes some steps, and says how many
Compiler = Callable[[Any], Any]  # `torch.compile`, or nothing


class Case(NamedTuple):
    """The same work in PyTorch and in emgjax."""

    title: str
    baseline: Callable[[Compiler], Work]
    ours: Callable[[int], Work]  # for that many runs at once
    macs: int = 0  # of a step, if known


class Timing(NamedTuple):
    rate: float  # steps a second
    first_seconds: float  # what building it and the first call took beyond any other call


def recordings(name: str) -> Path:
    if "EMGJAX_TEST_DATA" not in os.environ:
        raise SystemExit(f"Set EMGJAX_TEST_DATA to a folder that holds {name}/.")
    return Path(os.environ["EMGJAX_TEST_DATA"]) / name


def measure(sides: Mapping[str, Callable[[], Work]]) -> dict[str, Timing]:
    """Medians. The sides take turns, so that noise hits all alike."""
    works, first = {}, {}
    for name, build in sides.items():
        start = time.perf_counter()
        works[name] = build()
        first[name] = works[name](), time.perf_counter() - start
    rates: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(_ROUNDS):
        for name, work in works.items():
            start = time.perf_counter()
            rates[name].append(work() / (time.perf_counter() - start))
    medians = {name: statistics.median(values) for name, values in rates.items()}
    return {
        name: Timing(medians[name], seconds - steps / medians[name])
        for name, (steps, seconds) in first.items()
    }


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


def side_by_side(function: Callable[[int], object], runs: int) -> None:
    with concurrent.futures.ThreadPoolExecutor(CORES) as pool:
        list(pool.map(function, range(runs)))


def training(
    title: str,
    baseline: Callable[[Compiler], Work],
    stage: Stage,
    examples: Examples,
    steps: int,
    given: dict[str, Any] | None = None,
) -> Case:
    """`steps` steps of a stage, with a run per core, as the engine takes them on CPU."""
    program = Program(lambda swept: stage, Looped(CORES))
    schedule, seed = Schedule(np.int32(100), np.int32(100)), np.zeros(2, np.uint32)
    inputs = jax.device_put(Inputs(examples, None, given or {}, schedule, {}, seed, False))

    def ours(runs: int) -> Work:
        carries = [program.init(inputs) for _ in range(runs)]

        def advance(run: int) -> None:
            for _ in range(steps):
                carries[run] = program.step(carries[run], inputs, np.int32(0))
            jax.block_until_ready(carries[run])

        def work() -> int:
            side_by_side(advance, runs)
            return steps * runs

        return work

    # Trials of unequal length take another branch each, so their work is not one number.
    even = bool(np.all(examples.length == examples.width))
    macs = count_macs(program.one_step, program.shapes(inputs)[0], inputs) if even else 0
    return Case(title, baseline, ours, macs)
