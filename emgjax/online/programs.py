"""Preprocessing and classifier as one pure function, with each linear step as matrices."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base.errors import InputError
from emgjax.model import guard
from emgjax.model.framing import Grid
from emgjax.model.model import Model
from emgjax.online.decisions import Decoding
from emgjax.online.inference import arrays_of
from emgjax.online.values import Smoother
from emgjax.signal import online
from emgjax.signal.online import Filter, Linear, MovingSum
from emgjax.signal.windows import window_starts

_MOST_SAMPLES = 8192  # a filter's matrix has the square of this


Named = dict[str, Array]
# The outputs before the fault as they are without a decision, and a function from the means to
# recall a state, a window and its raw samples to the next state and the outputs.
Head = tuple[dict[str, float], Callable[..., tuple[Named, Named]]]


class Graph(NamedTuple):
    """What an export computes, with the names of its inputs and outputs."""

    function: Callable[..., tuple[Array, ...]]
    inputs: dict[str, tuple[int, ...]]  # shapes of float32 arrays
    outputs: tuple[str, ...]


def live(model: Model, decoding: Decoding) -> Graph:
    """(state, chunk) -> (state, probabilities, fault), for a chunk of one step between decisions.

    The steady decoder adds its command and strength, and a wake gesture whether it is awake. A
    regressor gives `values` in place of the probabilities.
    """
    slower = online.resampler(model.rate_hz, model.network.layout.rate_hz)
    up, down = (slower.up, slower.down) if slower else (1, 1)
    step, width = math.lcm(model.grid.step, up), model.network.layout.samples
    span = width + -width % step  # a window may end inside a chunk, as those of `predict` do
    chunk = (_bounded(step * down // up), model.channels)
    grid = model.grid._replace(step=step)
    idle, decide = (_regressing if model.targets else _classifying)(model, decoding, grid)

    def advance(kept: dict[str, Array], raw: Array) -> tuple[dict[str, Array], tuple[Array, ...]]:
        chunks, new = kept.get("chunks", jnp.zeros(())), {}

        def recall(name: str, *shape: int) -> Array:
            return kept.get(name, jnp.zeros(shape))

        def run(name: str, linear: Linear, x: Array) -> Array:
            state = recall(name, linear.memory, x.shape[1])
            if isinstance(linear, MovingSum):
                new[name], y = _probed(linear, state, x)
                seen = chunks * len(x) + jnp.arange(1, len(x) + 1)
                return y / jnp.minimum(seen, linear.samples)[:, None]
            new[f"{name} first"] = first = jnp.where(
                chunks > 0, recall(f"{name} first", 1, x.shape[1]), x[:1]
            )
            new[name], y = _probed(linear, state, x - first)
            return y + linear.gain * first

        x = model.preprocessing.process(model.rate_hz, raw, run, jnp)
        new["window"] = jnp.concatenate([recall("window", span, x.shape[1]), x])[-span:]
        new["chunks"] = chunks + 1  # which stops growing at 2^24, long after it matters
        raw_span, is_warm = span * down // up, new["chunks"] >= span // step
        new["raw"] = jnp.concatenate([recall("raw", raw_span, raw.shape[1]), raw])[-raw_span:]
        signals = new["window"][:width], new["raw"][: grid.raw_width]
        later, found = decide(recall, *signals)
        new |= {name: jnp.where(is_warm, state, 0) for name, state in later.items()}
        cold = idle | {"fault": 0}
        return new, tuple(jnp.where(is_warm, found[name], value) for name, value in cold.items())

    shapes = jax.eval_shape(advance, {}, jax.ShapeDtypeStruct(chunk, jnp.float32))[0]
    ends = np.cumsum([shape.size for shape in shapes.values()]).tolist()

    def function(state: Array, x: Array) -> tuple[Array, ...]:
        parts = zip(shapes.items(), ends, strict=True)
        kept = {name: state[end - s.size : end].reshape(s.shape) for (name, s), end in parts}
        new, outputs = advance(kept, x)
        outputs = jnp.concatenate([new[name].ravel() for name in shapes]), *outputs
        in_a_gap = zip(outputs, (0, *idle.values(), guard.GAP), strict=True)
        return tuple(jnp.where(_is_whole(x), *pair) for pair in in_a_gap)

    return Graph(function, {"state": (ends[-1],), "emg": chunk}, ("next_state", *idle, "fault"))


def _classifying(model: Model, decoding: Decoding, grid: Grid) -> Head:
    inference = dataclasses.replace(decoding.inference(model, cached=False), grid=grid)
    arrays = arrays_of(model)
    decoder, settings = (
        decoding.steady_decoder(model, inference) if decoding.is_steady else (None, None)
    )
    idle: dict[str, float] = {"probabilities": 0}
    idle |= {"command": -1, "strength": 0} if decoder else {}
    idle |= {} if decoding.wake is None else {"awake": 0}

    def decide(recall: Callable[..., Array], window: Array, raw: Array) -> tuple[Named, Named]:
        belief = recall("belief", inference.turns) if inference.turns else None
        inferred, belief = inference.on_window(arrays, window, raw, belief)
        new = {"belief": belief} if inference.turns else {}
        found = {"probabilities": inferred.probabilities, "fault": inferred.fault}
        if decoder and settings:
            old = recall("decoder", len(decoder.start(len(model.gestures))))
            new["decoder"], command = decoder.advance(settings, old, inferred)
            found |= command._asdict() | {"command": command.label}
        return new, found

    return idle, decide


def _regressing(model: Model, decoding: Decoding, grid: Grid) -> Head:
    smoother, arrays = Smoother.of(model, decoding, grid, cached=False), arrays_of(model)

    def decide(recall: Callable[..., Array], window: Array, raw: Array) -> tuple[Named, Named]:
        old = {name: recall(name, *zeros.shape) for name, zeros in smoother.start.items()}
        new, values, fault, _ = smoother(arrays, old, window, raw)
        return new, {"values": values, "fault": fault}

    return {"values": math.nan}, decide


def _is_whole(x: Array) -> Array:
    return jnp.min(jnp.where(jnp.abs(x) < jnp.inf, 1.0, 0.0)) > 0


def whole(model: Model, decoding: Decoding, samples: int) -> Graph:
    """A recording of `samples` -> each window's probabilities and fault, as `predict` has them."""
    chain, grid, eye = model.preprocessing, model.grid, np.eye(_bounded(samples))
    inference, arrays = decoding.inference(model, cached=False), arrays_of(model)
    length = chain.output_length(samples, model.rate_hz)
    width = model.network.layout.samples or length
    if length < width:
        raise InputError(f"--samples={samples} is less than one window. Raise it.")

    def run(name: str, linear: Linear, x: Array) -> Array:
        matrix = linear.whole(eye, chain.zero_phase)
        if isinstance(linear, MovingSum):
            return jnp.matmul(matrix, x)
        # A large offset would drown the signal in float32.
        return jnp.matmul(matrix, x - x[:1]) + matrix.sum(1, keepdims=True) * x[:1]

    def function(emg: Array) -> tuple[Array, ...]:
        x = chain.process(model.rate_hz, emg, run, jnp)
        starts, raw = window_starts(length, width, model.grid.step), emg[None]
        if grid.width:
            raw_ends = np.array([grid.raw_end(start + width) for start in starts])
            raw = emg[raw_ends[:, None] - np.arange(grid.raw_width, 0, -1)]
        windows = x[starts[:, None] + np.arange(width)]
        inferred, _ = inference(arrays, windows, raw, inference.no_belief)
        in_a_gap = (inferred.probabilities, 0), (inferred.fault, guard.GAP)
        return tuple(jnp.where(_is_whole(emg), *pair) for pair in in_a_gap)

    inputs: dict[str, tuple[int, ...]] = {"emg": (samples, model.channels)}
    return Graph(function, inputs, ("probabilities", "fault"))


def _probed(linear: Linear, state: Array, x: Array) -> tuple[Array, Array]:
    """Runs a linear step as matrices, which are what it makes of the identity."""
    eye = np.eye(len(state) + len(x))
    to_state, to_output = linear(eye[: len(state)], eye[len(state) :], 0)
    joined = jnp.concatenate([state, x])
    new = jnp.matmul(to_state, joined) if isinstance(linear, Filter) else joined[len(x) :]
    return new, jnp.matmul(to_output, joined)


def _bounded(samples: int) -> int:
    if not 1 <= samples <= _MOST_SAMPLES:
        raise InputError(
            f"An export takes 1 to {_MOST_SAMPLES} samples at once, not {samples}. Change "
            "--samples, or train with a rate and a step that give whole numbers of samples."
        )
    return samples
