"""A plug-in of each kind, written with the public names alone."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

from emgjax import fewshot, plugins

ONE = jnp.ones(())  # starts JAX's devices, which must wait until a job's processes have joined


class Pooled(nnx.Module):
    DROPOUT = 0.1

    def __init__(self, layout, *, widths=(8, 8), shift=-1.0, activation=jax.nn.elu, rngs):
        self.first = nnx.Conv(layout.channels, widths[0], 5, 2, use_bias=False, rngs=rngs)
        self.norm = nnx.BatchNorm(widths[0], momentum=0.8, rngs=rngs)
        self.second = nnx.Conv(*widths, 3, padding="CAUSAL", kernel_dilation=2, rngs=rngs)
        self.head = nnx.Linear(widths[1], layout.classes, rngs=rngs)
        self.activation, self.shift = activation, shift

    def embed(self, x, mask, mode):
        x = self.norm(jnp.abs(self.first(x)), use_running_average=not mode.training)
        x = nnx.max_pool(self.activation(x - self.shift), (3,), (2,), "SAME")
        return mode.drop(nnx.avg_pool(self.second(x), (2,)).mean(1))


def flip(key, x, *, rate_hz, share=0.5):
    assert rate_hz == 200
    return x * jnp.where(jax.random.bernoulli(key, share, (len(x), 1, 1)), -ONE, ONE)


def read(file, subject, gesture):
    """A band of three electrodes."""
    for repetition, emg in enumerate(np.load(file), 1):
        yield plugins.Trial(subject, 1, gesture, repetition, emg)


def prototype_stage(settings, layout):
    network, adam = plugins.network(settings.model, layout), optax.adam(settings.learning_rate)

    def init(inputs, key):
        weights = inputs.given.get("start") or network.init(key)
        return weights, adam.init(weights["params"])

    def step(state, inputs, step, key):
        (weights, moments), batch = state, inputs.batch(step, settings.batch_size)

        def loss(params):
            own, seeds = weights | {"params": params}, jax.random.bits(key, (len(batch.x),))
            logits, stats = network.forward(own, batch.x, batch.mask, seeds)
            return fewshot.hybrid_loss(logits, logits, batch.target.argmax(1)), stats

        (value, stats), grads = jax.value_and_grad(loss, has_aux=True)(weights["params"])
        updates, moments = adam.update(grads, moments)
        params = optax.apply_updates(weights["params"], updates)
        return ({"params": params, "stats": stats}, moments), {"loss": value}

    return plugins.Stage(init, step, lambda count: plugins.Schedule(1, 10), result=lambda s: s[0])


def spreads(settings, layout):
    def init(inputs, key):
        power, target = inputs.train.map(lambda b: (jnp.mean(b.x**2, 1), b.target))
        members = target * inputs.train.real[:, None]
        return {"rms": jnp.sqrt(members.T @ power / members.sum(0)[:, None])}

    return plugins.Stage(init)


def train(cohort, config):
    first = cohort.fit("first", plugins.classification, config.classifier)
    weights = cohort.fit("prototypes", prototype_stage, config.classifier, start=first)
    made = plugins.Synthesis({"spreads": cohort.fit("spreads", spreads, config)})
    return [plugins.Arm(config.method, config.classifier.model, weights, made)]


def get_config(task, budget):
    config = plugins.supervised_config(task, budget)
    config.margin = -0.5
    config.classifier.update(learning_rate=1e-2, batch_size=32, steps_per_epoch=30)
    return config


def sampler(config, layout, recipe):
    def one(rms, key, label, number):
        key = jax.random.fold_in(jax.random.fold_in(key, label), number)
        return rms[label][None] * jax.random.normal(key, (layout.samples, layout.channels))

    def windows(parts, key, labels, numbers, starts):
        return jax.vmap(one, (None, None, 0, 0))(parts["spreads"]["rms"], key, labels, numbers)

    return plugins.Sampler(windows)


def hits(trained):
    rows = []
    for model in trained.models:
        network, weights = trained.network(model), trained.weights(model)
        examples = trained.test_examples(model)
        logits = examples.map(lambda b, n=network, w=weights: n.logits(w, b.x, b.mask))
        right = jnp.mean(logits.argmax(1) == examples.label, where=examples.real)
        rows.append({key: model[key] for key in ("variant", "subject")} | {"<hits>": float(right)})
    return plugins.Findings(rows)


HITS = plugins.Measure(
    "hits", "Hits & misses", hits, warnings=lambda rows, layout: [f"{len(rows)} were counted."]
)

plugins.add_backbone("my_pooled", Pooled)
plugins.add_augmentation("my_flip", flip)
plugins.add_method(
    "my_lab",
    plugins.Method(train, summary="Ours", config=get_config, sampler=sampler, measures=[HITS]),
)
plugins.add_dataset(
    "my_band",
    read,
    pattern=r"s(?P<subject>\d+)_g(?P<gesture>\d+)\.npy",
    rate_hz=200,
    channels=3,
    gestures={1: "fist", 2: "open", 3: "pinch"},
    protocol={"across": "trials", "test_repetitions": [3]},
)
