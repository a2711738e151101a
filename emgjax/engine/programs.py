"""A stage compiled for a wave of runs."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base import backend, precision
from emgjax.engine import sizing
from emgjax.engine.compiled import Compiled, work
from emgjax.engine.prefetch import SplitStep, sent
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.engine.strategies import Strategy, Vectorised
from emgjax.engine.transfers import tree_bytes

_LONG_STEP_VALUES = 1 << 31  # over a gigabyte of writes, even after fusion
_WASTED_STEPS = 0.04


class Carry(NamedTuple):
    state: Any
    step: Array
    totals: Metrics  # of the epoch so far


class Program:
    """The compiled functions of a stage. `build` runs while they are traced.

    Only steps may round their products. The `schedules` of all runs say how much compiling is
    worth, and how many steps one call may take.
    """

    def __init__(
        self,
        build: Callable[[dict[str, Any]], Stage],
        strategy: Strategy,
        bfloat16: bool = False,
        schedules: Sequence[Schedule] = (),
    ) -> None:
        self._build, self.strategy, self._bfloat16 = build, strategy, bfloat16
        self._schedules = schedules
        self._stage_step = jax.jit(self._untraced_step, inline=True)  # so that it is traced once
        # Both are settled when `init` is traced, which comes before all else.
        self.steps_a_call = 1
        self._split: SplitStep | None = None
        self.jitted = {
            "init": strategy.compile(self._init),
            "step": strategy.compile(self._step, donate_argnums=0),
            "review": strategy.compile(self._review, donate_argnums=0),
            "result": strategy.compile(self._result),
        }
        steps, epochs = sum(s.steps for s in schedules), sum(max(s.epochs, 1) for s in schedules)
        calls = (len(schedules), steps, epochs, len(schedules)) if schedules else [math.inf] * 4
        self.init, self.step, self.review, self.result = (
            Compiled(jitted, count / strategy.lanes, strategy.threads < backend.cores())
            for jitted, count in zip(self.jitted.values(), calls, strict=True)
        )
        self._wanted = Compiled(strategy.compile(self._wanted_by), steps / strategy.lanes)

    def shapes(self, inputs: Inputs) -> tuple[Carry, dict[str, Any]]:
        """The shapes of one run's carry and result."""
        inputs = dataclasses.replace(inputs, batch_sharding=None)
        carry = jax.eval_shape(self.one_init, inputs)
        return carry, jax.eval_shape(self._result, carry, inputs)

    def arguments(self, inputs: Inputs) -> dict[str, tuple[Any, ...]]:
        """The shapes of what each function takes, for a wave of such runs."""
        flags = np.int32(0), np.bool_(True)
        carry, inputs, until, due = self.strategy.abstract((self.shapes(inputs)[0], inputs, *flags))
        self.init.lower(inputs)
        step, review = (carry, inputs, until, self._windows), (carry, inputs, due)
        return {"init": (inputs,), "step": step, "review": review, "result": (carry, inputs)}

    def compile(self, inputs: Inputs) -> dict[str, Any]:
        """The executables for a wave of such runs, which then serve the training too."""
        return {
            name: getattr(self, name).compile(*one) for name, one in self.arguments(inputs).items()
        }

    def run_bytes(self, inputs: Inputs) -> int:
        """The device memory of one such run, besides its signal. This compiles the stage."""
        state_bytes = max(map(tree_bytes, self.shapes(inputs)))
        return sizing.run_bytes(self.strategy, self.compile(inputs).values(), inputs, state_bytes)

    def compile_step(self, carry: Carry, inputs: Inputs, until: Array) -> None:
        self.step.compile(carry, inputs, until, self._windows)
        if self._split:
            self._wanted.compile(inputs, until)

    def advance(
        self, carry: Carry, inputs: Inputs, now: Sequence[int], goals: Sequence[int]
    ) -> Carry:
        """Takes each run from the step where it is `now` to its goal. The device may lag."""
        until, steps = self.strategy.stack(map(np.int32, goals)), max(np.subtract(goals, now))
        if not self._split:
            for _ in range(0, steps, self.steps_a_call):
                carry = self.step(carry, inputs, until, [])
            return carry

        def wanted(later: int) -> Any:
            return self._wanted(inputs, self.strategy.stack(np.int32(n + later) for n in now))

        coming = wanted(0)
        for later in range(1, steps + 1):
            # Asked for before this step starts, so that the host reads the next batch during it.
            fetches, coming = coming, wanted(later)
            pairs = zip(fetches, self._windows, strict=True)
            windows = [sent(inputs.train.streamed, *pair) for pair in pairs]
            carry = self.step(carry, inputs, until, windows)
        return carry

    @property
    def _windows(self) -> list[jax.ShapeDtypeStruct]:
        """The shapes of the windows that the host sends ahead of each step."""
        if not (self._split and isinstance(self.strategy, Vectorised)):
            return []
        return [self.strategy.by_example(one) for one in self._split.windows]

    def one_init(self, inputs: Inputs) -> Carry:
        stage, step = self._build(inputs.swept), jnp.zeros((), jnp.int32)
        with precision.full():
            state = _strongly_typed(stage.init(inputs, inputs.key_for(step)))
        metrics = self._stage_step.eval_shape(state, inputs, step)[1]
        return Carry(state, step, {name: jnp.zeros(()) for name in metrics})

    def one_step(self, carry: Carry, inputs: Inputs, windows: Sequence[Array] = ()) -> Carry:
        if self._split and windows:
            state, metrics = self._split(windows, carry.state, inputs, carry.step)
        else:
            state, metrics = self._stage_step(carry.state, inputs, carry.step)
        totals = {name: total + metrics[name] for name, total in carry.totals.items()}
        return _strongly_typed(Carry(state, carry.step + 1, totals))

    def _init(self, inputs: Inputs) -> Carry:
        carry = self.one_init(inputs)
        arguments = carry.state, inputs, carry.step
        if inputs.train.streamed and self.strategy.vectorised:
            split = SplitStep(self._untraced_step, *arguments)
            self._split = split if split.windows else None
        elif backend.tuning().steps_a_call > 1:
            values = work(self._stage_step.trace(*arguments).jaxpr.jaxpr)[1]
            per_device = values * self.strategy.lanes // self.strategy.teams
            self.steps_a_call = steps_a_call(self._schedules, per_device)
        return carry

    def _wanted_by(self, inputs: Inputs, step: Array) -> Any:
        return self._split and self._split.wanted(inputs, step)

    def _untraced_step(self, state: Any, inputs: Inputs, step: Array) -> tuple[Any, Metrics]:
        with precision.mixed(self._bfloat16):
            return self._build(inputs.swept).step(state, inputs, step, inputs.key_for(step + 1))

    def _step(self, carry: Carry, inputs: Inputs, until: Array, windows: list[Array]) -> Carry:
        """One call's steps, in a `scan`, as a GPU reports back before each turn of a `while`."""

        def step(carry: Carry, _: None = None) -> tuple[Carry, None]:
            new = self.one_step(carry, inputs, windows)
            return self._only_if(carry.step < until, new, carry), None

        if self.steps_a_call == 1:
            return step(carry)[0]
        return jax.lax.scan(step, carry, length=self.steps_a_call)[0]

    @precision.full()
    def _review(self, carry: Carry, inputs: Inputs, due: Array) -> tuple[Carry, Metrics]:
        review = self._build(inputs.swept).review
        state, metrics = review(carry.state, inputs) if review else (carry.state, {})
        steps = inputs.schedule.steps_per_epoch
        means = {name: total / steps for name, total in carry.totals.items()}
        fresh = Carry(state, carry.step, jax.tree.map(jnp.zeros_like, carry.totals))
        return self._only_if(due, fresh, carry), {**means, **metrics}

    @precision.full()
    def _result(self, carry: Carry, inputs: Inputs) -> dict[str, Any]:
        stage = self._build(inputs.swept)
        return stage.conclude(carry.state, inputs) if stage.conclude else stage.result(carry.state)

    def _only_if(self, active: Array, new: Carry, old: Carry) -> Carry:
        """`new` for an active run. One at its epoch's end stays `old` while the others go on."""
        if self.strategy.vectorised or self.steps_a_call > 1:
            new = jax.tree.map(functools.partial(jnp.where, active), new, old)
        return _strongly_typed(new)


def steps_a_call(schedules: Sequence[Schedule], values: int) -> int:
    """The most steps for one call at which the last call of an epoch wastes few.

    A step that computes many `values` on a device goes alone, since a loop may copy its state.
    """
    lengths = [one.steps_per_epoch for one in schedules] or [1]
    most = 1 if values > _LONG_STEP_VALUES else backend.tuning().steps_a_call
    wasted = {n: sum(-length % n for length in lengths) for n in range(1, most + 1)}
    return max(n for n in wasted if wasted[n] <= _WASTED_STEPS * sum(lengths))


def _strongly_typed(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)
