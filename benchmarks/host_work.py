"""How long the devices wait for the host, and how much memory that takes.

python -m benchmarks.host_work [small] [wave] [pool]

The last two simulate five subjects of Hyser's shape, which takes 10 GB of temporary disk.
"""

import collections
import concurrent.futures
import contextlib
import functools
import hashlib
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax

import emgjax
from emgjax.cli.process import with_huge_pages
from emgjax.configs.tasks import TASKS
from emgjax.data.records.dataset import Dataset
from emgjax.engine import loop
from emgjax.engine.cohort import Cohort
from emgjax.engine.compiled import Compiled
from emgjax.engine.loop import Writer
from emgjax.engine.sizing import working_bytes
from emgjax.experiment.plan import make_plan
from emgjax.methods.classification import classification

_SHAPE = {"subjects": 5, "gestures": 34, "channels": 256, "grids": 4, "grid_rows": 8}
_OPTIONS = {**_SHAPE, "rate_hz": 2048.0, "trial_ms": 1110.0, "imu_channels": 0}
_HYSER = {f"task.options.{key}": value for key, value in _OPTIONS.items()}
_HYSER |= {"task.window_ms": 62.5, "protocol.shots": 0}


class Stopwatch:
    """For jobs under `vmap`, in which one thread calls the compiled functions."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = collections.defaultdict(float)
        self.before_first_step: dict[str, float] = {}
        self.stalls: list[float] = []
        self.writes: list[float] = []
        self.device_bytes = 0
        self._stage, self._began = "", 0.0

    def _host_clock(self) -> float:
        return time.monotonic() - self.seconds["compiling"] - self.seconds["compiled"]

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        fit, compile_once, save = Cohort.fit, Compiled.compile, loop._Wave._save_progress

        def fitting(cohort: Cohort, name: str, *given: Any, **parts: Any) -> Any:
            self._stage, self._began = name, self._host_clock()
            return fit(cohort, name, *given, **parts)

        def compiling(compiled: Compiled, *arguments: Any) -> Any:
            return self._timed("compiling", lambda: compile_once(compiled, *arguments))

        def calling(compiled: Compiled, *arguments: Any) -> Any:
            executable = compiled.compile(*arguments)
            if compiled._jitted.__name__ == "_step" and self._stage not in self.before_first_step:
                self.before_first_step[self._stage] = self._host_clock() - self._began
            held = sum({a.unsafe_buffer_pointer(): a.nbytes for a in jax.live_arrays()}.values())
            self.device_bytes = max(self.device_bytes, held + working_bytes(executable))
            return self._timed("compiled", lambda: jax.block_until_ready(executable(*arguments)))

        def saving(wave: Any, leaving: bool = False) -> None:
            began = time.monotonic()
            save(wave, leaving)
            # The next step cannot overwrite the carry until it is copied.
            wave.carry = jax.block_until_ready(_touched(wave.carry))
            self.stalls.append(time.monotonic() - began)

        def writing(writer: Writer, *task: Any, do: Any = Writer._do) -> None:
            began = time.monotonic()
            do(writer, *task)
            self.writes.append(time.monotonic() - began)

        with (
            mock.patch.object(Writer, "_do", writing),
            mock.patch.object(Cohort, "fit", fitting),
            mock.patch.multiple(Compiled, compile=compiling, __call__=calling),
            mock.patch.object(loop._Wave, "_save_progress", saving),
        ):
            began = time.monotonic()
            yield
            self.seconds["all"] = time.monotonic() - began

    def _timed(self, name: str, work: Callable[[], Any]) -> Any:
        began, result = time.monotonic(), work()
        self.seconds[name] += time.monotonic() - began
        return result

    def report(self, title: str) -> None:
        every, compiled, compiling = (self.seconds[key] for key in ("all", "compiled", "compiling"))
        print(f"{title}: {every:.0f} s, of which {1 - compiled / every:.0%} outside compiled code")
        print(
            f"  compiling {compiling:.0f} s, other host work {every - compiled - compiling:.0f} s"
        )
        for stage, seconds in self.before_first_step.items():
            print(f"  host work before the first step of {stage}: {seconds:.1f} s")
        if self.stalls:
            print(f"  longest stall of {len(self.stalls)} checkpoints: {max(self.stalls):.2f} s")
            print(f"  writing one takes up to {max(self.writes):.1f} s in the background")
        memory = f"{_peak_gb():.2f} GB, with the CPU device's {self.device_bytes / 1e9:.2f} GB"
        print(f"  the process peaks at {memory}", flush=True)


_touched = jax.jit(lambda tree: tree, donate_argnums=0)


def _peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def job(title: str, name: str, settings: dict[str, Any], folder: Path) -> None:
    config = emgjax.load_config(name, settings | {"engine.strategy": "vmap"})
    emgjax.prepare("simulated", options=config.task.options, data_dir=folder)
    with (stopwatch := Stopwatch()).watching():
        emgjax.train(config, folder / title, data_dir=folder)
    stopwatch.report(title)


def wave(folder: Path) -> None:
    """Each repetition is left out in turn, as in `hyser_intrasession`, with Hyser's filters.

    The networks have their paper's size. Batches and windows are few, so that a CPU gets through.
    The steps are about two of the paper's epochs, of which it takes up to 200.
    """
    chain = vars(TASKS["hyser_intrasession"].preprocess)
    settings = _HYSER | {f"preprocess.{key}": value for key, value in chain.items()}
    settings |= {"protocol.across": "repetitions", "protocol.test_repetitions": (1, 2, 3, 4, 5, 6)}
    settings |= {"protocol.validation_repetitions": (), "arms": "ae_only"}
    settings |= {"task.step_ms": 1000, "task.train_step_ms": 1000}
    settings |= {"engine.wave_size": 60, "engine.checkpoint_seconds": 60}
    settings |= {"engine.device_memory_gb": 20}  # so that it is measured first, as on a card
    for stage in ("joint", "classifier"):
        settings |= {f"{stage}.epochs": 2, f"{stage}.steps_per_epoch": 250}
        settings |= {f"{stage}.batch_size": 2}
    job("60 runs of Hyser's shape", "diffhgr:simulated", settings, folder)


def pool(folder: Path, share: float) -> None:
    """One run on everyone's trials, with a budget of that share of them for device and host."""
    settings = _HYSER | {"protocol.across": "trials", "engine.strategy": "vmap"}
    settings |= {"classifier.epochs": 1, "classifier.steps_per_epoch": 300}
    config = emgjax.load_config(
        "supervised:simulated:cpu", settings | {"classifier.batch_size": 64}
    )
    dataset = Dataset(emgjax.prepare("simulated", options=config.task.options, data_dir=folder))
    plan = make_plan(config, dataset)
    gb = sum(plan.loader.length(t) for fold in plan.folds for t in fold.train) * 4 * 256 / 1e9
    config.engine.device_memory_gb, config.engine.host_memory_gb = share * gb, min(share * gb, 1)
    plan, workdir = make_plan(config, dataset), folder / f"pool{share}"
    context = {"folds": plan.folds, "loader": plan.loader}
    cohort, idle = Cohort.of(plan.chosen, config, workdir, **context).pooled(), _peak_gb()
    with (stopwatch := Stopwatch()).watching():
        fitted = cohort.fit("pool", classification, config.classifier)
    stopwatch.report(f"A pool of {gb:.2f} GB on a device with {share * gb:.2f} GB")
    weights = b"".join(leaf.tobytes() for leaf in jax.tree.leaves(fitted.load(cohort.runs[0])))
    print(f"  it held {idle:.2f} GB before training; weights {hashlib.md5(weights).hexdigest()}")


def main() -> None:
    parts = sys.argv[1:] or ["small", "wave", "pool"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        prepare = functools.partial(emgjax.prepare, "simulated", options=_OPTIONS, data_dir=folder)
        small = "4 runs of the budget cpu", "supervised:simulated:cpu"
        work: dict[str, list[Any]] = {
            "small": [functools.partial(job, *small, {}, folder)],
            "wave": [prepare, functools.partial(wave, folder)],
            "pool": [prepare, *(functools.partial(pool, folder, share) for share in (2, 0.1))],
        }
        if set(parts) - set(work):
            raise SystemExit(__doc__)
        # Each has a process of its own, and so its own peak.
        os.environ |= with_huge_pages()  # as `emgjax train` has them
        fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
        with concurrent.futures.ProcessPoolExecutor(1, **fresh) as processes:  # type: ignore[call-overload]
            for part in parts:
                for step in work[part]:
                    processes.submit(step).result()


if __name__ == "__main__":
    main()
