"""The training windows in the encoder's feature space, and conditions drawn from there."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax._base import precision
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Stage
from emgjax.nn import backbones
from emgjax.nn.diffusion.conditions import Gaussian, sparse_conditions

Semantics = dict[str, Any]


def encoder_features(config: ConfigDict, layout: Layout, inputs: Inputs) -> Array:
    encoder, weights = backbones.classifier(config.encoder.model, layout), inputs.given["encoder"]
    return inputs.train.map(lambda batch: encoder.embed(weights, batch.x, batch.mask))


def standardised(semantics: Semantics, features: Array) -> Array:
    """Returns features as the generator takes them: centred, and of unit mean square."""
    return (features - semantics["centre"][None]) / semantics["spread"]


def class_gaussians(config: ConfigDict, layout: Layout) -> Stage:
    """Fits all that GMSS and SASS need, so that sampling does without the recordings."""

    def fit(inputs: Inputs, key: Array) -> Semantics:
        train, features = inputs.train, encoder_features(config, layout, inputs)
        members = (train.label[None] == jnp.arange(layout.classes)[:, None]) & train.real[None]
        gaussians = jax.lax.map(lambda member: Gaussian.fit(features, member), members)
        counts = members.sum(1)
        # A class that is larger than `references` is thinned evenly.
        slots = jnp.arange(config.sass.references)[None]
        ranks = (slots * jnp.maximum(counts[:, None] / slots.size, 1)).astype(jnp.int32)
        rows = jnp.take_along_axis(jnp.argsort(~members, axis=1), ranks, axis=1, mode="clip")
        real = slots < counts[:, None]
        centre = features.mean(0, where=train.real[:, None])
        variance = jnp.mean((features - centre[None]) ** 2, where=train.real[:, None])
        within = counts @ jnp.sum(gaussians.root**2, axis=(1, 2)) / train.count
        head = inputs.given["encoder"]["params"]
        return {
            "counts": counts,
            "mean": gaussians.mean,
            "root": gaussians.root,
            "references": jnp.where(real[..., None], features[rows], 0),
            "real": real,
            "centre": centre,
            "spread": jnp.sqrt(variance + 1e-12),
            "distance": jnp.sqrt(2 * within + 1e-12),  # RMS, between two windows of a class
            "head": {name: head[f"head.{name}"] for name in ("kernel", "bias")},
        }

    return Stage(init=fit)


@precision.full()
def condition_block(
    kind: str, settings: ConfigDict, semantics: Semantics, key: Array, label: Array, block: Array
) -> Array:
    """Returns the `block`-th `settings.block` conditions of a class, standardised.

    SASS spreads the conditions of one block apart. Blocks are independent, so any number of
    conditions takes constant memory, and the n-th does not depend on how many follow.
    """
    for number in (0, label, block):  # the windows' noise folds in 1 first
        key = jax.random.fold_in(key, number)
    gaussian = Gaussian(semantics["mean"][label], semantics["root"][label])
    if kind == "label":
        return jnp.zeros((settings.block, 1))
    if kind == "gmss":
        return standardised(semantics, gaussian.sample(key, settings.block))
    # The paper's radius and rate suit its encoder's scale. This brings any encoder to one scale:
    # class by class or, for the plain descent of `reach` 0, by the mean over classes.
    distance = jnp.where(settings.reach > 0, gaussian.distance, semantics["distance"])
    zoom = jnp.where(settings.distance > 0, settings.distance / distance, 1)

    def confidence(points: Array) -> Array:
        logits = points / zoom @ semantics["head"]["kernel"] + semantics["head"]["bias"][None]
        return jax.nn.softmax(logits)[:, label]

    zoomed = Gaussian(zoom * gaussian.mean, zoom * gaussian.root)
    references, real = zoom * semantics["references"][label], semantics["real"][label]
    points = sparse_conditions(key, zoomed, references, real, confidence, settings)
    return standardised(semantics, points / zoom)
