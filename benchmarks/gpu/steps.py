"""A paper's step beside its PyTorch twin, and the candidates that only a card can decide between.

Each contestant has a process of its own. All compile side by side, and are then timed in turns.
Both sides keep activations in bfloat16 if the device has it, and otherwise multiply in TF32.
"""

import concurrent.futures
import contextlib
import dataclasses
import functools
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import torch

from benchmarks import emulation
from benchmarks.cases import Case, Style, Work
from benchmarks.gpu.jobs import RUNS
from benchmarks.sides import CASES, SAME_ARITHMETIC
from emgjax._base import backend

# Changes to `backend.ACCELERATOR`, and to `backend.GPU_OPTIONS`.
CANDIDATES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default": ({}, {}),
    "shifted": ({"convolution": "shifted"}, {}),
    "one step a call": ({"steps_a_call": 1}, {}),
    "autotuned": (
        {},
        {"xla_gpu_exclude_nondeterministic_ops": False, "xla_gpu_enable_triton_gemm": True},
    ),
}
_SECONDS = 1.5  # of each timing
_PAPER_BATCH = {"sasg_da": (128,)}  # which a CPU's case has smaller

Row = dict[str, Any]
Built = tuple[Work, Callable[[], object]]  # and what waits for the device


def check(name: str, rehearse: bool) -> Iterator[Row]:
    runs, bfloat16 = (2, True) if rehearse else (RUNS, backend.has_bfloat16())
    case, device = _case(name, rehearse=False), jax.devices()[0].device_kind
    excess = case.twin_macs() / case.macs() - 1
    about = {"case": case.title, "device": device, "bfloat16": bfloat16}
    yield about | {"passed": abs(excess) <= SAME_ARITHMETIC, "twin_s_excess": round(excess, 4)}

    ours: dict[Any, float] = {}
    candidates = ["default"] if backend.on_cpu() and not rehearse else CANDIDATES
    build = functools.partial(_ours, name, rehearse, bfloat16)
    for (count, candidate), row in _in_turns(
        build, [(n, c) for n in (1, runs) for c in candidates]
    ):
        ours[count, candidate] = row.get("steps_s", 0)
        passed = candidate != "default" or "steps_s" in row
        yield {"side": "emgjax", "runs": count, "style": candidate, "passed": passed} | row

    rates: dict[Style, float] = {}
    build = functools.partial(_twin, name, rehearse)
    for (style,), row in _in_turns(build, [(one,) for one in _styles(runs, bfloat16)]):
        rates[style] = row.get("steps_s", 0)
        yield {"side": "torch", "runs": style.runs, "style": _words(style)} | row
    alone = max((style for style in rates if style.runs == 1), key=rates.__getitem__)
    processes = _all_at_once(build, alone, runs)
    yield {"side": "torch", "runs": runs, "style": f"processes, {_words(alone)}"} | processes
    cohort = max(processes.get("steps_s", 0), *(r for s, r in rates.items() if s.runs > 1))
    ratios = {
        "one_run": ours[1, "default"] / rates[alone],
        "cohort": ours[runs, "default"] / cohort,
    }
    yield {key: round(ratio, 2) for key, ratio in ratios.items()}


def _case(name: str, rehearse: bool) -> Case:
    return CASES[name]("smoke") if rehearse else CASES[name]("paper", *_PAPER_BATCH.get(name, ()))


def _styles(runs: int, autocast: bool) -> list[Style]:
    """Without CUDA graphs too, in case a step cannot be captured."""
    has_graphs = torch.cuda.is_available()
    layouts = [(False, 1), (True, 1), (False, runs)]  # vmap keeps no layout
    ways = dict.fromkeys([(False, has_graphs), (True, has_graphs), (True, False)])
    return [Style(last, *way, autocast, count) for last, count in layouts for way in ways]


def _words(style: Style) -> str:
    words = {"channels last": style.channels_last, "compiled": style.compiled}
    words |= {"CUDA graph": style.graphed, "vmap": style.runs > 1}
    return ", ".join(word for word, holds in words.items() if holds) or "eager"


def _ours(name: str, rehearse: bool, bfloat16: bool, runs: int, candidate: str) -> Built:
    tuning, options = CANDIDATES[candidate]
    backend.ACCELERATOR = dataclasses.replace(backend.ACCELERATOR, **tuning)
    backend.GPU_OPTIONS |= options
    with emulation.tuning() if rehearse else contextlib.nullcontext():
        (work := _case(name, rehearse).ours(runs, bfloat16))()
    return work, tuple


def _twin(name: str, rehearse: bool, style: Style) -> Built:
    jax.config.update("jax_platforms", "cpu")
    torch.set_float32_matmul_precision("high")
    torch.backends.cudnn.benchmark = True
    has_card = torch.cuda.is_available()
    with torch.device("cuda" if has_card else "cpu"):
        work = _case(name, rehearse).twin(style)
    if style.graphed:
        work = _graphed(work)
    work()
    return lambda: style.runs * work(), torch.cuda.synchronize if has_card else tuple


def _graphed(work: Work) -> Work:
    """Capturing takes a warm start on a stream of its own."""
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        for _ in range(3):
            work()
    torch.cuda.synchronize()
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        steps = work()

    def replay() -> int:
        graph.replay()
        return steps

    return replay


_built: list[Built] = []  # in a contestant's process


def _build(build: Callable[..., Built], *arguments: Any) -> None:
    _built.append(build(*arguments))


def _timed() -> float:
    """Steps a second. The calls double, so that waiting for the device comes rarely."""
    (work, wait), steps, calls = _built[0], 0, 1
    wait()
    began = time.perf_counter()
    while (seconds := time.perf_counter() - began) < _SECONDS:
        steps += sum(work() for _ in range(calls))
        wait()
        calls *= 2
    return steps / seconds


@contextlib.contextmanager
def _contestants(build: Callable[..., Built], each: list[Any]) -> Iterator[Mapping[Any, Any]]:
    """Each one's process, and the error that its building ended in or None."""
    with contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = [
            stack.enter_context(concurrent.futures.ProcessPoolExecutor(1, spawn)) for _ in each
        ]
        building = [pool.submit(_build, build, *own) for pool, own in zip(pools, each, strict=True)]
        yield {pool: one.exception() for pool, one in zip(pools, building, strict=True)}


def _in_turns(build: Callable[..., Built], each: list[Any]) -> Iterator[tuple[Any, Row]]:
    at_once = len(os.sched_getaffinity(0))
    for some in (each[first : first + at_once] for first in range(0, len(each), at_once)):
        with _contestants(build, some) as built:
            for own, (pool, error) in zip(some, built.items(), strict=True):
                yield own, _failed(error) or {"steps_s": round(pool.submit(_timed).result(), 2)}


def _all_at_once(build: Callable[..., Built], style: Style, count: int) -> Row:
    with _contestants(build, [(style,)] * count) as built:
        if error := next(filter(None, built.values()), None):
            return _failed(error)
        timings = [pool.submit(_timed) for pool in built]
        return {"steps_s": round(sum(one.result() for one in timings), 2)}


def _failed(error: BaseException | None) -> Row:
    return {"problem": repr(error)[:300]} if error else {}
