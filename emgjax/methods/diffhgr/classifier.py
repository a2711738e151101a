"""Stage C: a classifier on the frozen encoder, which therefore sees each window only once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import epochs_of
from emgjax.methods.diffhgr.mixing import Synthesiser, mixed_rows
from emgjax.methods.diffhgr.networks import encoder_of
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn import backbones


class State(NamedTuple):
    encoder: dict[str, Array]
    classifier: dict[str, Array]
    optimizer: Any
    codes: Array  # [real or synthetic, window, width]
    validation_codes: Array | None


def on_frozen_encoder(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Weights that the given `start` lacks begin at random: after stage A, the classifier's."""
    settings = config.classifier
    network = backbones.classifier(settings.model, layout)

    def init(inputs: Inputs, key: Array) -> State:
        params = network.init(key)["params"] | inputs.given["start"]["params"]
        module, train = network.bind({"params": params, "stats": {}}), inputs.train

        def code(x: Array) -> Array:
            return module.encode(x).mean(1)

        codes = [train.map(lambda batch: code(batch.x))]
        if mixes:
            synthesiser = Synthesiser(config, layout)
            codes.append(train.map_rows(lambda rows: code(synthesiser.of_rows(inputs, rows))))
        encoder = encoder_of(params)
        classifier = {path: value for path, value in params.items() if path not in encoder}
        optimizer = optimizer_of(settings, inputs.schedule.steps).init(classifier)
        held_out = inputs.validation.map(lambda b: code(b.x)) if inputs.validation else None
        return State(encoder, classifier, optimizer, jnp.stack(codes), held_out)

    def weights(state: State) -> dict[str, Any]:
        return {"params": state.encoder | state.classifier, "stats": {}}

    def score(state: State, codes: Array, labels: Array, real: Array | None = None) -> Metrics:
        logits = network.bind(weights(state)).classify(codes)
        losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, layout.classes))
        hits = logits.argmax(1) == labels
        return {"loss": jnp.mean(losses, where=real), "accuracy": jnp.mean(hits, where=real)}

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        ratio = config.synthesis.ratio if mixes else 0.0
        rows, synthetic = mixed_rows(inputs, step, settings.batch_size, ratio)
        codes, labels = state.codes[synthetic.astype(jnp.int32), rows], inputs.train.label[rows]

        def loss(classifier: dict[str, Array]) -> tuple[Array, Metrics]:
            metrics = score(state._replace(classifier=classifier), codes, labels)
            return metrics["loss"], metrics

        grads, metrics = jax.grad(loss, has_aux=True)(state.classifier)
        updates, optimizer = optimizer_of(settings, inputs.schedule.steps).update(
            grads, state.optimizer, state.classifier
        )
        classifier: Any = optax.apply_updates(state.classifier, updates)
        return state._replace(classifier=classifier, optimizer=optimizer), metrics

    def review(state: State, inputs: Inputs) -> tuple[State, Metrics]:
        if inputs.validation is None or state.validation_codes is None:
            return state, {}
        held_out = inputs.validation
        metrics = score(state, state.validation_codes, held_out.label, held_out.real)
        return state, {f"validation_{name}": value for name, value in metrics.items()}

    return Stage(init, step, lambda count: epochs_of(settings, count), review, weights)
