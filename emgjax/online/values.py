"""From one window after another to a regressor's smoothed values."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base import precision
from emgjax.model import guard
from emgjax.model.framing import Frame, Grid
from emgjax.model.model import Model
from emgjax.model.network import on_device
from emgjax.online.decisions import Decoding, cause_of, gap
from emgjax.online.inference import Arrays, arrays_of
from emgjax.signal import running

_SETTLING_MS = 400


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What a regressor makes of the signal up to a window's end.

    Attributes:
        time_s: That end, from the signal's start.
        values: Each target's value by its name, or None on a fault.
        fault: None, or why the signal gives no values, as in `flat: emg3`.
    """

    time_s: float
    values: dict[str, float] | None = dataclasses.field(hash=False)
    fault: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileEstimate(Estimate):
    file: str


@dataclasses.dataclass(frozen=True)
class Smoother:
    """One step of a regressor, as a pure function that streams and exports share.

    Its state is the running RMS values up to the window's start, and the smoothed outputs. A fault
    clears both, so that no faulty sample shapes a later value. It lasts until the filters have
    settled, and `waiting` has the steps to go, the fault and its channel.
    """

    outputs: Callable[[Any, Array, Array], Array]
    grid: Grid
    memory_ms: tuple[int, ...]
    kept: float  # the share of the smoothed values that a step keeps
    start: dict[str, np.ndarray]

    @classmethod
    def of(cls, model: Model, decoding: Decoding, grid: Grid, cached: bool = True) -> "Smoother":
        network, memory_ms = model.network, model.memory_ms
        smooth_ms = decoding.smoothing_ms(model)
        start = {"smoothed": (len(model.targets) + 1,), "waiting": (3,)}
        columns = network.layout.electrodes * grid.chain.views
        shapes = start | ({"memory": (len(memory_ms), columns + 1)} if memory_ms else {})
        return cls(
            network.cached_logits if cached else network.logits,
            grid,
            memory_ms,
            math.exp(-grid.step_ms / smooth_ms) if smooth_ms else 0.0,
            {name: np.zeros(shape, np.float32) for name, shape in shapes.items()},
        )

    @precision.full()
    def __call__(
        self, arrays: Arrays, state: dict[str, Any], window: Array, raw: Array
    ) -> tuple[dict[str, Array], Array, Array, Array]:
        """Returns the next state, the values (NaN on a fault), the fault and its channel."""
        (weights, offset, scale, statistics), grid, new = arrays, self.grid, {}
        traits = jax.tree.map(lambda x: x[0], guard.traits(raw[None], grid, jnp))
        fault, channel = guard.fault(traits, statistics.limits)
        found = jnp.hstack([1.0 + math.ceil(_SETTLING_MS / grid.step_ms), fault, channel])
        waiting = jnp.where(fault > 0, found, state["waiting"] - np.array([1, 0, 0], "f4"))
        waiting = jnp.where(waiting[0] > 0, waiting, 0)
        fault, channel = waiting[1].astype(jnp.int32), waiting[2].astype(jnp.int32)
        if self.memory_ms:
            pace = grid.chain.output_rate_hz(grid.rate_hz), grid.step
            window, new["memory"] = running.of_window(
                state["memory"], window, self.memory_ms, *pace
            )
        x = (window - offset[None]) / scale[None]
        values = self.outputs(weights, x[None], jnp.ones((1, len(x)), bool))[0]
        new["smoothed"] = sums = self.kept * state["smoothed"] + jnp.hstack([values, jnp.ones(1)])
        cleared = {name: jnp.where(fault > 0, 0, array) for name, array in new.items()}
        cleared["waiting"] = waiting
        return cleared, jnp.where(fault > 0, jnp.nan, sums[:-1] / sums[-1]), fault, channel


class Tracker:
    """Gives an `Estimate` for one frame after another, as a `Decider` gives decisions."""

    def __init__(self, model: Model, decoding: Decoding) -> None:
        self._model, self._device = model, model.network.device()
        self._smoother = smoother = Smoother.of(model, decoding, grid := model.grid)

        @jax.jit
        def advance(state: Any, window: Array, raw: Array) -> tuple[Any, Array]:
            state, *results = smoother(arrays, state, window, raw)
            return state, jnp.hstack(results)

        columns = model.network.layout.electrodes * grid.chain.views
        shapes = (grid.width, columns), (grid.raw_width, model.channels)
        with on_device(self._device):
            arrays = arrays_of(model)
            blanks = smoother.start, *(np.zeros(shape, "f4") for shape in shapes)
            self._advance = advance.lower(*blanks).compile()
            jax.block_until_ready(self._advance(*blanks))  # so that the first value is on time
        self.reset()

    def reset(self) -> None:
        self._state = self._smoother.start

    def interrupt(self, time_s: float, cause: str = "") -> Estimate:
        self.reset()
        return Estimate(time_s, None, gap(time_s, cause).fault)

    def decide(self, time_s: float, frame: Frame) -> Estimate:
        signals = frame.window.astype(np.float32), frame.raw.astype(np.float32)
        with on_device(self._device):
            self._state, packed = self._advance(self._state, *signals)
        *values, fault, channel = np.asarray(packed).tolist()
        if fault:
            return Estimate(time_s, None, cause_of(self._model, fault, channel))
        return Estimate(time_s, dict(zip(self._model.targets, values, strict=True)))


def row_of(model: Model, one: Estimate) -> dict[str, Any]:
    """Returns a row of the table that `predict` writes, with a column for each target."""
    first = {name: getattr(one, name) for name in ("file", "time_s") if hasattr(one, name)}
    values = one.values or dict.fromkeys(model.targets)
    taken = ("file", "time_s", "fault")
    named = {f"{name}_value" if name in taken else name: value for name, value in values.items()}
    return first | named | {"fault": one.fault}
