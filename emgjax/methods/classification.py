"""The stage that trains a classifier by cross-entropy, or a regressor by squared error."""

import functools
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
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods import regression
from emgjax.methods.descent import Gradient, Learner, Loss, descent, differentiated
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.network import ClassifierNetwork, Weights


class Best(NamedTuple):
    """The epoch with the lowest validation loss so far."""

    weights: Weights
    loss: Array
    epochs_since: Array


def classification(
    settings: ConfigDict,
    layout: Layout,
    *,
    loss: Callable[..., Array] | None = None,
    corrupt: Callable[[Array, Array], Array] | None = None,
    draw: Callable[[Inputs, Array, int], Batch] | None = None,
) -> Stage:
    """Returns the stage that trains the layers `settings.learns` of `settings.model`.

    It may be given weights to `start` from, a `part` that replaces some of those, and `synthetic`
    windows to shuffle in. With `patience` and validation trials, it stops early and keeps the best
    epoch. `loss` takes the place of cross-entropy, with the keywords in `settings.loss`.
    `draw(inputs, step, size)` makes batches in another way, and `corrupt(key, x)` changes each
    after the augmentations.
    """
    network = backbones.classifier(settings.model, layout)

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        weights = inputs.given.get("start", {"params": {}, "stats": {}})
        if len(weights["params"]) < len(network.sizes):
            weights = {kind: fresh | weights[kind] for kind, fresh in network.init(key).items()}
        if part := inputs.given.get("part"):
            weights = {kind: own | part[kind] for kind, own in weights.items()}
        class_weights = jnp.ones(layout.classes)
        if layout.regresses:
            earlier = weights["stats"] if "start" in inputs.given else None
            found = regression.target_statistics(inputs.train, earlier)
            weights = weights | {"stats": weights["stats"] | found}
        elif settings.balance_classes:
            class_weights = balanced_weights(inputs.train.class_counts)
        stops_early = settings.patience and inputs.validation is not None
        best = Best(weights, jnp.array(jnp.inf), jnp.array(0)) if stops_early else None
        return weights, (class_weights, best)

    def gradient(state: Learner, inputs: Inputs, step: Array, key: Array) -> Gradient:
        augment_key, dropout_key = jax.random.split(key)
        batch = (draw or _with_stored_windows)(inputs, step, settings.batch_size)
        batch = augmentations.apply(
            augment_key, batch, layout, settings.augment, settings.augment_share
        )
        if corrupt:
            batch = batch._replace(x=corrupt(jax.random.fold_in(key, 2), batch.x))
        of_part = functools.partial(share_of_loss, state)
        seeds = jax.random.bits(dropout_key, (settings.batch_size,))
        # Batch statistics need the whole batch at once, and so may a plug-in's loss.
        if loss or state.weights["stats"]:
            return of_part(batch, seeds)
        return _summed(of_part, inputs, layout, batch, seeds)

    @differentiated
    def share_of_loss(state: Learner, part: Batch, seeds: Array) -> Loss:
        (class_weights, _), size = state.extra, settings.batch_size
        embeddings, logits, stats = network.outputs(state.weights, part.x, part.mask, seeds)
        if layout.regresses:
            target = regression.standardised(part.target, state.weights["stats"])
            return Loss(regression.squared_errors(logits, target).sum() / size, stats)
        if loss:
            losses = _plugin_losses(loss, settings, logits, part.target, embeddings)
        else:
            losses = optax.softmax_cross_entropy(logits, part.target)
        share = jnp.sum(losses * jnp.sum(part.target * class_weights[None], 1)) / size
        hits = jnp.sum(logits.argmax(1) == part.target.argmax(1))
        return Loss(share, stats, {"accuracy": hits / size})

    def validate(state: Learner, inputs: Inputs) -> tuple[Learner, Metrics]:
        class_weights, best = state.extra
        metrics = validation_scores(network, state.weights, inputs.validation)
        if best is None:
            return state, metrics
        now = Best(state.weights, metrics["validation_loss"], jnp.array(0))
        older = best._replace(epochs_since=best.epochs_since + 1)
        best = optax.tree.where(now.loss <= best.loss, now, older)
        stop = best.epochs_since >= settings.patience
        return state._replace(extra=(class_weights, best)), {**metrics, "stop": stop}

    def result(state: Learner) -> Weights:
        _, best = state.extra
        return (best or state).weights

    learns = _paths_in(network, settings.learns)
    return descent(settings, start, gradient, learns, review=validate, result=result)


def balanced_weights(counts: Array) -> Array:
    """Returns 1 / count for each class, scaled so that the mean over examples is 1."""
    return counts.sum() / (jnp.sum(counts > 0) * jnp.maximum(counts, 1))


def validation_scores(
    network: ClassifierNetwork, weights: Weights, examples: Examples | None
) -> Metrics:
    """Returns the mean cross-entropy and the accuracy, or nothing without validation examples."""
    if examples is None:
        return {}
    if examples.values is not None:
        return regression.validation_scores(network, weights, examples)

    def of(batch: Batch) -> tuple[Array, Array]:
        logits = network.logits(weights, batch.x, batch.mask)
        return optax.softmax_cross_entropy(logits, batch.target), logits.argmax(1)

    losses, predicted = examples.map(of)
    count, real = jnp.maximum(examples.count, 1), examples.real
    return {
        "validation_loss": jnp.sum(losses, where=real) / count,
        "validation_accuracy": jnp.sum(real & (predicted == examples.label)) / count,
    }


def _summed(function: Callable[..., Any], inputs: Inputs, layout: Layout, *batch: Any) -> Any:
    """Returns `function(*batch)`. A CPU adds it up over a few long examples at a time."""
    is_short = 0 < layout.samples < backend.LONG_WINDOW_SAMPLES
    if is_short or inputs.vectorised or not backend.tuning().splits_batches:
        return function(*batch)
    if layout.samples:
        return inputs.summed(function, *batch, width=backend.TYPICAL_WIDTH)
    return sum_by_length(function, *batch)


def _paths_in(network: ClassifierNetwork, names: Sequence[str]) -> list[str]:
    """Returns the paths of the parameters in the layers with these names, or in `all`."""
    layers = dict.fromkeys(["all", *(path.partition(".")[0] for path in network.sizes)])
    for name in names or [""]:
        look_up("layer to learn", name, layers)
    return [path for path in network.sizes if {"all", path.partition(".")[0]} & set(names)]


def _with_stored_windows(inputs: Inputs, step: Array, size: int) -> Batch:
    if not (synthetic := inputs.given.get("synthetic")):
        return inputs.batch(step, size)
    count = inputs.train.count + synthetic["count"]
    return inputs.train.take_with(synthetic, inputs.indices(step, size, count))


@precision.full()
def _plugin_losses(
    loss: Callable[..., Array], settings: ConfigDict, logits: Array, target: Array, features: Array
) -> Array:
    configured = functools.partial(loss, **settings.get("loss", {}))
    losses = call_with(configured, {"embeddings": features.astype(jnp.float32)}, logits, target)
    if getattr(losses, "shape", None) not in ((), (len(logits),)):
        raise InputError(
            f"The loss gives {getattr(losses, 'shape', losses)} for logits of {logits.shape}. "
            "It must return one value for each example, or a scalar."
        )
    return losses
