"""The optimiser that a stage's settings describe."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from ml_collections import ConfigDict

from emgjax.errors import look_up

_DECAYS = {"constant": jnp.ones_like, "cosine": optax.cosine_decay_schedule(1.0, decay_steps=1)}


def adam(settings: ConfigDict, steps: Any) -> optax.GradientTransformation:
    """Adam with a linear warm-up over the first `warmup` of all steps, then the `schedule`.

    `l2` adds l2 |w|^2 to the loss for each kernel but the head's. `weight_decay` is decoupled.
    """
    decay = look_up("schedule", settings.schedule, _DECAYS)

    def learning_rate(step: jax.Array) -> jax.Array:
        warm = jnp.minimum((step + 1) / jnp.maximum(settings.warmup * steps, 1), 1)
        return settings.learning_rate * warm * decay(step / steps)

    def penalised(params: dict[str, Any]) -> dict[str, bool]:
        return {path: path.endswith("kernel") and not path.startswith("head") for path in params}

    return optax.chain(
        optax.add_decayed_weights(2 * settings.l2, mask=penalised),
        optax.adamw(learning_rate, weight_decay=settings.weight_decay),
    )
