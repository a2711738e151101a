"""Features in the time domain, as Phinyomark, Phukpattaranont and Limsakul (2012) define them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from emgjax._base import backend
from emgjax.signal.features.windows import (
    Mask,
    PerChannel,
    Windows,
    floor,
    level,
    mean,
    mean_of,
    root,
    total_of,
)


def mean_absolute_value(x: Windows, mask: Mask) -> PerChannel:
    return mean_of(jnp.abs, x, mask)


def mean_absolute_value_slope(x: Windows, mask: Mask) -> PerChannel:
    """The change in mean absolute value from the first half of the window to the second."""
    first = jnp.arange(x.shape[1])[None] < mask.sum(1, keepdims=True) // 2
    return mean_absolute_value(x, mask & ~first) - mean_absolute_value(x, first)


def mean_square(x: Windows, mask: Mask) -> PerChannel:
    return mean_of(jnp.square, x, mask)


def root_mean_square(x: Windows, mask: Mask) -> PerChannel:
    return root(mean_square(x, mask))


def mean_square_root(x: Windows, mask: Mask) -> PerChannel:
    return mean_of(lambda a: root(jnp.abs(a)), x, mask)


def v_order_3(x: Windows, mask: Mask) -> PerChannel:
    return root(mean(jnp.abs(x) ** 3, mask), jnp.cbrt)


def log_detector(x: Windows, mask: Mask) -> PerChannel:
    return jnp.exp(mean(jnp.log(jnp.abs(x) + floor(x, mask)[:, None]), mask))


def waveform_length(x: Windows, mask: Mask) -> PerChannel:
    return total_of(_step, x, mask, 2)


def difference_absolute_standard_deviation(x: Windows, mask: Mask) -> PerChannel:
    return root(mean_of(lambda a, b: (b - a) ** 2, x, mask, 2))


def maximum_fractal_length(x: Windows, mask: Mask) -> PerChannel:
    return jnp.log10(root(total_of(lambda a, b: (b - a) ** 2, x, mask, 2)) + floor(x, mask))


def zero_crossings(x: Windows, mask: Mask) -> PerChannel:
    return total_of(lambda a, b: (a < 0) & (b > 0) | (a > 0) & (b < 0), x, mask, 2)


def slope_sign_changes(x: Windows, mask: Mask) -> PerChannel:
    """Counts peaks, troughs and plateaus: the definition at a threshold of zero."""
    return total_of(lambda a, b, c: (a <= b) & (b >= c) | (a >= b) & (b <= c), x, mask, 3)


def willison_amplitude(x: Windows, mask: Mask) -> PerChannel:
    """Counts the steps that exceed half the mean step of all channels."""
    threshold = mean_of(_step, x, mask, 2).mean(1).reshape(-1, 1, 1) / 2
    return total_of(lambda a, b: _step(a, b) > threshold, x, mask, 2)


def myopulse_rate(x: Windows, mask: Mask) -> PerChannel:
    """The share of samples that exceed the mean absolute value of all channels."""
    return mean(jnp.abs(x) > level(x, mask)[:, None], mask)


def l_scale(x: Windows, mask: Mask) -> PerChannel:
    """The second L-moment: half the mean distance between two samples."""
    if not backend.outgrows_cache(x.size):
        return _l_scale(x, mask)
    # Three copies of a chunk, as a sort holds, fit a CPU's cache. Two loops run side by side.
    chunks = backend.batches(len(x), backend.chunk_size(3 * x.shape[1] * x.shape[2]))
    halves = [
        jax.lax.map(lambda rows: _l_scale(x[rows], mask[rows]), half)
        for half in np.array_split(chunks, 2)
    ]
    return jnp.concatenate(halves).reshape(-1, x.shape[2])[: len(x)]


def _step(a: Array, b: Array) -> Array:
    return jnp.abs(b - a)


def _l_scale(x: Windows, mask: Mask) -> PerChannel:
    count = mask.sum(1).reshape(-1, 1, 1)
    ranks = jnp.arange(x.shape[1])[None, :, None]
    ordered = _sorted(jnp.where(mask[..., None], x, jnp.inf))
    return mean(ordered * (2 * ranks - count + 1), mask) / jnp.maximum(count[:, 0] - 1, 1)


def _sorted(x: Float[Array, "batch time channel"]) -> Float[Array, "batch time channel"]:
    """Sorts along time by a bitonic network. On a CPU, XLA's sort takes 20 times as long."""
    places, masks = np.arange(x.shape[1]), [0]
    for merge in range((len(places) - 1).bit_length()):
        masks += [2 ** (merge + 1) - 1, *(2**bit for bit in reversed(range(merge)))]
    partners = places ^ np.array(masks[1:] or masks)[:, None]

    def exchange(rows: Array, partner: Array) -> tuple[Array, None]:
        other = rows.at[partner].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where((partner > places)[:, None] == (rows < other), rows, other), None

    rows = x.swapaxes(0, 1).reshape(len(places), -1)
    steps = jnp.asarray(np.where(partners < len(places), partners, places))
    rows = jax.lax.scan(exchange, rows, steps)[0]
    return rows.reshape(len(places), len(x), -1).swapaxes(0, 1)
