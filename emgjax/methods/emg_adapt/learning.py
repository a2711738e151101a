"""Prototype learning on all classes. Features are computed once, when the stage begins."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax import fewshot
from emgjax.data.episodes import Labelled
from emgjax.data.examples import Examples, Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import epochs_of, score
from emgjax.methods.emg_adapt.prototypes import nearest_centroid, training_loss
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn import backbones
from emgjax.nn.layers import Mode
from emgjax.nn.network import Weights
from emgjax.signal.features import extract
from emgjax.signal.scaling import standardiser


class State(NamedTuple):
    weights: Weights
    optimizer: Any
    values: Array
    centres: Array | None  # the prototypes over the training set


def features_of(model: ConfigDict, examples: Examples) -> Array:
    return examples.map(lambda batch: extract(model.features, batch.x, batch.mask))


def prototype_learning(settings: ConfigDict, layout: Layout) -> Stage:
    """Goes on from the given weights `start`, or from all but the head of the given `learner`.

    The features are standardised anew on the trials that it trains on. Prototypes over the whole
    training set (Eq. 6) are computed at the start and after each epoch.
    """
    network = backbones.classifier(settings.model, layout)

    def centres(weights: Weights, values: Array, train: Examples) -> Array | None:
        if settings.prototypes == "batch":
            return None
        module = network.bind(weights)
        embeddings = train.map_rows(lambda rows: module.embed_features(values[rows], Mode()))
        return fewshot.prototypes(embeddings, train.label, classes=layout.classes, mask=train.real)

    def init(inputs: Inputs, key: Array) -> State:
        weights, values = network.init(key), features_of(settings.model, inputs.train)
        if start := inputs.given.get("start"):
            weights = start
        if learner := inputs.given.get("learner"):
            head = {path: new for path, new in weights["params"].items() if "head" in path}
            weights = {"params": learner["params"] | head, "stats": learner["stats"]}
        stats = weights["stats"] | standardiser(values, inputs.train.real)
        optimizer = optimizer_of(settings, inputs.schedule.steps).init(weights["params"])
        weights = {"params": weights["params"], "stats": stats}
        return State(weights, optimizer, values, centres(weights, values, inputs.train))

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        size, (noise_key, dropout_key) = settings.batch_size, jax.random.split(key)
        rows, stats = inputs.indices(step, size, inputs.train.count), state.weights["stats"]
        noise = jax.random.normal(noise_key, (size, len(stats["spread"]))) * stats["spread"][None]
        values = state.values[rows] + settings.feature_noise * noise
        batch = Labelled(values, inputs.train.label[rows], jnp.ones(size, bool))

        def loss(params: Any) -> Any:
            weights, seeds = (
                {"params": params, "stats": stats},
                jax.random.bits(dropout_key, (size,)),
            )
            return training_loss(network, settings, weights, batch, seeds, state.centres)

        params = state.weights["params"]
        (value, (new_stats, accuracy)), grads = jax.value_and_grad(loss, has_aux=True)(params)
        updates, optimizer = optimizer_of(settings, inputs.schedule.steps).update(
            grads, state.optimizer, params
        )
        weights: Any = {"params": optax.apply_updates(params, updates), "stats": new_stats}
        metrics = {"loss": value, "accuracy": accuracy}
        return state._replace(weights=weights, optimizer=optimizer), metrics

    def review(state: State, inputs: Inputs) -> tuple[State, Metrics]:
        state = state._replace(centres=centres(state.weights, state.values, inputs.train))
        if inputs.validation is None:
            return state, {}
        loss, accuracy = score(network, state.weights, inputs.validation)
        return state, {"validation_loss": loss, "validation_accuracy": accuracy}

    return Stage(init, step, lambda n: epochs_of(settings, n), review, lambda state: state.weights)


def centroids(model: ConfigDict, layout: Layout) -> Stage:
    """The control without learning, as the weights of the backbone `linear`."""

    def solve(inputs: Inputs, key: Array) -> Weights:
        train = inputs.train
        support = Labelled(features_of(model, train), train.label, train.real)
        kernel, bias = nearest_centroid(support, layout.classes)
        return {"params": {"head.kernel": kernel, "head.bias": bias}, "stats": {}}

    return Stage(init=solve)
