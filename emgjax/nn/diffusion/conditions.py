"""Semantic conditions for one class: GMSS and SASS of SASG-DA, Sections 4.3 and 4.4."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from emgjax._base import precision

Points = Float[Array, "n d"]


class Gaussian(NamedTuple):
    mean: Float[Array, " d"]
    root: Float[Array, "d d"]  # the covariance's symmetric square root

    @classmethod
    def fit(cls, features: Points, member: Bool[Array, " n"]) -> "Gaussian":
        """Fits the `member` rows (Eq. 5). The covariance may be singular, even of one row."""
        count = member.sum()
        mean = member @ features / jnp.maximum(count, 1)
        centred = jnp.where(member[:, None], features - mean[None], 0)
        values, vectors = jnp.linalg.eigh(centred.T @ centred / jnp.maximum(count - 1, 1))
        return cls(mean, vectors * jnp.sqrt(jnp.maximum(values, 0))[None] @ vectors.T)

    @property
    def distance(self) -> Array:
        """The RMS distance between two samples."""
        return jnp.sqrt(2 * jnp.sum(self.root**2) + 1e-12)

    def sample(self, key: Array, count: int, variance: float = 1.0) -> Points:
        """GMSS (Eq. 6), with the covariance times `variance`."""
        noise = jax.random.normal(key, (count, len(self.mean)))
        return self.mean[None] + variance**0.5 * noise @ self.root


@precision.full()
def distances(a: Points, b: Float[Array, "m d"]) -> Float[Array, "n m"]:
    """Pairwise Euclidean distances: d_ij of Eqs. 8 and 11."""
    squares = jnp.sum(a**2, 1)[:, None] + jnp.sum(b**2, 1)[None] - 2 * a @ b.T
    return jnp.sqrt(jnp.maximum(squares, 1e-6))


def rarity(
    candidates: Points, references: Float[Array, "m d"], real: Bool[Array, " m"], k: int
) -> Float[Array, " n"]:
    """Radius of the smallest k-NN ball around a real reference that holds each candidate.

    A candidate in no ball scores 0: it is off the data manifold, not rare (Han et al., 2023).
    Where a class has no k neighbours, its farthest one counts.
    """
    among = jnp.where(real[None], distances(references, references), jnp.inf)
    nearest = -jax.lax.top_k(-among, min(k + 1, len(references)))[0]  # the first is itself
    radii = jnp.where(real, nearest[:, jnp.clip(real.sum() - 1, 0, k)], -1)[None]
    smallest = jnp.where(distances(candidates, references) <= radii, radii, jnp.inf).min(1)
    return jnp.where(jnp.isfinite(smallest), smallest, 0)


def potential(
    candidates: Points, references: Float[Array, "m d"], real: Bool[Array, " m"], radius: Any
) -> Array:
    """Sparsity plus diversity (Eq. 12): mean squares of soft neighbour counts (Eqs. 7 to 11)."""

    def crowding(others: Array, counted: Array) -> Array:
        near = jax.nn.sigmoid(radius - distances(candidates, others))
        return jnp.mean(jnp.sum(jnp.where(counted, near, 0), axis=1) ** 2)

    sparsity = crowding(references, real[None])
    return sparsity + crowding(candidates, ~jnp.eye(len(candidates), dtype=bool))


def sparse_conditions(
    key: Array,
    gaussian: Gaussian,
    references: Float[Array, "m d"],
    real: Bool[Array, " m"],
    confidence: Callable[[Points], Array],
    settings: Any,
) -> Points:
    """SASS: oversample, keep the rarest, push them apart, and replace the doubtful.

    The gradient grows with the number of references, so no one rate suits all classes. A step is
    therefore cut to `reach` times the distance between two samples, over all iterations.
    """
    candidate_key, order_key, spare_key = jax.random.split(key, 3)
    count = settings.block
    candidates = gaussian.sample(candidate_key, settings.oversampling * count)
    # Distances come from a difference of squares, which is accurate only near the origin.
    candidates, references = (points - gaussian.mean[None] for points in (candidates, references))
    rarest = jax.lax.top_k(rarity(candidates, references, real, settings.k), count)[1]
    # Shuffled, so that any part of a block is a fair sample of it.
    chosen = candidates[jnp.sort(rarest)][jax.random.permutation(order_key, count)]

    reach = jnp.where(settings.reach > 0, settings.reach * gaussian.distance, jnp.inf)
    longest = reach / max(settings.iterations, 1)

    def descend(_: Array, points: Array) -> Array:
        move = settings.rate * jax.grad(potential)(points, references, real, settings.radius)
        length = jnp.linalg.norm(move, axis=1, keepdims=True)
        return points - move * jnp.minimum(longest / (length + 1e-30), 1)

    sparse = jax.lax.fori_loop(0, settings.iterations, descend, chosen) + gaussian.mean[None]
    trusted = confidence(sparse) >= settings.min_confidence
    return jnp.where(trusted[:, None], sparse, gaussian.sample(spare_key, count, variance=0.5))
