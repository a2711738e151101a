"""Ten runs at `paper` for a few epochs: how long the card waits, its memory, the model in use."""

import collections
import contextlib
import math
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import emgjax
from benchmarks import emulation
from benchmarks.gpu import jobs
from emgjax.configs.leaves import leaves
from emgjax.engine import loop
from emgjax.engine.compiled import Compiled
from emgjax.experiment.generators import Drawer
from emgjax.methods import METHODS
from emgjax.model import network

_EPOCHS = 3
_SHORTER: dict[str, dict[str, Any]] = {
    "sasg_da": {"sampling.ratio": 0.05},
    "diffhgr": {"arms": ("diffhgr",)},
    "virtual_imu": {"arms": ("virtual_imu",)},
}


def check(method: str, rehearse: bool) -> Iterator[dict[str, Any]]:
    config = jobs.ten_runs(method, budget="smoke" if rehearse else "paper")
    epochs = {key: min(n, _EPOCHS) for key, n in leaves(config) if key.endswith(".epochs")}
    config.update_from_flattened_dict(epochs | _SHORTER[method] | {"protocol.shots": (0,)})
    config.seeds = config.seeds[:2] if rehearse else config.seeds
    emgjax.prepare("simulated", options=config.task.options)
    estimates, seconds = dict[str, int](), collections.defaultdict[str, float](float)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if rehearse:
            stack.enter_context(emulation.tuning())
        with (
            jobs.estimating(estimates),
            _timing(seconds, "compiling", Compiled, "compile"),
            _timing(seconds, "working", loop._Wave, "_advance"),
            _timing(seconds, "working", loop._Wave, "_end_epoch"),
        ):
            whole = timeit.timeit(lambda: emgjax.train(config, folder / "run"), number=1)
        yield {
            "device": jax.devices()[0].device_kind,
            "job_s": round(whole, 1),
            **{f"{name}_s": round(value, 1) for name, value in seconds.items()},
            "waiting_share": round(1 - seconds["working"] / whole, 2),
        }
        peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
        yield {"peak_gb": peak and peak / 1e9, "estimate_gb": max(estimates.values()) / 1e9}
        if METHODS[method].sampler:
            yield {"windows_s": round(_sampling(folder, 8 if rehearse else 512), 1)}
        yield {"decision_ms": _decisions(folder / "run")}


def _timing(seconds: dict[str, float], kind: str, owner: type, name: str) -> Any:
    """For a method that returns once the device is done."""
    function = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        began, result = time.monotonic(), function(*arguments)
        seconds[kind] += time.monotonic() - began
        return result

    return mock.patch.object(owner, name, timed)


def _sampling(folder: Path, batch: int) -> float:
    """Windows a second, in the calls after the one that compiles."""
    calls: list[tuple[int, float]] = []
    draw = Drawer.draw

    def timed(drawer: Drawer, *arguments: Any) -> Any:
        made = draw(drawer, *arguments)
        calls.append((len(made), timeit.timeit(lambda: draw(drawer, *arguments), number=1)))
        return made

    with mock.patch.object(Drawer, "draw", timed):
        emgjax.sample(folder / "run", 2 * batch, folder / "windows.npz", batch_size=batch)
    return sum(count for count, _ in calls) / sum(seconds for _, seconds in calls)


def _decisions(workdir: Path) -> dict[str, Any]:
    """Milliseconds for one, on the CPU and on the device, and which of them a stream chooses."""
    found: dict[str, Any] = {
        "chosen": "cpu" if emgjax.Stream(workdir).model.network.device() else "device"
    }
    for where, macs in {"cpu": math.inf, "device": 0}.items():
        with mock.patch.object(network, "_ACCELERATED_MACS", macs):
            stream = emgjax.Stream(workdir)
        signal = np.random.default_rng(0).normal(size=(4000, stream.channels))
        began, count = time.perf_counter(), len(stream.push(signal))
        found[where] = round(1e3 * (time.perf_counter() - began) / count, 3)
    return found
