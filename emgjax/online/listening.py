"""All that is made of a single window: probabilities, faults and strengths."""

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
from emgjax.evaluation.command_scores import Movement
from emgjax.model import guard, strength
from emgjax.model.framing import Frame, Framer, Grid
from emgjax.model.profile import Profile

_BATCH = 128


class Knowledge(NamedTuple):
    """The arrays that differ from one model to the next."""

    weights: Any
    offset: np.ndarray
    scale: np.ndarray
    profile: Profile


class Heard(NamedTuple):
    """With a row for each window."""

    probabilities: Any  # all 0 on a fault
    fault: Any  # its place in `guard.FAULTS`
    channel: Any  # that has the fault
    is_faint: Any  # too weak to start a command, if rest is no class
    strengths: Any  # if it were each class


@dataclasses.dataclass(frozen=True)
class Listener:
    logits: Callable[[Any, Array, Array], Array]
    grid: Grid
    rest: int | None

    def hear(self, known: Knowledge, windows: Array, raw: Array) -> Heard:
        """Unscaled windows, and the raw ones."""
        with precision.full():
            scaled = (windows - known.offset[None, None]) / known.scale[None, None]
            mask = jnp.ones(windows.shape[:2], bool)
            probabilities = jax.nn.softmax(self.logits(known.weights, scaled, mask))
            limits, patterns, quiet = known.profile
            fault, channel = self._faults(raw, limits)
            levels = strength.levels(windows, self.grid.chain, jnp)
            total = quiet.levels(levels) if self.rest is None else jnp.full(len(raw), jnp.inf)
            fault = jnp.where((fault == 0) & (total < quiet.relaxed), guard.RELAXED, fault)
            probabilities = jnp.where(fault[:, None] > 0, 0, probabilities)
            strengths = strength.strengths(levels, patterns, self.rest)
            return Heard(probabilities, fault, channel, total < quiet.faint, strengths)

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

    def hear_all(self, known: Knowledge, chunks: Iterable[np.ndarray]) -> tuple[np.ndarray, Heard]:
        """For a recording of at least one window: when each window ends, and what it holds."""
        grid, framer = self.grid, Framer(self.grid)
        frames = itertools.chain.from_iterable(map(framer.push, chunks))
        size = min(_BATCH, backend.chunk_size(grid.width * len(known.offset)))
        ends, parts = [], []
        while batch := list(itertools.islice(frames, size)):
            ends += [frame.end for frame in batch]
            parts.append(self.hear_frames(known, batch, size))
        heard = Heard(*map(np.concatenate, zip(*parts, strict=True)))
        return np.array(ends) / grid.chain.output_rate_hz(grid.rate_hz), heard

    def hear_frames(self, known: Knowledge, frames: Sequence[Frame], size: int) -> Heard:
        """At most `size`, so that one program serves all batches."""
        _, windows, raw = zip(*frames, *[frames[0]] * (size - len(frames)), strict=True)
        heard = self._compiled(known, np.array(windows, "f4"), np.array(raw, "f4"))
        return Heard(*(np.asarray(one)[: len(frames)] for one in heard))

    @functools.cached_property
    def _compiled(self) -> Callable[..., Heard]:
        return backend.jit(self.hear)


class Replay(NamedTuple):
    """A stretch of a recording, and the movements in it that are scored."""

    times: np.ndarray
    heard: Heard
    movements: list[Movement]
