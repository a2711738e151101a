"""How a wave of runs lies on the devices. All ways give the same numbers, up to rounding.

A team is the devices that share the same runs. It is one device, unless batches are split.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from emgjax._base import backend
from emgjax._base.errors import InputError, unknown
from emgjax.engine import hosts, transfers

T = TypeVar("T")

_STRATEGIES = ("auto", "loop", "vmap")
_PIECES = 16  # in the host's budget. Several are under way, and each may be copied once.


@dataclasses.dataclass(frozen=True)
class Looped:
    """One compiled step for one run, with a run per core. On CPU this beats `vmap`."""

    threads: int
    room: float = math.inf  # the bytes that go to or from a device at once
    lanes = teams = 1
    vectorised = spans_hosts = False
    batch_sharding = None

    def compile(self, function: Callable[..., Any], **options: Any) -> Any:
        return jax.jit(function, **options)

    def spread(self, rows: int, pieces_of: Callable[[int], Iterable[Any]]) -> Any:
        return transfers.filled(jax.local_devices()[:1], rows, pieces_of(0))[0]

    def stack(self, trees: Iterable[Any]) -> Any:
        return jax.device_put(next(iter(trees)), jax.local_devices()[0])

    def unstack(self, tree: Any) -> list[Any]:
        return [jax.device_get(tree)]

    def by_team(self, tree: Any) -> list[Any]:
        return [tree]

    def pull(self, by_team: list[Any], lanes: Collection[int]) -> Iterator[dict[int, Any]]:
        yield dict.fromkeys(lanes, jax.device_get(by_team[0]))

    def abstract(self, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


@dataclasses.dataclass(frozen=True)
class Vectorised:
    """Runs stacked on a leading axis, on a mesh whose second axis splits each run's batches.

    A `signal` is not stacked. Each team has one for all its runs, and those lie end to end.
    """

    lanes: int
    mesh: Mesh
    room: float = math.inf
    threads = 1
    vectorised = True

    @property
    def teams(self) -> int:
        return self.mesh.shape["run"]

    @property
    def spans_hosts(self) -> bool:
        return self.mesh.is_multi_process

    @property
    def batch_sharding(self) -> NamedSharding | None:
        split = self.mesh.shape["batch"] > 1
        return NamedSharding(self.mesh, PartitionSpec("batch")) if split else None

    @property
    def _by_run(self) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec("run"))

    def compile(self, function: Callable[..., Any], **options: Any) -> Any:
        @functools.wraps(function)
        def team(*arguments: Any) -> Any:
            axes = jax.tree.map_with_path(lambda at, _: None if is_signal(at) else 0, arguments)
            return jax.vmap(function, axes)(*arguments)

        @functools.wraps(function)
        def teams(*arguments: Any) -> Any:
            split = jax.tree.map(lambda x: x.reshape(self.teams, -1, *x.shape[1:]), arguments)
            results = jax.vmap(team, spmd_axis_name="run")(*split)
            return jax.tree.map(lambda x: x.reshape(self.lanes, *x.shape[2:]), results)

        if self.batch_sharding:  # the compiler then sums gradients and statistics over the devices
            return jax.jit(teams, out_shardings=self._by_run, **options)
        # Under shard_map each device works on its own runs alone, with nothing to communicate.
        specs = {"in_specs": self._by_run.spec, "out_specs": self._by_run.spec, "check_vma": False}
        return jax.jit(jax.shard_map(team, mesh=self.mesh, **specs), **options)  # type: ignore[call-overload]

    def spread(self, rows: int, pieces_of: Callable[[int], Iterable[Any]]) -> Any:
        """An array in which each team holds `rows` rows, which `pieces_of(team)` gives in turn."""
        here, shards = set(jax.local_devices()), []
        for team, devices in enumerate(self.mesh.devices):
            shards += transfers.filled([d for d in devices if d in here], rows, pieces_of(team))

        def joined(*parts: jax.Array) -> jax.Array:
            shape = (self.teams * rows, *parts[0].shape[1:])
            return jax.make_array_from_single_device_arrays(shape, self._by_run, list(parts))

        return jax.tree.map(joined, *shards)

    def stack(self, trees: Iterable[Any]) -> Any:
        """The runs' trees on the devices, a lane each. Spare lanes repeat the last run."""
        endless, rows = _repeating_the_last(trees), self.lanes // self.teams
        return self.spread(
            rows, lambda _: transfers.stacked(itertools.islice(endless, rows), self.room)
        )

    def by_example(self, like: Any) -> jax.ShapeDtypeStruct:
        """The shape and sharding of a wave's batches, where each run has one `like` this."""
        split = None if like.shape[0] % self.mesh.shape["batch"] else "batch"
        sharding = NamedSharding(self.mesh, PartitionSpec("run", split))
        return jax.ShapeDtypeStruct((self.lanes, *like.shape), like.dtype, sharding=sharding)

    def unstack(self, tree: Any) -> list[Any]:
        stacked = jax.device_get(tree)
        return [jax.tree.map(operator.itemgetter(lane), stacked) for lane in range(self.lanes)]

    def by_team(self, tree: Any) -> list[Any]:
        """Each team's lanes, on one of its devices."""

        def shard(leaf: jax.Array, team: int) -> jax.Array:
            own = set(self.mesh.devices[team])
            return next(one.data for one in leaf.addressable_shards if one.device in own)

        return [jax.tree.map(lambda leaf, t=t: shard(leaf, t), tree) for t in range(self.teams)]

    def pull(self, by_team: list[Any], lanes: Collection[int]) -> Iterator[dict[int, Any]]:
        """Copies the `lanes` to the host, as many at a time as it has room for."""
        rows = self.lanes // self.teams
        for team, tree in enumerate(by_team):
            own = [lane % rows for lane in lanes if lane // rows == team]
            for piece in transfers.pulled(tree, own, self.room):
                yield {team * rows + row: one for row, one in piece.items()}

    def abstract(self, tree: Any) -> Any:
        def of(path: Any, one: Any) -> jax.ShapeDtypeStruct:
            shape = (self.lanes, *one.shape)
            if is_signal(path):
                shape = (self.teams * one.shape[0], *one.shape[1:])
            return jax.ShapeDtypeStruct(shape, one.dtype, sharding=self._by_run)

        return jax.tree.map_with_path(of, tree)


Strategy = Looped | Vectorised


def strategies(engine: ConfigDict, runs: int, team: int, wave_size: int) -> Iterator[Strategy]:
    """The strategies to try for one process's `runs`: fullest waves first, or `wave_size`."""
    if engine.strategy not in _STRATEGIES:
        raise unknown("engine.strategy", engine.strategy, _STRATEGIES)
    devices, room = jax.local_devices(), 1e9 * engine.host_memory_gb / _PIECES
    if team > len(devices):
        yield Vectorised(1, Mesh(np.array(jax.devices())[None], ("run", "batch")), room)
        return
    most = backend.tuning().runs_per_device
    alone = engine.strategy == "auto" and len(devices) == 1 and backend.tuning().run_per_core
    if engine.strategy == "loop" or alone:
        threads = min(wave_size or most, backend.cores(), runs)
        fewest = threads if wave_size else 1
        yield from (Looped(count, room) for count in range(threads, fewest - 1, -1))
        return
    teams = len(devices) // team
    sizes = [wave_size] if wave_size else range(most * teams, 0, -teams)
    for per_wave in dict.fromkeys(math.ceil(runs / math.ceil(runs / size)) for size in sizes):
        used = min(teams, per_wave)
        grid = np.array(devices[: used * team]).reshape(used, team)
        yield Vectorised(per_wave + -per_wave % used, Mesh(grid, ("run", "batch")), room)


def team_size(mesh: str, runs: int, pooled: bool) -> int:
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


def in_waves(items: Sequence[T], lanes: int) -> list[Sequence[T]]:
    return [items[first : first + lanes] for first in range(0, len(items), lanes)]


def is_signal(path: tuple[Any, ...]) -> bool:
    """Whether a pytree path leads to `Examples.signal`, which the runs of a team share."""
    return bool(path) and path[-1] == jax.tree_util.GetAttrKey("signal")


def _repeating_the_last(trees: Iterable[Any]) -> Iterator[Any]:
    tree = None
    for tree in trees:
        yield tree
    yield from itertools.repeat(tree)
