"""All that is made of a single window: probabilities, faults and strengths."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax import backend, precision
from emgjax.control import guard, strength
from emgjax.control.framing import Framer, Grid
from emgjax.control.profile import Profile
from emgjax.control.scores import Movement

_BATCH = 128


class Knowledge(NamedTuple):
    """The arrays that differ from one model to the next."""

    weights: Any
    offset: np.ndarray
    scale: np.ndarray
    profile: Profile | None


class Heard(NamedTuple):
    """With a row for each window."""

    probabilities: Any
    fault: Any  # its place in `guard.FAULTS`
    channel: Any  # that has the fault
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
            if known.profile is None:
                none = jnp.zeros(len(windows), jnp.int32)
                return Heard(probabilities, none, none, jnp.full_like(probabilities, jnp.nan))
            limits, patterns = known.profile
            faults = jax.vmap(guard.fault, (0, None))(guard.traits(raw, self.grid, jnp), limits)
            levels = strength.levels(windows, self.grid.chain, jnp)
            return Heard(probabilities, *faults, strength.strengths(levels, patterns, self.rest))

    def hear_all(self, known: Knowledge, chunks: Iterable[np.ndarray]) -> tuple[np.ndarray, Heard]:
        """For a recording of at least one window: when each window ends, and what it holds."""
        grid, framer, ends, parts = self.grid, Framer(self.grid), [], []
        frames = itertools.chain.from_iterable(map(framer.push, chunks))
        size = 0
        for first in frames:
            size = size or min(_BATCH, backend.chunk_size(first.window.size))
            batch = [first, *itertools.islice(frames, size - 1)]
            ends += [frame.end for frame in batch]
            _, windows, raw = zip(*batch, *[first] * (size - len(batch)), strict=True)
            parts.append(self._compiled(known, np.array(windows, "f4"), np.array(raw, "f4")))
        heard = Heard(*(np.concatenate(one)[: len(ends)] for one in zip(*parts, strict=True)))
        return np.array(ends) / grid.chain.output_rate_hz(grid.rate_hz), heard

    @functools.cached_property
    def _compiled(self) -> Callable[..., Heard]:
        return backend.jit(self.hear)


class Replay(NamedTuple):
    """A stretch of a recording, and the movements in it that are scored."""

    times: np.ndarray
    heard: Heard
    movements: list[Movement]
