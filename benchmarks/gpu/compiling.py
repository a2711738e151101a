"""What each stage at `paper` launches, writes and holds on an H100, in a wave of ten runs."""

import concurrent.futures
import queue
import time
from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.gpu import h100, jobs
from benchmarks.gpu.kernels import kernels, waits
from emgjax.engine.programs import Program
from emgjax.engine.sizing import working_bytes
from emgjax.engine.stage import Inputs
from emgjax.experiment.dry_run import PlannedStage, plan_stages
from emgjax.experiment.train import prepared

Row = dict[str, Any]


def check(name: str, stages: Sequence[str]) -> Iterator[Row]:
    """`name` is METHOD, or METHOD:TASK for a task whose data is prepared."""
    rows: queue.SimpleQueue[Row | None] = queue.SimpleQueue()
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        work = thread.submit(_compile, name, stages, rows.put)
        work.add_done_callback(lambda _: rows.put(None))
        yield from iter(rows.get, None)
        if not work.result():
            raise SystemExit(f"{name} has none of the stages {', '.join(stages)}.")


def _compile(name: str, stages: Sequence[str], report: Any) -> int:
    estimates: dict[str, int] = {}
    began = time.monotonic()

    def watch(stage: PlannedStage) -> None:
        nonlocal began
        if stage.name in estimates:
            sizes = {"estimate_gb": round(estimates[stage.name] / 1e9, 3)}
            seconds = {"compile_s": round(time.monotonic() - began)}
            report(
                {"stage": stage.name} | _described(stage.program, stage.inputs) | sizes | seconds
            )
        began = time.monotonic()

    with h100.as_the_device(), jobs.estimating(estimates, lambda s: not stages or s in stages):
        config = jobs.ten_runs(*name.split(":"))
        config.engine.update(wave_size=jobs.RUNS, device_memory_gb=h100.MEMORY_GB)
        plan_stages(config, prepared(config, None, None), watch)
    return len(estimates)


def _described(program: Program, inputs: Inputs) -> Row:
    """Kernels and bytes are those of one step or, without steps, of all the stage's work."""
    compiled = program.compile(inputs)
    own, steps = ("step", program.steps_a_call) if inputs.schedule.steps else ("init", 1)
    launched = kernels(text := compiled[own].as_text())
    peak = max(
        working_bytes(one) + one.memory_analysis().argument_size_in_bytes
        for one in compiled.values()
    )
    return {
        "passed": peak <= 1e9 * h100.MEMORY_GB,
        "runs": program.strategy.lanes,
        "steps_a_call": steps,
        "kernels": round(sum(one.launches for one in launched) / steps),
        "written_gb": round(sum(one.launches * one.written for one in launched) / steps / 1e9, 3),
        "waits": waits(text) + text.count("python_gpu_callback"),
        "peak_gb": round(peak / 1e9, 3),
    }
