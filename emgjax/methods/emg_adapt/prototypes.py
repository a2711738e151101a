"""Prototypes (Eq. 6), distances to them (Eq. 9), and the hybrid loss (Eq. 10)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from emgjax import precision
from emgjax.data.episodes import Labelled
from emgjax.errors import look_up
from emgjax.models.layers import Mode
from emgjax.models.network import Classifier, Weights, weights_of
from emgjax.signal.scaling import standardiser

_EPSILON = 1e-8  # keeps the root's gradient finite where an example is its own prototype
_SHRINKAGE = 0.1  # a batch has fewer examples than the embedding has dimensions


@precision.full()
def prototypes(
    embeddings: Float[Array, "n d"], members: Float[Array, "n classes"]
) -> Float[Array, "classes d"]:
    return members.T @ embeddings / jnp.maximum(members.sum(0), 1)[:, None]


def _euclidean(z: Array, p: Array, real: Array) -> Array:
    return jnp.sqrt(jnp.sum((z - p) ** 2, axis=1) + _EPSILON)


def _cosine(z: Array, p: Array, real: Array) -> Array:
    return optax.cosine_distance(z, p, epsilon=_EPSILON)


def _mahalanobis(z: Array, p: Array, real: Array) -> Array:
    """Under the batch's covariance around the prototypes, which the gradient takes as given."""
    residuals = (z - p) * real[:, None]
    covariance = jax.lax.stop_gradient(residuals.T @ residuals / jnp.maximum(real.sum(), 1))
    ridge = (_SHRINKAGE * jnp.diag(covariance).mean() + _EPSILON) * jnp.eye(z.shape[1])
    whitened = jnp.linalg.solve(covariance + ridge, residuals.T).T
    return jnp.sqrt(jnp.sum(residuals * whitened, axis=1) + _EPSILON)


def _kullback_leibler(z: Array, p: Array, real: Array) -> Array:
    """Between the softmax of an embedding and that of its prototype."""
    log_z, log_p = jax.nn.log_softmax(z), jax.nn.log_softmax(p)
    return jnp.sum(jnp.exp(log_z) * (log_z - log_p), axis=1)


DISTANCES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "euclidean": _euclidean,
    "cosine": _cosine,
    "mahalanobis": _mahalanobis,
    "kl": _kullback_leibler,
}


@precision.full()
def hybrid_loss(
    embeddings: Array,
    logits: Array,
    batch: Labelled,
    weight: Any,
    distance: str,
    centres: Array | None = None,
) -> Array:
    """weight x cross-entropy + (1 - weight) x the mean distance to the own class's prototype.

    The prototypes are `centres`, or else the means within the batch.
    """
    members = jax.nn.one_hot(batch.label, logits.shape[1]) * batch.real[:, None]
    own = members @ (prototypes(embeddings, members) if centres is None else centres)
    distances = look_up("distance", distance, DISTANCES)(embeddings, own, batch.real)
    losses = weight * optax.softmax_cross_entropy(logits, members) + (1 - weight) * distances
    return jnp.sum(losses, where=batch.real) / jnp.maximum(batch.real.sum(), 1)


def training_loss(
    network: Classifier,
    settings: ConfigDict,
    weights: Weights,
    batch: Labelled,
    seeds: Array,
    centres: Array | None = None,
) -> tuple[Array, tuple[Any, Array]]:
    """The loss of a training pass, with the new statistics and the accuracy."""
    module, mode = network.bind(weights), Mode(seeds, settings.model.dropout)
    embeddings = module.embed_features(batch.values, mode, batch.real)
    logits = module.head(embeddings)
    weight = settings.entropy_weight
    loss = hybrid_loss(embeddings, logits, batch, weight, settings.distance, centres)
    return loss, (weights_of(module)["stats"], accuracy(logits, batch))


def accuracy(logits: Array, batch: Labelled) -> Array:
    hits = jnp.sum(batch.real & (logits.argmax(1) == batch.label))
    return hits / jnp.maximum(batch.real.sum(), 1)


def nearest_centroid(support: Labelled, classes: int) -> tuple[Array, Array]:
    """The kernel and bias of the logits -|x - centroid|^2 / 2, in standardised features."""
    scale = standardiser(support.values, support.real)
    members = jax.nn.one_hot(support.label, classes) * support.real[:, None]
    centred = prototypes(support.values - scale["centre"][None], members)
    kernel = (centred / scale["spread"][None] ** 2).T
    bias = -scale["centre"] @ kernel - jnp.sum(centred.T * kernel, axis=0) / 2
    return kernel, jnp.where(members.sum(0) > 0, bias, -1e30)
