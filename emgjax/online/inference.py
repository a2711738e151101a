"""What a model infers from single windows: probabilities, faults and strengths."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base import backend, precision
from emgjax.model import guard, strength
from emgjax.model.framing import Frame, Framer, Grid
from emgjax.model.model import Model
from emgjax.model.statistics import SignalStatistics

# A model's weights, input offset, input scale and signal statistics. They are arguments, so that
# models of one architecture share a compiled program.
Arrays = tuple[Any, np.ndarray, np.ndarray, SignalStatistics]

_BATCH = 128


def arrays_of(model: Model) -> Arrays:
    offset, scale = (np.asarray(one, np.float32) for one in model.network.scaler[:2])
    return jax.device_put(model.network.weights), offset, scale, model.statistics


class Inferred(NamedTuple):
    """The results for some windows, with a row for each."""

    probabilities: Any  # all 0 on a fault
    fault: Any  # its place in `guard.FAULTS`
    channel: Any  # that has the fault
    is_faint: Any  # too weak to start a command, if rest is no class
    strengths: Any  # if the window were of each class


@dataclasses.dataclass(frozen=True)
class Inference:
    logits: Callable[[Any, Array, Array], Array]
    grid: Grid
    rest: int | None

    @classmethod
    def of(cls, model: Model, cached: bool = True) -> "Inference":
        """`cached` takes the network's program from the user's cache instead of tracing it."""
        logits = model.network.cached_logits if cached else model.network.build().logits
        rest = model.rest
        return cls(logits, model.grid, None if rest is None else model.gestures.index(rest))

    def __call__(self, arrays: Arrays, windows: Array, raw: Array) -> Inferred:
        """Takes preprocessed but unscaled windows, and the raw samples behind each."""
        weights, offset, scale, (limits, patterns, quiet) = arrays
        with precision.full():
            scaled = (windows - offset[None, None]) / scale[None, None]
            mask = jnp.ones(windows.shape[:2], bool)
            probabilities = jax.nn.softmax(self.logits(weights, scaled, mask))
            fault, channel = self._faults(raw, limits)
            levels = strength.levels(windows, self.grid.chain, jnp)
            total = quiet.levels(levels) if self.rest is None else jnp.full(len(raw), jnp.inf)
            fault = jnp.where((fault == 0) & (total < quiet.relaxed), guard.RELAXED, fault)
            probabilities = jnp.where(fault[:, None] > 0, 0, probabilities)
            strengths = strength.strengths(levels, patterns, self.rest)
            return Inferred(probabilities, fault, channel, total < quiet.faint, strengths)

    def on_window(self, arrays: Arrays, window: Array, raw: Array) -> Inferred:
        """Like a call, for one window and without the first axis."""
        return Inferred(*(one[0] for one in self(arrays, window[None], raw[None])))

    def on_frames(self, arrays: Arrays, frames: Sequence[Frame], size: int) -> Inferred:
        """Takes at most `size` frames, and pads them so that one program serves all batches."""
        _, windows, raw = zip(*frames, *[frames[0]] * (size - len(frames)), strict=True)
        inferred = self._compiled(arrays, np.array(windows, "f4"), np.array(raw, "f4"))
        return Inferred(*(np.asarray(one)[: len(frames)] for one in inferred))

    def on_signal(
        self, arrays: Arrays, chunks: Iterable[np.ndarray]
    ) -> tuple[np.ndarray, Inferred]:
        """Returns each window's end in seconds and its results, for a raw signal without gaps."""
        grid, framer = self.grid, Framer(self.grid)
        frames = itertools.chain.from_iterable(map(framer.push, chunks))
        size = min(_BATCH, backend.chunk_size(grid.width * len(arrays[1])))
        ends, parts = [], []
        while batch := list(itertools.islice(frames, size)):
            ends += [frame.end for frame in batch]
            parts.append(self.on_frames(arrays, batch, size))
        inferred = Inferred(*map(np.concatenate, zip(*parts, strict=True)))
        return np.array(ends) / grid.chain.output_rate_hz(grid.rate_hz), inferred

    def _faults(self, raw: Array, limits: guard.Limits) -> tuple[Array, Array]:
        """A whole trial has the first fault of its parts, if most of them have one."""
        width = min(self.grid.judged_width, raw.shape[1])
        parts = raw[:, : raw.shape[1] // width * width].reshape(-1, width, raw.shape[2])
        found = jax.vmap(guard.fault, (0, None))(guard.traits(parts, self.grid, jnp), limits)
        if len(parts) == len(raw):
            return found
        faults, channels = (one.reshape(len(raw), -1) for one in found)
        is_faulty = (faults > 0).astype(jnp.float32)
        is_first = jnp.arange(faults.shape[1])[None] == is_faulty.argmax(1)[:, None]
        counts = is_first & (is_faulty.mean(1, keepdims=True) > 0.5)
        return jnp.where(counts, faults, 0).max(1), jnp.where(counts, channels, 0).max(1)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Inferred]:
        return backend.jit(self.__call__)
