"""A classifier that first puts today's channels where they lay in training.

One for a day that it has not heard also has a head for each earlier day, and mixes those.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax.models.network import ClassifierNetwork, Weights

_ORDER, _GAIN, _OFFSET = "placement.order", "placement.gain", "placement.offset"
_DAYS = "days.kernel", "days.bias", "days.share"


class PlacedNetwork(ClassifierNetwork):
    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        weights = super().own(stored)
        names = (_ORDER, _GAIN, _OFFSET, *_DAYS)
        weights["stats"] |= {name: x for name, x in stored["stats"].items() if name in names}
        return weights

    def outputs(
        self, weights: Weights, x: jax.Array, mask: jax.Array, seeds: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        stats = weights["stats"]
        embeddings, logits, new = super().outputs(weights, _placed(stats, x), mask, seeds)
        if _DAYS[0] in stats:
            kernel, bias, share = (stats[name] for name in _DAYS)
            each = embeddings[:, : len(kernel)] @ kernel + bias[None]
            each = each.reshape(len(x), -1, logits.shape[1])
            most = each.max(1)
            mixed = most + jnp.log(jnp.exp(each - most[:, None]).sum(1))
            logits += share * (mixed - logits)
        return embeddings, logits, new

    def embed(self, weights: Weights, x: jax.Array, mask: jax.Array) -> jax.Array:
        return super().embed(weights, _placed(weights["stats"], x), mask)


def _placed(stats: dict[str, Any], x: jax.Array) -> jax.Array:
    if _ORDER not in stats:  # in fresh weights
        return x
    moved = jnp.take(x, stats[_ORDER], axis=2, mode="clip")
    return moved * stats[_GAIN][None, None] + stats[_OFFSET][None, None]


def placement(order: np.ndarray, offset: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for an order of the channels. Each one takes the scaling of its new place."""
    return {
        _ORDER: order.astype(np.int32),
        _GAIN: (scale[order] / scale).astype(np.float32),
        _OFFSET: ((offset[order] - offset) / scale).astype(np.float32),
    }


def order_of(weights: dict[str, Any], electrodes: int) -> np.ndarray:
    return np.asarray(weights["stats"].get(_ORDER, np.arange(electrodes)))[:electrodes]


def is_placed(weights: dict[str, Any]) -> bool:
    return _ORDER in weights["stats"]


def days(kernel: np.ndarray, bias: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for heads that lie side by side. They take the place of the model's own."""
    arrays = (np.asarray(x, np.float32) for x in (kernel, bias, 1))
    return dict(zip(_DAYS, arrays, strict=True))


def faded(stats: dict[str, Any], kept: float) -> dict[str, Any]:
    """With that much left of the earlier days' share."""
    return stats | ({_DAYS[2]: np.float32(kept * stats[_DAYS[2]])} if _DAYS[2] in stats else {})
