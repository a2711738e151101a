"""Prototype learning under the hybrid loss, and its control: prototypes of the raw features."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax import fewshot
from emgjax.data.episodes import Labelled
from emgjax.data.examples import Examples, Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods import lda
from emgjax.methods.classification import validation_scores
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.nn import backbones
from emgjax.nn.layers import Mode
from emgjax.nn.network import ClassifierNetwork, Weights, weights_of
from emgjax.signal.scaling import standardiser


def prototype_learning(settings: ConfigDict, layout: Layout) -> Stage:
    """Trains on all classes: from a given `start`, or from all but the head of a given `learner`.

    The features are computed once, and standardised anew. Prototypes over the whole training set
    (Eq. 6) are computed at the start and after each epoch.
    """
    network = backbones.classifier(settings.model, layout)

    def prototypes(weights: Weights, values: Array, train: Examples) -> Array | None:
        if settings.prototypes == "batch":
            return None
        module = network.bind(weights)
        if isinstance(settings.entropy_weight, float) and settings.entropy_weight == 1:
            # The loss ignores them, but a checkpoint has their place.
            return jnp.zeros((layout.classes, module.head.in_features))
        embeddings = train.map_rows(lambda rows: module.embed_features(values[rows], Mode()))
        return fewshot.prototypes(embeddings, train.label, classes=layout.classes, mask=train.real)

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        weights = inputs.given.get("start") or network.init(key)
        if learner := inputs.given.get("learner"):
            head = {path: new for path, new in weights["params"].items() if "head" in path}
            weights = {"params": learner["params"] | head, "stats": learner["stats"]}
        values = lda.features_of(settings.model, inputs.train)
        stats = weights["stats"] | standardiser(values, inputs.train.real)
        weights = {"params": weights["params"], "stats": stats}
        return weights, (values, prototypes(weights, values, inputs.train))

    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        (values, centres), spread = state.extra, state.weights["stats"]["spread"]
        size, (noise_key, dropout_key) = settings.batch_size, jax.random.split(key)
        rows = inputs.indices(step, size, inputs.train.count)
        noise = jax.random.normal(noise_key, (size, len(spread))) * spread[None]
        noisy = values[rows] + settings.feature_noise * noise
        batch = Labelled(noisy, inputs.train.label[rows], jnp.ones(size, bool))
        seeds = jax.random.bits(dropout_key, (size,))
        return training_loss(network, settings, state.weights, batch, seeds, centres)

    def end_epoch(state: Learner, inputs: Inputs) -> tuple[Learner, Metrics]:
        values, _ = state.extra
        state = state._replace(extra=(values, prototypes(state.weights, values, inputs.train)))
        return state, validation_scores(network, state.weights, inputs.validation)

    return descent(settings, start, differentiated(loss), review=end_epoch)


def training_loss(
    network: ClassifierNetwork,
    settings: ConfigDict,
    weights: Weights,
    batch: Labelled,
    seeds: Array,
    centres: Array | None = None,
) -> Loss:
    """Returns the hybrid loss of a training pass, with the new statistics and the accuracy."""
    module, mode = network.bind(weights), Mode(seeds, settings.model.dropout)
    embeddings = module.embed_features(batch.values, mode, batch.real)
    logits = module.head(embeddings)
    loss = loss_of(settings, embeddings, logits, batch, centres)
    return Loss(loss, weights_of(module)["stats"], {"accuracy": accuracy(logits, batch)})


def loss_of(
    settings: ConfigDict, embeddings: Array, logits: Array, batch: Labelled, centres: Any = None
) -> Array:
    chosen = {key: settings[key] for key in ("entropy_weight", "distance")}
    return fewshot.hybrid_loss(
        embeddings, logits, batch.label, centres=centres, mask=batch.real, **chosen
    )


def centres_of(embeddings: Array, batch: Labelled, classes: int) -> Array:
    return fewshot.prototypes(embeddings, batch.label, classes=classes, mask=batch.real)


def accuracy(logits: Array, batch: Labelled) -> Array:
    hits = jnp.sum(batch.real & (logits.argmax(1) == batch.label))
    return hits / jnp.maximum(batch.real.sum(), 1)


def nearest_centroid(support: Labelled, classes: int) -> tuple[Array, Array]:
    """Returns kernel and bias of the logits -|x - centroid|^2 / 2, in standardised features."""
    scale = standardiser(support.values, support.real)
    counts = support.real @ jax.nn.one_hot(support.label, classes)
    centred = centres_of(support.values - scale["centre"][None], support, classes)
    kernel = (centred / scale["spread"][None] ** 2).T
    return kernel, lda.bias_of(kernel, centred, counts, offset=scale["centre"] @ kernel)


def centroids(model: ConfigDict, layout: Layout) -> Stage:
    """Fits the control without learning, as the weights of the backbone `linear`."""

    def solve(values: Array, train: Examples) -> tuple[Array, Array]:
        return nearest_centroid(Labelled(values, train.label, train.real), layout.classes)

    return lda.linear_stage(model, solve)
