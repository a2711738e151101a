"""A classifier that first puts today's channels where they lay in training.

One for a day that it has not heard also has a head for each earlier day, and mixes those.
"""

from typing import Any

import jax
import jax.numpy as jnp

from emgjax.nn.network import ClassifierNetwork, Weights
from emgjax.nn.placed import DAYS, GAIN, OFFSET, ORDER


class PlacedNetwork(ClassifierNetwork):
    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        weights = super().own(stored)
        names = (ORDER, GAIN, OFFSET, *DAYS)
        weights["stats"] |= {name: x for name, x in stored["stats"].items() if name in names}
        return weights

    def outputs(
        self, weights: Weights, x: jax.Array, mask: jax.Array, seeds: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        stats = weights["stats"]
        embeddings, logits, new = super().outputs(weights, _placed(stats, x), mask, seeds)
        if DAYS[0] in stats:
            kernel, bias, share = (stats[name] for name in DAYS)
            each = embeddings[:, : len(kernel)] @ kernel + bias[None]
            each = each.reshape(len(x), -1, logits.shape[1])
            most = each.max(1)
            mixed = most + jnp.log(jnp.exp(each - most[:, None]).sum(1))
            logits += share * (mixed - logits)
        return embeddings, logits, new

    def embed(self, weights: Weights, x: jax.Array, mask: jax.Array) -> jax.Array:
        return super().embed(weights, _placed(weights["stats"], x), mask)


def _placed(stats: dict[str, Any], x: jax.Array) -> jax.Array:
    if ORDER not in stats:  # in fresh weights
        return x
    moved = jnp.take(x, stats[ORDER], axis=2, mode="clip")
    return moved * stats[GAIN][None, None] + stats[OFFSET][None, None]
