"""Prototype learning and Reptile. Equations are those of the EMG-Adapt paper.

`labels` are whole numbers from 0. Where a `mask` of `[n]` is given, its false rows count for
nothing.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from emgjax._base import precision
from emgjax._base.errors import InputError, look_up

__all__ = ["hybrid_loss", "prototype_loss", "prototypes", "reptile_update"]

_EPSILON = 1e-8  # keeps the root's gradient finite where an example is its own prototype
_SHRINKAGE = 0.1  # a batch has fewer examples than the embedding has dimensions


@precision.full()
def prototypes(
    embeddings: Array, labels: Array, *, classes: int, mask: Array | None = None
) -> Array:
    """Returns each class's centroid (Eq. 6): `p[c] = mean(z[i] for i with y[i] = c)`.

    From `embeddings` of `[n, d]` and `labels` of `[n]` to `[classes, d]`. An absent class gets
    zeros.

    Example:
        >>> z = jnp.array([[0.0], [2.0], [7.0]])
        >>> fewshot.prototypes(z, jnp.array([0, 0, 1]), classes=2).tolist()
        [[1.0], [7.0]]
    """
    members = _members(labels, classes, mask)
    return members.T @ embeddings / jnp.maximum(members.sum(0), 1)[:, None]


@precision.full()
def prototype_loss(
    embeddings: Array,
    labels: Array,
    centres: Array,
    *,
    distance: str = "euclidean",
    mask: Array | None = None,
) -> Array:
    """Returns the mean distance to the own class's prototype (Eq. 9): `mean(d(z[i], p[y[i]]))`.

    Args:
        embeddings: `[n, d]`.
        labels: `[n]`.
        centres: The `prototypes`, as `[classes, d]`: of this batch, or of a larger set.
        distance: `euclidean`, `cosine`, `mahalanobis` or `kl`.
        mask: `[n]`.

    Example:
        >>> z, y = jnp.array([[0.0], [2.0], [6.0], [8.0]]), jnp.array([0, 0, 1, 1])
        >>> float(fewshot.prototype_loss(z, y, fewshot.prototypes(z, y, classes=2)))
        1.0
    """
    return _mean(_distances(embeddings, labels, centres, distance, mask), mask)


@precision.full()
def hybrid_loss(
    embeddings: Array,
    logits: Array,
    labels: Array,
    *,
    entropy_weight: float | Array = 0.9,
    distance: str = "euclidean",
    centres: Array | None = None,
    mask: Array | None = None,
) -> Array:
    """Returns Eq. 10: `w cross_entropy + (1 - w) prototype_loss`, with `w` the `entropy_weight`.

    `embeddings` are `[n, d]`, `logits` `[n, classes]` and `labels` `[n]`. Without `centres`, the
    prototypes are those of the batch.

    Example:
        >>> z, y = jnp.array([[0.0], [2.0], [6.0], [8.0]]), jnp.array([0, 0, 1, 1])
        >>> round(float(fewshot.hybrid_loss(z, jnp.zeros((4, 2)), y)), 3)  # 0.9 log 2 + 0.1
        0.724
    """
    if centres is None:
        centres = prototypes(embeddings, labels, classes=logits.shape[1], mask=mask)
    distances = _distances(embeddings, labels, centres, distance, mask)
    entropies = optax.softmax_cross_entropy(logits, _members(labels, logits.shape[1], mask))
    return _mean(entropy_weight * entropies + (1 - entropy_weight) * distances, mask)


def reptile_update(start: Any, adapted: Any, *, step_size: float | Array) -> Any:
    """Moves a start towards the weights that tasks adapted it to (Eq. 11).

    `start + step_size (mean(adapted) - start)`. Both are pytrees of one structure, and each leaf of
    `adapted` has a further leading axis: `[tasks, ...]`.

    Example:
        >>> start, adapted = {"w": jnp.zeros(1)}, {"w": jnp.array([[2.0], [6.0]])}
        >>> fewshot.reptile_update(start, adapted, step_size=0.5)["w"].tolist()
        [2.0]
    """

    def moved(old: Array, new: Array) -> Array:
        if new.shape[1:] != jnp.shape(old) or not new.ndim:
            raise InputError(
                f"An adapted weight is {list(new.shape)}, and its start {list(jnp.shape(old))}. "
                "Stack the tasks' weights on a first axis, even for one task."
            )
        return old + step_size * (new.mean(0) - old)

    return jax.tree.map(moved, start, adapted)


def _real(count: int, mask: Array | None) -> Array:
    return jnp.ones(count, bool) if mask is None else mask


def _members(labels: Array, classes: int, mask: Array | None) -> Array:
    return jax.nn.one_hot(labels, classes) * _real(len(labels), mask)[:, None]


def _mean(losses: Array, mask: Array | None) -> Array:
    real = _real(len(losses), mask)
    return jnp.sum(losses, where=real) / jnp.maximum(real.sum(), 1)


def _distances(z: Array, labels: Array, centres: Array, distance: str, mask: Array | None) -> Array:
    own = _members(labels, len(centres), mask) @ centres
    return look_up("distance", distance, DISTANCES)(z, own, _real(len(z), mask))


def _euclidean(z: Array, p: Array, real: Array) -> Array:
    return jnp.sqrt(jnp.sum((z - p) ** 2, axis=1) + _EPSILON)


def _cosine(z: Array, p: Array, real: Array) -> Array:
    return optax.cosine_distance(z, p, epsilon=_EPSILON)


def _mahalanobis(z: Array, p: Array, real: Array) -> Array:
    """Uses the batch's covariance around the prototypes, which the gradient takes as given."""
    residuals = (z - p) * real[:, None]
    covariance = jax.lax.stop_gradient(residuals.T @ residuals / jnp.maximum(real.sum(), 1))
    ridge = (_SHRINKAGE * jnp.diag(covariance).mean() + _EPSILON) * jnp.eye(z.shape[1])
    whitened = jnp.linalg.solve(covariance + ridge, residuals.T).T
    return jnp.sqrt(jnp.sum(residuals * whitened, axis=1) + _EPSILON)


def _kullback_leibler(z: Array, p: Array, real: Array) -> Array:
    """Compares the softmax of an embedding with that of its prototype."""
    log_z, log_p = jax.nn.log_softmax(z), jax.nn.log_softmax(p)
    return jnp.sum(jnp.exp(log_z) * (log_z - log_p), axis=1)


DISTANCES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "euclidean": _euclidean,
    "cosine": _cosine,
    "mahalanobis": _mahalanobis,
    "kl": _kullback_leibler,
}
