"""The matrix logarithm of the channels' covariance."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from emgjax.signal.features.windows import Mask, Windows

_SHRINKAGE = 1e-2  # of the mean variance. It keeps short windows and flat channels finite.
_LOG1P = (0.9970086, -0.4684848, 0.2205280, -0.0559046)  # on [0, 1], to within 1e-4


def log_moments(
    moments: Float[Array, "*batch n n"], shrinkage: float
) -> Float[Array, "*batch n n"]:
    """log(M + shrinkage x the mean of M's diagonal), by matrix products alone.

    With E = I - M / tr M, the inverse of I - E is the product of all I + E^(2^k), and each of those
    has a short series. Unlike an eigendecomposition, that is quick on small matrices, has a steady
    gradient, and exports.
    """
    size = moments.shape[-1]
    eye = jnp.broadcast_to(jnp.eye(size), moments.shape)
    trace = jnp.sum(moments * eye, (-2, -1), keepdims=True) + 1e-30
    power = eye - (moments / trace + shrinkage / size * eye) / (1 + shrinkage / size)

    def next_factor(carry: Any, _: None) -> tuple[Any, None]:
        logarithm, power, square = carry
        terms = power, square, power @ square, square @ square
        logarithm -= sum(weight * term for weight, term in zip(_LOG1P, terms, strict=True))
        return (logarithm, square, terms[3]), None

    first = eye * jnp.log(trace * (1 + shrinkage / size)), power, power @ power
    factors = math.ceil(math.log2(10 * size / shrinkage))
    return jax.lax.scan(next_factor, first, length=factors)[0][0]


def exponential(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The matrix exponential by scaling and squaring, within 2% for eigenvalues from -3 to 3."""
    small = matrices / 16
    power = jnp.broadcast_to(jnp.eye(small.shape[-1]), small.shape) + small + small @ small / 2
    for _ in range(4):
        power @= power
    return power


def upper_triangle(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch pairs"]:
    """The upper triangle as a vector, weighted so that it keeps the Frobenius norm."""
    weights = np.sqrt(2 - np.eye(matrices.shape[-1]))
    return (matrices * weights.reshape((1,) * (matrices.ndim - 2) + weights.shape))[
        ..., *np.triu_indices(len(weights))
    ]


def log_covariance(x: Windows, mask: Mask) -> Float[Array, "batch pairs"]:
    """The logarithm of the second moments. They are not centred, so an envelope's level counts."""
    x = jnp.where(mask[..., None], x, 0)
    moments = x.mT @ x / jnp.maximum(mask.sum(1), 1)[:, None, None]
    return upper_triangle(log_moments(moments, _SHRINKAGE))
