"""Windows as start indices into a recording, gathered where they are used."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from emgjax._base.errors import InputError


def to_samples(duration_ms: float, rate_hz: float) -> int:
    return max(1, round(duration_ms * rate_hz / 1000))


def window_starts(samples: int, window: int, step: int) -> Int[np.ndarray, " windows"]:
    """Returns the start of each whole window in a trial, from its first sample on."""
    return np.arange(0, samples - window + 1, step)


def gather(
    signal: Float[Array, "time channel"], starts: Int[Array, " batch"], window: int
) -> Float[Array, "batch {window} channel"]:
    """Returns the windows at `starts`, each of which must end within the signal."""
    signal = jnp.asarray(signal)
    return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(signal, start, window))(starts)


def mask_of(x: Any, mask: Any) -> Array:
    """Returns the `[batch, time]` mask of windows `x`: the given one, or else all true."""
    if x.ndim != 3:
        raise InputError(f"Windows must be [batch, time, channel], not {list(x.shape)}.")
    return jnp.ones(x.shape[:2], bool) if mask is None else jnp.asarray(mask)
