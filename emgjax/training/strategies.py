"""How a wave of runs lies on the devices. All ways give the same numbers, up to rounding."""

import dataclasses
import math
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from emgjax.errors import InputError, unknown
from emgjax.training import hosts

_RUNS_PER_DEVICE = {"cpu": 16, "other": 64}
_USABLE_MEMORY = 0.7
_STRATEGIES = ("auto", "loop", "vmap")


@dataclasses.dataclass(frozen=True)
class Looped:
    """One compiled step for one run, with a run per core. On CPU this beats `vmap`."""

    threads: int
    lanes = 1
    vectorised = spans_hosts = False
    batch_sharding = None

    def compile(self, function: Callable[..., Any], **options: Any) -> Any:
        return jax.jit(function, **options)

    def stack(self, trees: Sequence[Any]) -> Any:
        return jax.device_put(trees[0], jax.local_devices()[0])

    def unstack(self, tree: Any) -> list[Any]:
        return [jax.device_get(tree)]

    def abstract(self, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


@dataclasses.dataclass(frozen=True)
class Vectorised:
    """Runs stacked on a leading axis, on a mesh whose second axis splits each run's batches."""

    lanes: int
    mesh: Mesh
    threads = 1
    vectorised = True

    @property
    def spans_hosts(self) -> bool:
        return self.mesh.is_multi_process

    @property
    def batch_sharding(self) -> NamedSharding | None:
        split = self.mesh.shape["batch"] > 1
        return NamedSharding(self.mesh, PartitionSpec("batch")) if split else None

    def compile(self, function: Callable[..., Any], **options: Any) -> Any:
        by_run = PartitionSpec("run")
        if self.batch_sharding:  # the compiler then sums gradients and statistics over the devices
            mapped = jax.vmap(function, spmd_axis_name="run")
            return jax.jit(mapped, out_shardings=NamedSharding(self.mesh, by_run), **options)
        # Under shard_map each device works on its own runs alone, with nothing to communicate.
        specs = {"in_specs": by_run, "out_specs": by_run, "check_vma": False}
        return jax.jit(jax.shard_map(jax.vmap(function), mesh=self.mesh, **specs), **options)  # type: ignore[call-overload]

    def stack(self, trees: Sequence[Any]) -> Any:
        """Spare lanes repeat the last run, and are never read."""
        filled = [*trees, *[trees[-1]] * (self.lanes - len(trees))]
        sharding = NamedSharding(self.mesh, PartitionSpec("run"))

        def placed(*leaves: Any) -> jax.Array:
            stacked = np.stack(leaves)
            return jax.make_array_from_callback(stacked.shape, sharding, stacked.__getitem__)

        return jax.tree.map(placed, *filled)

    def unstack(self, tree: Any) -> list[Any]:
        stacked = jax.device_get(tree)
        return [jax.tree.map(operator.itemgetter(lane), stacked) for lane in range(self.lanes)]

    def abstract(self, tree: Any) -> Any:
        sharding = NamedSharding(self.mesh, PartitionSpec("run"))
        return jax.tree.map(
            lambda one: jax.ShapeDtypeStruct(
                (self.lanes, *one.shape), one.dtype, sharding=sharding
            ),
            tree,
        )


Strategy = Looped | Vectorised


def choose_strategy(
    engine: ConfigDict, runs: int, pooled: bool = False, run_bytes: Callable[[], int] | None = None
) -> Strategy:
    """For `runs` in all processes together. `run_bytes` is only asked where memory is known."""
    if engine.strategy not in _STRATEGIES:
        raise unknown("engine.strategy", engine.strategy, _STRATEGIES)
    devices, team = jax.local_devices(), _team(engine.mesh, runs, pooled)
    if team > len(devices):
        return Vectorised(1, Mesh(np.array(jax.devices())[None], ("run", "batch")))
    alone = engine.strategy == "auto" and len(devices) == 1 and devices[0].platform == "cpu"
    most = _RUNS_PER_DEVICE.get(devices[0].platform, _RUNS_PER_DEVICE["other"])
    if run_bytes and not engine.wave_size and (memory := _memory(engine, devices[0])):
        most = max(1, min(most, int(_USABLE_MEMORY * memory / run_bytes())))
    if engine.strategy == "loop" or alone:
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        return Looped(threads=min(engine.wave_size or most, cores))
    own, teams = math.ceil(runs / hosts.count()), len(devices) // team
    per_wave = math.ceil(own / math.ceil(own / (engine.wave_size or most * teams)))
    teams = min(teams, per_wave)
    grid = np.array(devices[: teams * team]).reshape(teams, team)
    return Vectorised(per_wave + -per_wave % teams, Mesh(grid, ("run", "batch")))


def _team(mesh: str, runs: int, pooled: bool) -> int:
    """How many devices share one run. Left to choose, only a pooled run gets several."""
    local, total = jax.local_device_count(), jax.device_count()
    if mesh == "auto":
        return local if pooled and runs <= hosts.count() else 1
    sizes = [int(size) if size.isdecimal() else 0 for size in mesh.lower().split("x")]
    if len(sizes) != 2 or math.prod(sizes) != total or (local % sizes[1] and sizes[0] > 1):
        raise InputError(
            f"The mesh {mesh!r} does not fit {total} devices with {local} in each process. Write "
            f"RUNSxBATCH, such as {total}x1, where BATCH divides {local} or RUNS is 1."
        )
    return sizes[1]


def _memory(engine: ConfigDict, device: Any) -> float:
    return 1e9 * engine.device_memory_gb or (device.memory_stats() or {}).get("bytes_limit", 0)
