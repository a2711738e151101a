"""The optimiser that a stage's settings describe."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from ml_collections import ConfigDict

from emgjax.errors import look_up

# Factors of the learning rate, by the share of all steps that is done.
_DECAYS = {
    "constant": jnp.ones_like,
    "cosine": optax.cosine_decay_schedule(1.0, decay_steps=1),
    "step": lambda done: jnp.where(done < 0.6, 1.0, 0.1),
    "two_steps": lambda done: 0.1 ** ((done >= 16 / 28) * 1.0 + (done >= 24 / 28)),
}


def optimizer_of(settings: ConfigDict, steps: Any) -> optax.GradientTransformation:
    """Adam or SGD with momentum, with a linear warm-up over the first `warmup` of all steps.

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
        optax.identity() if unclipped else optax.clip_by_global_norm(limit),
        optax.add_decayed_weights(2 * settings.l2, mask=penalised),
        look_up("optimizer", settings.optimizer, directions),
        optax.add_decayed_weights(settings.weight_decay),
        optax.scale_by_learning_rate(learning_rate),
    )
