"""A network that is tried at every turn of its ring: what it infers of the turn, and calibration.

Its logits are `s[turn, class]`, of `p(turn, class | window)` if all turns were equally likely.
docs/myo.md has the method.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax.data.host_windows import LabelledTrial
from emgjax.model import strength
from emgjax.model.model import Model
from emgjax.nn import placed

MOST_PROTOTYPES = 3  # With more gestures shown, a new head in closed form does better.

_EVIDENCE_MS = 2500.0  # of a held gesture, which count as one independent window
_MEMORY_MS = 20_000.0  # of held gestures, after which earlier evidence has faded to 1 / e
_DOUBT = 0.1  # under each likelihood ratio, so that no window rules a turn out
_HELD_SHARE = 0.4  # of a trial's loud windows, under which the arm is taken to be between holds
_MOST_WINDOWS = 512  # of a trial


def beliefs(start: Array, logits: Array, weights: Array, step_ms: float) -> Array:
    """Returns the log evidence for each turn before each window and after the last.

    It is a leaky sum of the windows' log likelihood ratios, and one of weight 0 changes nothing.
    """
    turns = jax.nn.softmax(jax.nn.logsumexp(logits, 2))
    ratios = jnp.log(logits.shape[1] * turns + _DOUBT)

    def advance(belief: Array, window: tuple[Array, Array]) -> tuple[Array, Array]:
        ratio, weight = window
        change = weight * step_ms * (ratio / _EVIDENCE_MS - belief / _MEMORY_MS)
        return (new := belief + jnp.where(weight > 0, change, 0)), new

    return jnp.vstack([start, jax.lax.scan(advance, start, (ratios, weights))[1]])


def held_windows(trial: LabelledTrial, is_rest: bool, most: int = _MOST_WINDOWS) -> np.ndarray:
    """Returns a trial's windows without those before and after the hold, which are far weaker."""
    windows = trial.windows(most)
    levels = np.sqrt(windows.var(1).mean(1))
    return windows if is_rest else windows[levels >= _HELD_SHARE * np.percentile(levels, 90)]


def with_prototypes(model: Model, trials: Sequence[LabelledTrial]) -> Model:
    """Returns the model with these trials' mean features as its only prototypes."""
    network, (x, labels) = model.network, _held(model, trials)
    members = np.eye(len(model.gestures), dtype=np.float32)[labels]
    means = members.T @ network.batched("adapted")(x) / np.maximum(members.sum(0), 1)[:, None]
    stats = dict(zip(placed.PROTOTYPES, (means, members.max(0)), strict=True))
    network = dataclasses.replace(network, stats={**network.stats, **stats})
    logits = network.batched("by_turn")(x)[np.arange(len(x)), :, labels]
    turn = np.argmax(logits.mean(0) + network.stats[placed.TURN_PRIOR])
    new = dataclasses.replace(model, network=network)
    return with_strengths(new, trials, network.stats[placed.TURN_ORDERS][turn])


def with_strengths(
    model: Model, trials: Sequence[LabelledTrial], order: Any = slice(None)
) -> Model:
    """Returns the model with strengths that suit the wearer, in place of those of all people."""
    x, labels = _held(model, trials)
    levels = strength.levels(x[:, :, order], model.preprocessing)
    statistics = model.statistics.with_gestures(levels, labels, _rest(model))
    return dataclasses.replace(model, statistics=statistics)


def _held(model: Model, trials: Sequence[LabelledTrial]) -> tuple[np.ndarray, np.ndarray]:
    windows = [held_windows(trial, trial.label == _rest(model)) for trial in trials]
    return np.concatenate(windows), np.repeat([t.label for t in trials], [*map(len, windows)])


def _rest(model: Model) -> int | None:
    return None if model.rest is None else model.gestures.index(model.rest)
