"""The `stats` that adaptation adds to a network: a channel permutation, and earlier days' heads.

`network.PlacedNetwork` applies them. This module must be importable without Flax.
"""

from typing import Any

import numpy as np

PLACED = "with_placement"  # in the section of a model that was adapted in closed form
ORDER, GAIN, OFFSET = "placement.order", "placement.gain", "placement.offset"
DAYS = "days.kernel", "days.bias", "days.share"


def with_placement(settings: Any) -> dict[str, Any]:
    """Marks a `model` section as adapted in closed form, so that it builds a `PlacedNetwork`."""
    return {**settings, PLACED: True}


def placement(order: np.ndarray, offset: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for a channel permutation. A channel takes the scaling of its new position."""
    return {
        ORDER: order.astype(np.int32),
        GAIN: (scale[order] / scale).astype(np.float32),
        OFFSET: ((offset[order] - offset) / scale).astype(np.float32),
    }


def order_of(weights: dict[str, Any], electrodes: int) -> np.ndarray:
    """The permutation of the electrodes in `weights`, or the identity."""
    return np.asarray(weights["stats"].get(ORDER, np.arange(electrodes)))[:electrodes]


def days(kernel: np.ndarray, bias: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for a head of `[features, days * classes]`, which replaces the model's own."""
    arrays = (np.asarray(x, np.float32) for x in (kernel, bias, 1))
    return dict(zip(DAYS, arrays, strict=True))


def faded(stats: dict[str, Any], kept: float) -> dict[str, Any]:
    """`stats` with the share of the earlier days' heads multiplied by `kept`."""
    return stats | ({DAYS[2]: np.float32(kept * stats[DAYS[2]])} if DAYS[2] in stats else {})
