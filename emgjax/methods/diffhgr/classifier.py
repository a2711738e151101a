"""Stage C, and the stages that train the encoder by cross-entropy.

Where `mixes` is true, a stage mixes in synthetic windows from the given `joint`, stage A's result.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import classification
from emgjax.methods.descent import Learner, Loss, descent, differentiated
from emgjax.methods.diffhgr import synthesis
from emgjax.methods.diffhgr.networks import encoder_of
from emgjax.nn import backbones
from emgjax.nn.network import Weights


def on_frozen_encoder(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Stage C: trains the classifier on the encoder's codes, which are computed only once.

    Weights that the given `start` lacks begin at random: after stage A, the classifier's.
    """
    settings = config.classifier
    network = backbones.classifier(settings.model, layout)

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        params = network.init(key)["params"] | inputs.given["start"]["params"]
        weights, train = {"params": params, "stats": {}}, inputs.train

        def code(x: Array) -> Array:
            return network.bind(weights).encode(x).mean(1)

        codes = [train.map(lambda batch: code(batch.x))]
        if mixes:
            synthetic = functools.partial(synthesis.of_rows, config, layout, inputs)
            codes.append(train.map_rows(lambda rows: code(synthetic(rows))))
        held_out = inputs.validation.map(lambda b: code(b.x)) if inputs.validation else None
        return weights, (jnp.stack(codes), held_out)

    def scores(state: Learner, codes: Array, labels: Array, real: Any = None) -> list[Array]:
        logits = network.bind(state.weights).classify(codes)
        losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, layout.classes))
        return [jnp.mean(each, where=real) for each in (losses, logits.argmax(1) == labels)]

    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        (codes, _), ratio = state.extra, config.synthesis.ratio if mixes else 0.0
        rows, is_synthetic = synthesis.mixed_rows(inputs, step, settings.batch_size, ratio)
        batch = codes[is_synthetic.astype(jnp.int32), rows], inputs.train.label[rows]
        value, accuracy = scores(state, *batch)
        return Loss(value, metrics={"accuracy": accuracy})

    def validate(state: Learner, inputs: Inputs) -> tuple[Learner, Metrics]:
        (_, codes), held_out = state.extra, inputs.validation
        if held_out is None:
            return state, {}
        value, accuracy = scores(state, codes, held_out.label, held_out.real)
        return state, {"validation_loss": value, "validation_accuracy": accuracy}

    learns = network.sizes.keys() - encoder_of(network.sizes).keys()
    return descent(settings, start, differentiated(loss), learns, review=validate)


def end_to_end(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    draw = functools.partial(synthesis.mixed_batch, config, layout) if mixes else None
    return classification(config.classifier, layout, draw=draw)


def encoder_pretraining(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Pretrains an ablation's encoder by cross-entropy, for as many epochs as stage A took."""
    inner: Any = end_to_end(mixes, config, layout)

    def step(state: Any, *arguments: Any) -> tuple[Any, Metrics]:
        trained, metrics = inner.step(state[0], *arguments)
        return (trained, state[1]), metrics

    def validate(state: Any, inputs: Inputs) -> tuple[Any, Metrics]:
        (trained, metrics), epochs = inner.review(state[0], inputs), state[1] + 1
        if config.joint.patience:
            metrics["stop"] = epochs >= inputs.given["joint"]["epochs"]
        return (trained, epochs), metrics

    def result(state: Any) -> dict[str, Any]:
        return {"params": encoder_of(inner.result(state[0])["params"])}

    return Stage(lambda *given: (inner.init(*given), 0), step, inner.schedule, validate, result)
