"""Augmentations that change each sample's value in place."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from emgjax._base.hashing import normal_noise
from emgjax.signal.features.windows import root
from emgjax.signal.windows import mask_of

Number = float | Array


def noise(
    key: Array,
    x: Array,
    *,
    min_snr_db: Number = 25.0,
    max_snr_db: Number = 44.0,
    mask: Array | None = None,
) -> Array:
    """Adds white noise, at a signal-to-noise ratio that is uniform between the two bounds.

    `y = x + sqrt(P 10^(-snr / 10)) N(0, 1)`, where `P` is the channel's mean square. `x` is
    `[batch, time, channel]`, with zeros for padding.

    Example:
        >>> y = augment.noise(key, jnp.ones((1, 5000, 4)), min_snr_db=20.0, max_snr_db=20.0)
        >>> round(float(y.std()), 2)
        0.1
    """
    level_key, noise_key = jax.random.split(key)
    shape = (len(x), 1, 1)
    snr_db = jax.random.uniform(level_key, shape, minval=min_snr_db, maxval=max_snr_db)
    power = jnp.sum(x**2, axis=1, keepdims=True) / mask_of(x, mask).sum(1).reshape(shape)
    return x + root(power * 10 ** (-snr_db / 10)) * normal_noise(noise_key, x.shape)


def scaling(key: Array, x: Array, *, sigma: Number = 0.2) -> Array:
    """Multiplies each channel by a random gain.

    `y[b, t, c] = g[b, c] x[b, t, c]` with `g ~ N(1, sigma^2)`, for `[batch, time, channel]`.

    Example:
        >>> round(float(augment.scaling(key, jnp.ones((500, 1, 8))).std()), 1)
        0.2
    """
    return x * (1 + sigma * jax.random.normal(key, (len(x), 1, x.shape[2])))


def magnitude_warp(
    key: Array, x: Array, *, sigma: Number = 0.2, knots: int = 6, mask: Array | None = None
) -> Array:
    """Multiplies each channel by a smooth random curve.

    `y[b, t, c] = s[b, c](t) x[b, t, c]`, for `[batch, time, channel]`. `s` is a cubic spline
    through `knots` draws of `N(1, sigma^2)`.

    Example:
        >>> round(float(augment.magnitude_warp(key, jnp.ones((100, 40, 8))).mean()), 1)
        1.0
    """
    return x * random_curves(key, mask_of(x, mask), x.shape[2], sigma, knots)


def jitter_scale(key: Array, x: Array, *, jitter: Number = 0.05, sigma: Number = 0.1) -> Array:
    """Adds white noise of a fixed size, and then applies `scaling`.

    `y = N(1, sigma^2) (x + N(0, jitter^2))`, for a standardised `[batch, time, channel]`.

    Example:
        >>> round(float(augment.jitter_scale(key, jnp.zeros((100, 40, 8))).std()), 2)
        0.05
    """
    noise_key, gain_key = jax.random.split(key)
    return scaling(gain_key, x + jitter * normal_noise(noise_key, x.shape), sigma=sigma)


def offset(key: Array, x: Array, *, sigma: Number = 0.2) -> Array:
    """Shifts all channels alike, and each again. On a log envelope, those are gains.

    `y[b, t, c] = x[b, t, c] + u[b] + v[b, c]` with `u, v ~ N(0, sigma^2)`, for
    `[batch, time, channel]`.

    Example:
        >>> round(float(augment.offset(key, jnp.zeros((2000, 1, 8))).var()), 2)
        0.08
    """
    draws = sigma * jax.random.normal(key, (len(x), 1, 1 + x.shape[2]))
    return x + draws[..., :1] + draws[..., 1:]


def gain(
    key: Array, x: Array, *, each: Number = 0.1, common: Number = 0.2, views: int = 1
) -> Array:
    """Log-normal gains: one per electrode, as from contact, and one for all, as from effort.

    `y[b, t, c] = exp(common u[b] + each v[b, c]) x[b, t, c]` with `u, v ~ N(0, 1)`, for
    `[batch, time, channel]`. The channels may list the electrodes `views` times over.

    Example:
        >>> y = augment.gain(key, jnp.ones((2000, 1, 8)), each=0.0)
        >>> round(float(jnp.log(y).std()), 1)
        0.2
    """
    draws = jax.random.normal(key, (len(x), 1, 1 + x.shape[2] // views))
    gains = jnp.exp(common * draws[..., :1] + each * draws[..., 1:])
    return x * jnp.tile(gains, views)


def cubic_spline(
    values: Float[Array, "batch knots channel"], mask: Bool[Array, "batch time"]
) -> Float[Array, "batch time channel"]:
    """The not-a-knot spline through `values` at even distances from first sample to last."""
    knots = np.linspace(-1, 1, values.shape[1])

    def basis(u: Array) -> Array:
        # Not-a-knot: the cubic changes at neither the second knot nor the last but one.
        powers = [u**degree for degree in range(min(4, len(knots)))]
        return jnp.stack(powers + [jnp.maximum(u - knot, 0) ** 3 for knot in knots[2:-2]], axis=-1)

    with jax.ensure_compile_time_eval():
        to_coefficients = np.linalg.inv(np.asarray(basis(jnp.asarray(knots)), np.float64))
    last = jnp.maximum(mask.sum(1, keepdims=True) - 1, 1)
    position = 2 * jnp.minimum(jnp.arange(mask.shape[1])[None] / last, 1) - 1
    return jnp.einsum("btp,pk,bkc->btc", basis(position), to_coefficients, values)


def random_curves(key: Array, mask: Array, channels: int, sigma: Number, knots: int) -> Array:
    """One spline per example and channel, through knots drawn from N(1, sigma^2)."""
    return cubic_spline(1 + sigma * jax.random.normal(key, (len(mask), knots, channels)), mask)
