"""The optimiser that a stage's settings describe."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from ml_collections import ConfigDict

from emgjax._base import backend
from emgjax._base.errors import look_up

_SMALL = 20_000  # values, in the mean parameter
_LARGE = 1_000_000
# Factors of the learning rate, by the share of all steps that is done.
_DECAYS = {
    "constant": jnp.ones_like,
    "cosine": optax.cosine_decay_schedule(1.0, decay_steps=1),
    "step": lambda done: jnp.where(done < 0.6, 1.0, 0.1),
    "two_steps": lambda done: 0.1 ** ((done >= 16 / 28) * 1.0 + (done >= 24 / 28)),
}


def optimizer_of(settings: ConfigDict, steps: Any) -> optax.GradientTransformation:
    """Returns Adam or SGD with momentum, warmed up over the first `warmup` of all steps.

    `l2` adds l2 |w|^2 to the loss for each kernel but the head's. `weight_decay` is decoupled.
    """
    decay = look_up("schedule", settings.schedule, _DECAYS)

    def learning_rate(step: Any) -> jax.Array:
        warm = jnp.minimum((step + 1) / jnp.maximum(settings.warmup * steps, 1), 1)
        return settings.learning_rate * warm * decay(step / steps)

    def penalised(params: dict[str, Any]) -> dict[str, bool]:
        return {path: path.endswith("kernel") and not path.startswith("head") for path in params}

    directions = {"adam": optax.scale_by_adam(), "sgd": optax.trace(settings.momentum)}
    unclipped = isinstance(settings.clip_norm, float) and not settings.clip_norm
    limit = jnp.where(settings.clip_norm > 0, settings.clip_norm, jnp.inf)
    return optax.chain(
        optax.identity() if unclipped else packed(optax.clip_by_global_norm(limit)),
        _decay(2 * settings.l2, mask=penalised),
        packed(look_up("optimizer", settings.optimizer, directions)),
        _decay(settings.weight_decay),
        optax.scale_by_learning_rate(learning_rate),
        optax.stateless(_after_the_backward_pass),
    )


def packed(inner: optax.GradientTransformation) -> optax.GradientTransformation:
    """Runs `inner` on the parameters as one vector, where a CPU then has less to compile.

    `inner` must not need the parameters. Its state has the same numbers in the same order.
    """

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        vector, unpack = pack(updates)
        vector, state = inner.update(vector, state)
        return unpack(vector), state

    return optax.GradientTransformation(lambda params: inner.init(pack(params)[0]), update)


def pack(tree: Any) -> tuple[Any, Callable[[Any], Any]]:
    """Returns a tree as one vector, and the inverse. Large parameters are not worth the copy."""
    sizes = [leaf.size for leaf in jax.tree.leaves(tree)]
    repays = backend.tuning().packs_parameters and sum(sizes) < _SMALL * len(sizes)
    return ravel_pytree(tree) if repays else (tree, lambda same: same)


def _decay(rate: Any, **options: Any) -> optax.GradientTransformation:
    is_none = isinstance(rate, float) and not rate
    return optax.identity() if is_none else optax.add_decayed_weights(rate, **options)


def _after_the_backward_pass(updates: Any, params: Any) -> Any:
    """Makes large updates wait for every gradient, so that XLA applies them without a copy."""
    leaves = jax.tree.leaves(updates)
    if max(leaf.size for leaf in leaves) < _LARGE:
        return updates
    one = 1 + 0 * sum(leaf.sum() for leaf in leaves if leaf.size < _SMALL)
    return jax.tree.map(lambda leaf: leaf * one, updates)
