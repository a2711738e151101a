"""Hand-made features, one value per channel of a window. Padding counts for nothing."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from emgjax.errors import InputError, look_up

Windows = Float[Array, "batch time channel"]
Mask = Bool[Array, "batch time"]
PerChannel = Float[Array, "batch channel"]


def _total(values: Array, mask: Array) -> Array:
    """Sums terms that each end at a real sample. Padding only ever follows the signal."""
    ends = mask[:, mask.shape[1] - values.shape[1] :, None]
    return jnp.sum(jnp.where(ends, values, 0), axis=1, dtype=jnp.float32)


def mean_absolute_value(x: Windows, mask: Mask) -> PerChannel:
    return _total(jnp.abs(x), mask) / jnp.maximum(mask.sum(1, keepdims=True), 1)


def root_mean_square(x: Windows, mask: Mask) -> PerChannel:
    return jnp.sqrt(mean_absolute_value(x * x, mask))


def waveform_length(x: Windows, mask: Mask) -> PerChannel:
    return _total(jnp.abs(jnp.diff(x, axis=1)), mask)


def zero_crossings(x: Windows, mask: Mask) -> PerChannel:
    return _total(jnp.sign(x[:, 1:]) * jnp.sign(x[:, :-1]) < 0, mask)


def slope_sign_changes(x: Windows, mask: Mask) -> PerChannel:
    """Counts peaks, troughs and plateaus: Phinyomark's definition at a threshold of zero."""
    slope = jnp.sign(jnp.diff(x, axis=1))
    return _total(slope[:, 1:] * slope[:, :-1] <= 0, mask)


FEATURES: dict[str, Callable[[Array, Array], Array]] = {
    "mav": mean_absolute_value,
    "rms": root_mean_square,
    "ssc": slope_sign_changes,
    "wl": waveform_length,
    "zc": zero_crossings,
}
GROUPS = {"hudgins": ("mav", "zc", "ssc", "wl")}


def expand(names: Sequence[str]) -> tuple[str, ...]:
    """Replaces the names of groups by their members."""
    if not names:
        raise InputError(f"No feature is chosen. Choose from: {', '.join([*GROUPS, *FEATURES])}.")
    table: dict[str, tuple[str, ...]] = {**GROUPS, **{name: (name,) for name in FEATURES}}
    return tuple(dict.fromkeys(one for name in names for one in look_up("feature", name, table)))


def extract(names: Sequence[str], x: Windows, mask: Mask) -> Float[Array, "batch features"]:
    return jnp.concatenate([FEATURES[name](x, mask) for name in expand(names)], axis=1)
