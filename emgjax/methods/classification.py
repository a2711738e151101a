"""The stage that trains a classifier by cross-entropy."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base import backend, precision
from emgjax._base.errors import InputError, look_up
from emgjax._base.keywords import call_with
from emgjax.data.examples import Batch, Examples, Layout
from emgjax.engine.ragged import sum_by_length
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.network import ClassifierNetwork, Weights

Summed = Callable[..., Any]  # (function, batch, seeds) -> its sum over parts of the batch


class Best(NamedTuple):
    weights: Weights
    loss: Array
    epochs_since: Array


class State(NamedTuple):
    weights: Weights
    optimizer: Any
    class_weights: Array
    best: Best | None


def classification(
    settings: ConfigDict,
    layout: Layout,
    *,
    loss: Callable[..., Array] | None = None,
    corrupt: Callable[[Array, Array], Array] | None = None,
    draw: Callable[[Inputs, Array, int], Batch] | None = None,
) -> Stage:
    """Starts from whatever weights `start` gives, or over those a given `part`, and shuffles in
    any given `synthetic` windows.

    `draw(inputs, step, size)` makes batches in another way, and `corrupt(key, x)` changes each
    after the augmentations. Only the layers that `settings.learns` names change.
    `loss` takes the place of cross-entropy, with the keywords in `settings.loss`.
    With `patience` and validation trials, it stops early and keeps the best epoch on those.
    """
    network = backbones.classifier(settings.model, layout)
    paths = _learning(network, settings.learns)
    objective = functools.partial(loss, **settings.get("loss", {})) if loss else None

    def learning(params: dict[str, Array]) -> dict[str, Array]:
        return {path: params[path] for path in paths}

    def init(inputs: Inputs, key: Array) -> State:
        weights = inputs.given.get("start", {"params": {}, "stats": {}})
        if len(weights["params"]) < len(network.sizes):
            weights = {kind: fresh | weights[kind] for kind, fresh in network.init(key).items()}
        if part := inputs.given.get("part"):
            weights = {kind: own | part[kind] for kind, own in weights.items()}
        optimizer = optimizer_of(settings, inputs.schedule.steps).init(learning(weights["params"]))
        class_weights = jnp.ones(layout.classes)
        if settings.balance_classes:
            class_weights = balanced_weights(inputs.train.class_counts)
        stops_early = settings.patience and inputs.validation is not None
        best = Best(weights, jnp.array(jnp.inf), jnp.array(0)) if stops_early else None
        return State(weights, optimizer, class_weights, best)

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        augment_key, dropout_key = jax.random.split(key)
        batch = (draw or _with_stored_windows)(inputs, step, settings.batch_size)
        batch = augmentations.apply(
            augment_key, batch, layout, settings.augment, settings.augment_share
        )
        if corrupt:
            batch = batch._replace(x=corrupt(jax.random.fold_in(key, 2), batch.x))
        # Another loss may compare the examples of a batch, and so needs them all at once.
        summed = None if objective else _in_parts(inputs, layout, state.weights)
        grads, stats, metrics = gradient(network, state, batch, dropout_key, summed, objective)
        params = state.weights["params"]
        updates, optimizer = optimizer_of(settings, inputs.schedule.steps).update(
            learning(grads), state.optimizer, learning(params)
        )
        learned: Any = optax.apply_updates(learning(params), updates)
        weights = {"params": params | learned, "stats": stats}
        return state._replace(weights=weights, optimizer=optimizer), metrics

    def review(state: State, inputs: Inputs) -> tuple[State, Metrics]:
        if inputs.validation is None:
            return state, {}
        loss, accuracy = score(network, state.weights, inputs.validation)
        metrics = {"validation_loss": loss, "validation_accuracy": accuracy}
        if state.best is None:
            return state, metrics
        best = optax.tree.where(
            loss <= state.best.loss,
            Best(state.weights, loss, jnp.array(0)),
            state.best._replace(epochs_since=state.best.epochs_since + 1),
        )
        stop = best.epochs_since >= settings.patience
        return state._replace(best=best), {**metrics, "stop": stop}

    return Stage(
        init=init,
        step=step,
        schedule=lambda count: epochs_of(settings, count),
        review=review,
        result=lambda state: (state.best or state).weights,
    )


def _in_parts(inputs: Inputs, layout: Layout, weights: Weights) -> Summed | None:
    """How a CPU splits a batch of long examples. Batch statistics need all of it at once."""
    if inputs.vectorised or not backend.tuning().splits_batches:
        return None
    if weights["stats"] or 0 < layout.samples < backend.LONG_WINDOW_SAMPLES:
        return None
    in_equal_parts = functools.partial(inputs.summed, width=backend.TYPICAL_WIDTH)
    return in_equal_parts if layout.samples else sum_by_length


def _learning(network: ClassifierNetwork, names: Sequence[str]) -> list[str]:
    layers = dict.fromkeys(["all", *(path.partition(".")[0] for path in network.sizes)])
    for name in names or [""]:
        look_up("layer to learn", name, layers)
    return [path for path in network.sizes if {"all", path.partition(".")[0]} & set(names)]


def _with_stored_windows(inputs: Inputs, step: Array, size: int) -> Batch:
    if not (synthetic := inputs.given.get("synthetic")):
        return inputs.batch(step, size)
    count = inputs.train.count + synthetic["count"]
    return inputs.train.take_with(synthetic, inputs.indices(step, size, count))


def epochs_of(settings: ConfigDict, count: int) -> Schedule:
    """An epoch is `steps_per_epoch` steps or, where that is 0, `passes` over the examples."""
    steps = settings.steps_per_epoch or math.ceil(settings.passes * count / settings.batch_size)
    return Schedule(settings.epochs, max(steps, 1))


def balanced_weights(counts: Array) -> Array:
    """1 / count for each class, scaled so that the mean over examples is 1."""
    return counts.sum() / (jnp.sum(counts > 0) * jnp.maximum(counts, 1))


def gradient(
    network: ClassifierNetwork,
    state: State,
    batch: Batch,
    key: Array,
    summed: Summed | None = None,
    objective: Callable[..., Array] | None = None,
) -> tuple[Any, Any, Metrics]:
    """The gradient of the mean weighted loss, the new statistics, and the metrics."""
    size = len(batch.x)

    def loss(params: Any, part: Batch, seeds: Array) -> tuple[Array, tuple[Any, Metrics]]:
        weights = {**state.weights, "params": params}
        embeddings, logits, stats = network.outputs(weights, part.x, part.mask, seeds)
        if objective:
            losses = _own_losses(objective, logits, part.target, embeddings)
        else:
            losses = optax.softmax_cross_entropy(logits, part.target)
        share = jnp.sum(losses * jnp.sum(part.target * state.class_weights[None], 1)) / size
        hits = jnp.sum(logits.argmax(1) == part.target.argmax(1))
        return share, (stats, {"loss": share, "accuracy": hits / size})

    def of(part: Batch, seeds: Array) -> Any:
        return jax.grad(loss, has_aux=True)(state.weights["params"], part, seeds)

    seeds = jax.random.bits(key, (size,))
    grads, (stats, metrics) = summed(of, batch, seeds) if summed else of(batch, seeds)
    return grads, stats, metrics


def _own_losses(
    loss: Callable[..., Array], logits: Array, target: Array, embeddings: Array
) -> Array:
    with precision.full():
        losses = call_with(loss, {"embeddings": embeddings.astype(jnp.float32)}, logits, target)
    if getattr(losses, "shape", None) not in ((), (len(logits),)):
        raise InputError(
            f"The loss gives {getattr(losses, 'shape', losses)} for logits of {logits.shape}. "
            "It must return one value for each example, or a scalar."
        )
    return losses


def score(network: ClassifierNetwork, weights: Weights, examples: Examples) -> tuple[Array, Array]:
    """Mean cross-entropy and accuracy."""

    def of(batch: Batch) -> tuple[Array, Array]:
        logits = network.logits(weights, batch.x, batch.mask)
        return optax.softmax_cross_entropy(logits, batch.target), logits.argmax(1)

    losses, predicted = examples.map(of)
    count, real = jnp.maximum(examples.count, 1), examples.real
    hits = jnp.sum(real & (predicted == examples.label))
    return jnp.sum(losses, where=real) / count, hits / count
