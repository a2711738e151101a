"""A classifier that first puts today's channels where they lay in training."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax.models.network import ClassifierNetwork, Weights

_ORDER, _GAIN, _OFFSET = "placement.order", "placement.gain", "placement.offset"


class PlacedNetwork(ClassifierNetwork):
    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        weights = super().own(stored)
        weights["stats"] |= {name: stored["stats"][name] for name in (_ORDER, _GAIN, _OFFSET)}
        return weights

    def outputs(
        self, weights: Weights, x: jax.Array, mask: jax.Array, seeds: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        return super().outputs(weights, _placed(weights["stats"], x), mask, seeds)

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
