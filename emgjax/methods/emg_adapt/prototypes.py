"""A network under the hybrid loss, and the control that takes prototypes of the raw features."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from ml_collections import ConfigDict

from emgjax import fewshot
from emgjax.data.episodes import Labelled
from emgjax.nn.layers import Mode
from emgjax.nn.network import ClassifierNetwork, Weights, weights_of
from emgjax.signal.scaling import standardiser


def loss_of(
    settings: ConfigDict, embeddings: Array, logits: Array, batch: Labelled, centres: Any = None
) -> Array:
    chosen = {key: settings[key] for key in ("entropy_weight", "distance")}
    return fewshot.hybrid_loss(
        embeddings, logits, batch.label, centres=centres, mask=batch.real, **chosen
    )


def centres_of(embeddings: Array, batch: Labelled, classes: int) -> Array:
    return fewshot.prototypes(embeddings, batch.label, classes=classes, mask=batch.real)


def training_loss(
    network: ClassifierNetwork,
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
    loss = loss_of(settings, embeddings, logits, batch, centres)
    return loss, (weights_of(module)["stats"], accuracy(logits, batch))


def accuracy(logits: Array, batch: Labelled) -> Array:
    hits = jnp.sum(batch.real & (logits.argmax(1) == batch.label))
    return hits / jnp.maximum(batch.real.sum(), 1)


def nearest_centroid(support: Labelled, classes: int) -> tuple[Array, Array]:
    """The kernel and bias of the logits -|x - centroid|^2 / 2, in standardised features."""
    scale = standardiser(support.values, support.real)
    members = jax.nn.one_hot(support.label, classes) * support.real[:, None]
    centred = centres_of(support.values - scale["centre"][None], support, classes)
    kernel = (centred / scale["spread"][None] ** 2).T
    bias = -scale["centre"] @ kernel - jnp.sum(centred.T * kernel, axis=0) / 2
    return kernel, jnp.where(members.sum(0) > 0, bias, -1e30)
