"""The `stats` that adaptation adds to a network: a channel permutation, and earlier days' heads.

`network.PlacedNetwork` applies them, and `network.TurningNetwork` also the turns of a ring that
are still open. This module must be importable without Flax.
"""

from typing import Any

import numpy as np

PLACED = "with_placement"  # in the section of a model that was adapted in closed form
ORDER, GAIN, OFFSET = "placement.order", "placement.gain", "placement.offset"
DAYS = "days.kernel", "days.bias", "days.share"
TURNING = "at_every_turn"  # in the section of a model that builds a `TurningNetwork`
TURN_ORDERS, TURN_PRIOR = "turns.orders", "turns.log_prior"
PROTOTYPES = "prototypes", "shown"  # of a `Ring`

_RULED_OUT = -1e4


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


def turns(orders: np.ndarray, prior: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for the turns to try, of which the first is none, with their chances."""
    return {TURN_ORDERS: orders.astype(np.int32), TURN_PRIOR: np.log(prior).astype(np.float32)}


def settled(stats: Any) -> dict[str, Any]:
    """`stats` without prototypes, and sure of the first turn. Others' `stats` stay the same."""
    if TURN_PRIOR not in stats:
        return dict(stats)
    prior = np.where(np.arange(len(stats[TURN_PRIOR])), _RULED_OUT, 0).astype(np.float32)
    return {**stats, TURN_PRIOR: prior, **{name: 0 * stats[name] for name in PROTOTYPES}}


def days(kernel: np.ndarray, bias: np.ndarray) -> dict[str, np.ndarray]:
    """The `stats` for a head of `[features, days * classes]`, which replaces the model's own."""
    arrays = (np.asarray(x, np.float32) for x in (kernel, bias, 1))
    return dict(zip(DAYS, arrays, strict=True))


def faded(stats: dict[str, Any], kept: float) -> dict[str, Any]:
    """`stats` with the share of the earlier days' heads multiplied by `kept`."""
    return stats | ({DAYS[2]: np.float32(kept * stats[DAYS[2]])} if DAYS[2] in stats else {})
