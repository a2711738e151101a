"""A stage compiled for a wave of runs, by either strategy. Both give the same numbers."""

import dataclasses
import functools
import math
import operator
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from emgjax.errors import unknown
from emgjax.training.stage import Inputs, Metrics, Stage

_RUNS_PER_DEVICE = 16
_STRATEGIES = ("auto", "loop", "vmap")


@dataclasses.dataclass(frozen=True)
class Looped:
    """One compiled step for one run, with a run per core. On CPU this beats `vmap`."""

    threads: int
    lanes = 1
    vectorised = False

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function

    def stack(self, trees: Sequence[Any]) -> Any:
        return jax.device_put(trees[0])

    def unstack(self, tree: Any) -> list[Any]:
        return [jax.device_get(tree)]


@dataclasses.dataclass(frozen=True)
class Vectorised:
    """Runs stacked on a leading axis, which is sharded over the devices."""

    lanes: int
    mesh: Mesh
    threads = 1
    vectorised = True

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        # Under shard_map each device works on its own runs alone, with nothing to communicate.
        by_run = PartitionSpec("run")
        return jax.shard_map(
            jax.vmap(function), mesh=self.mesh, in_specs=by_run, out_specs=by_run, check_vma=False
        )

    def stack(self, trees: Sequence[Any]) -> Any:
        """Spare lanes repeat the last run, and are never read."""
        filled = [*trees, *[trees[-1]] * (self.lanes - len(trees))]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
        return jax.device_put(stacked, NamedSharding(self.mesh, PartitionSpec("run")))

    def unstack(self, tree: Any) -> list[Any]:
        stacked = jax.device_get(tree)
        return [jax.tree.map(operator.itemgetter(lane), stacked) for lane in range(self.lanes)]


Strategy = Looped | Vectorised


def choose_strategy(name: str, wave_size: int, runs: int) -> Strategy:
    """`wave_size` is the most runs in memory at once; 0 leaves it to the strategy."""
    if name not in _STRATEGIES:
        raise unknown("engine.strategy", name, _STRATEGIES)
    devices = jax.local_devices()
    if name == "loop" or (name == "auto" and len(devices) == 1 and devices[0].platform == "cpu"):
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        return Looped(threads=min(wave_size or cores, cores))
    waves = math.ceil(runs / (wave_size or _RUNS_PER_DEVICE * len(devices)))
    per_wave = math.ceil(runs / waves)
    devices = devices[:per_wave]
    lanes = per_wave + -per_wave % len(devices)
    return Vectorised(lanes, Mesh(np.array(devices), ("run",)))


class Carry(NamedTuple):
    state: Any
    step: Array
    totals: Metrics  # of the epoch so far


class Program:
    """The four compiled functions of a stage. `build` runs while they are traced."""

    def __init__(self, build: Callable[[dict[str, Any]], Stage], strategy: Strategy) -> None:
        self._build, self.strategy = build, strategy
        self._compiling = threading.local()
        self.init = self._compiled(self._init)
        self.step = self._compiled(self._step, donate_argnums=0)
        self.review = self._compiled(self._review, donate_argnums=0)
        self.result = self._compiled(self._result)

    def clock(self) -> float:
        """Seconds, which stand still while this thread compiles or waits for another that does."""
        return time.monotonic() - getattr(self._compiling, "seconds", 0.0)

    def _init(self, inputs: Inputs) -> Carry:
        stage, step = self._build(inputs.swept), jnp.zeros((), jnp.int32)
        state = stage.init(inputs, inputs.key_for(step))
        metrics = jax.eval_shape(stage.step, state, inputs, step, inputs.key_for(step))[1]
        return Carry(_strongly_typed(state), step, {name: jnp.zeros(()) for name in metrics})

    def _step(self, carry: Carry, inputs: Inputs, until: Array) -> Carry:
        stage, key = self._build(inputs.swept), inputs.key_for(carry.step + 1)
        state, metrics = stage.step(carry.state, inputs, carry.step, key)
        totals = {name: total + metrics[name] for name, total in carry.totals.items()}
        return self._only_if(carry.step < until, Carry(state, carry.step + 1, totals), carry)

    def _review(self, carry: Carry, inputs: Inputs, due: Array) -> tuple[Carry, Metrics]:
        review = self._build(inputs.swept).review
        state, metrics = review(carry.state, inputs) if review else (carry.state, {})
        steps = inputs.schedule.steps_per_epoch
        means = {name: total / steps for name, total in carry.totals.items()}
        fresh = Carry(state, carry.step, jax.tree.map(jnp.zeros_like, carry.totals))
        return self._only_if(due, fresh, carry), {**means, **metrics}

    def _result(self, carry: Carry, inputs: Inputs) -> dict[str, Any]:
        return self._build(inputs.swept).result(carry.state)

    def _only_if(self, active: Array, new: Carry, old: Carry) -> Carry:
        """Under vmap, a run that has finished its epoch waits unchanged for its neighbours."""
        if self.strategy.vectorised:
            new = jax.tree.map(functools.partial(jnp.where, active), new, old)
        return _strongly_typed(new)

    def _compiled(self, function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        jitted = jax.jit(self.strategy.compile(function), **options)
        lock = threading.Lock()
        executables: list[Callable[..., Any]] = []

        def call(*arguments: Any) -> Any:
            # One executable serves all threads and waves, and raises if a shape ever differed.
            if not executables:
                before = self.clock()
                with lock:
                    if not executables:
                        executables.append(jitted.lower(*arguments).compile())
                self._compiling.seconds = time.monotonic() - before
            return executables[0](*arguments)

        return call


def _strongly_typed(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)
