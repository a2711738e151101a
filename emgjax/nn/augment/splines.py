"""Smooth random curves that span each example's own length."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float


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


def random_curves(
    key: Array, mask: Bool[Array, "batch time"], channels: int, sigma: float | Array, knots: int
) -> Float[Array, "batch time channel"]:
    """One spline per example and channel, through knots drawn from N(1, sigma^2)."""
    return cubic_spline(1 + sigma * jax.random.normal(key, (len(mask), knots, channels)), mask)
