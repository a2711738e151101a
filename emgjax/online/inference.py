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
from emgjax.model import background, guard, strength, turning
from emgjax.model.framing import Frame, Framer, Grid
from emgjax.model.model import Model
from emgjax.model.statistics import SignalStatistics
from emgjax.nn import placed

# A model's weights, input offset, input scale and signal statistics. They are arguments, so that
# models of one architecture share a compiled program.
Arrays = tuple[Any, np.ndarray, np.ndarray, SignalStatistics]

_BATCH = 128
_MOST_LOGIT, _LEAST = 1e35, 1e-30
# The probability that must be meant, if rest is no class: for no fault, and to start a command.
_BACKGROUND_SHARE, _FAINT_SHARE = 0.2, 0.5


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
    amplitudes: Any  # their logarithms, by electrode


@dataclasses.dataclass(frozen=True)
class Inference:
    """Takes windows in the order of time, since a `belief` about the ring's turn may go with them.

    That is None unless the network has `turns`, and else starts as `no_belief`.
    """

    logits: Callable[[Any, Array, Array], Array]
    grid: Grid
    rest: int | None
    left_out: tuple[int, ...] = ()  # classes that are never decided on
    turns: int = 0

    @classmethod
    def of(cls, model: Model, cached: bool = True, left_out: Sequence[str] = ()) -> "Inference":
        """`cached` takes the network's program from the user's cache instead of tracing it."""
        network, number = model.network, model.gestures.index
        logits = network.cached_logits if cached else network.logits
        rest = None if model.rest is None else number(model.rest)
        turns = 0 if network.turns is None else len(network.turns)
        return cls(logits, model.grid, rest, tuple(map(number, left_out)), turns)

    @property
    def idle(self) -> int | None:
        """The class that a decoder gives between commands."""
        return None if self.rest in self.left_out else self.rest

    @property
    def no_belief(self) -> np.ndarray | None:
        return np.zeros(self.turns, np.float32) if self.turns else None

    def __call__(
        self, arrays: Arrays, windows: Array, raw: Array, belief: Any = None
    ) -> tuple[Inferred, Any]:
        """Takes preprocessed but unscaled windows, and the raw samples behind each.

        Also returns the belief after each window.
        """
        weights, offset, scale, statistics = arrays
        with precision.full():
            scaled = (windows - offset[None, None]) / scale[None, None]
            logits = self._allowed(self.logits(weights, scaled, jnp.ones(windows.shape[:2], bool)))
            fault, channel = self._faults(raw, statistics.limits)
            levels, quiet = strength.levels(windows, self.grid.chain, jnp), statistics.quiet
            total = quiet.levels(levels) if self.rest is None else jnp.full(len(raw), jnp.inf)
            fault = _or_else(fault, total < quiet.relaxed, guard.RELAXED)
            amplitudes = strength.amplitudes_of(levels, statistics.patterns.base, jnp)
            if self.turns:
                found = self._over_turns(arrays, logits, levels, fault == 0, belief)
                probabilities, meant, strengths, belief = found
            else:
                probabilities = jax.nn.softmax(logits)
                meant = self._meant(statistics, amplitudes, amplitudes[:, None])
                meant = None if meant is None else meant[:, 0]
                strengths = strength.strengths(levels, statistics.patterns, self.rest)
            logs = background.logs(amplitudes, statistics.patterns)
            inferred = Inferred(probabilities, fault, channel, total < quiet.faint, strengths, logs)
            inferred = self._without_rest(self._without_background(inferred, meant))
            probabilities = jnp.where(inferred.fault[:, None] > 0, 0, inferred.probabilities)
            return inferred._replace(probabilities=probabilities), belief

    def on_window(
        self, arrays: Arrays, window: Array, raw: Array, belief: Any
    ) -> tuple[Inferred, Any]:
        """Like a call, for one window and without the first axis."""
        return jax.tree.map(lambda x: x[0], self(arrays, window[None], raw[None], belief))

    def on_frames(
        self, arrays: Arrays, frames: Sequence[Frame], size: int, belief: Any
    ) -> tuple[Inferred, Any]:
        """Takes at most `size` frames, and pads them so that one program serves all batches."""
        _, windows, raw = zip(*frames, *[frames[0]] * (size - len(frames)), strict=True)
        found = self._compiled(arrays, np.array(windows, "f4"), np.array(raw, "f4"), belief)
        inferred, beliefs = jax.tree.map(lambda x: np.asarray(x)[: len(frames)], found)
        return inferred, beliefs[-1] if self.turns else None

    def on_signal(
        self, arrays: Arrays, chunks: Iterable[np.ndarray]
    ) -> tuple[np.ndarray, Inferred]:
        """Returns each window's end in seconds and its results, for a raw signal without gaps."""
        grid, framer = self.grid, Framer(self.grid)
        frames = itertools.chain.from_iterable(map(framer.push, chunks))
        size = min(_BATCH, backend.chunk_size(grid.width * len(arrays[1])))
        ends, parts, belief = [], [], self.no_belief
        while batch := list(itertools.islice(frames, size)):
            ends += [frame.end for frame in batch]
            part, belief = self.on_frames(arrays, batch, size, belief)
            parts.append(part)
        inferred = Inferred(*map(np.concatenate, zip(*parts, strict=True)))
        return np.array(ends) / grid.chain.output_rate_hz(grid.rate_hz), inferred

    def _allowed(self, logits: Array) -> Array:
        """Rest stays for now, or a relaxed arm would get the likeliest gesture."""
        if not (barred := [label for label in self.left_out if label != self.rest]):
            return logits
        is_barred = np.isin(np.arange(logits.shape[-1]), barred)
        return jnp.where(np.broadcast_to(is_barred, logits.shape), -_MOST_LOGIT, logits)

    def _over_turns(
        self, arrays: Arrays, logits: Array, levels: strength.Levels, is_sound: Array, belief: Any
    ) -> tuple[Array, Array | None, Array, Array]:
        """Returns probabilities, shares that are meant, strengths and beliefs, as means over turns.

        Only sound windows of meant gestures change the belief.
        """
        (weights, *_, statistics), (count, _, classes) = arrays, logits.shape
        orders, prior = (weights["stats"][name] for name in (placed.TURN_ORDERS, placed.TURN_PRIOR))
        turned = levels.turned(orders)
        amplitudes = strength.amplitudes_of(turned, statistics.patterns.base, jnp)
        amplitudes = amplitudes.reshape(count, len(orders), -1)
        meant = self._meant(statistics, amplitudes[:, 0], amplitudes)
        shares = jnp.ones_like(logits) if meant is None else meant

        def joint(of_turns: Array) -> Array:
            flat = (logits + of_turns[..., None]).reshape(count, -1)
            return jax.nn.softmax(flat).reshape(logits.shape)

        is_gesture = (np.arange(classes) != self.rest)[None, None]
        held = jnp.where(is_sound, jnp.sum(joint(prior[None]) * shares * is_gesture, (1, 2)), 0)
        beliefs = turning.beliefs(belief, logits, held, self.grid.step_ms)
        both = joint(prior[None] + beliefs[:-1])
        given_class = (both + _LEAST) / (both + _LEAST).sum(1, keepdims=True)
        strengths = strength.strengths(turned, statistics.patterns, self.rest)
        strengths = jnp.sum(given_class * strengths.reshape(logits.shape), 1)
        meant = None if meant is None else jnp.sum(given_class * shares, 1)
        return both.sum(1), meant, strengths, beliefs[1:]

    def _meant(self, statistics: SignalStatistics, amplitudes: Array, turned: Array) -> Any:
        if not (known := statistics.background):
            return None
        return background.meant(amplitudes, turned, known.postures, statistics.patterns, self.grid)

    def _without_background(self, inferred: Inferred, meant: Array | None) -> Inferred:
        """What is not `meant` of each class's probability goes to rest, or makes a fault."""
        if meant is None:
            return inferred
        kept = inferred.probabilities * meant
        share = kept.sum(1)
        if self.rest is not None:
            is_rest = (np.arange(kept.shape[1]) == self.rest)[None]
            return inferred._replace(
                probabilities=kept + jnp.maximum(1 - share, 0)[:, None] * is_rest
            )
        return inferred._replace(
            probabilities=kept / (share[:, None] + _LEAST),
            fault=_or_else(inferred.fault, share < _BACKGROUND_SHARE, guard.BACKGROUND),
            is_faint=inferred.is_faint | (share < _FAINT_SHARE),
        )

    def _without_rest(self, inferred: Inferred) -> Inferred:
        """If rest is left out, a window that it wins is `relaxed`."""
        if self.rest is None or self.idle is not None:
            return inferred
        is_rest = (np.arange(inferred.probabilities.shape[1]) == self.rest)[None]
        others = jnp.where(is_rest, 0, inferred.probabilities)
        wins = inferred.probabilities[:, self.rest] > others.max(1)
        return inferred._replace(
            probabilities=others / (others.sum(1, keepdims=True) + _LEAST),
            fault=_or_else(inferred.fault, wins, guard.RELAXED),
        )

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
    def _compiled(self) -> Callable[..., tuple[Inferred, Any]]:
        return backend.jit(self.__call__)


def _or_else(fault: Array, is_found: Array, other: int) -> Array:
    return jnp.where((fault == 0) & is_found, other, fault)
