"""The baseline DCGAN: its training, and the windows that it adds to a classifier's."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import seeded_noise
from emgjax.data.examples import Batch, Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.descent import Gan, Learner, adversarial_step, epochs_of
from emgjax.methods.diffhgr.networks import seeds_of
from emgjax.methods.optimizers import packed
from emgjax.nn.dcgan import LATENT, Discriminator, Generator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, Weights


def adversarial_training(config: ConfigDict, layout: Layout) -> Stage:
    """Trains for `length` times stage A's epochs, and keeps the generator."""
    own, size = config.baselines.gan, config.joint.batch_size
    generator, discriminator = (
        Network(kind, layout, own.width) for kind in (Generator, Discriminator)
    )
    adam = packed(optax.adam(own.learning_rate, b1=0.5))

    def init(inputs: Inputs, key: Array) -> Gan:
        first, second = jax.random.split(key)
        weights, peaks = generator.init(first), inputs.train.map(lambda b: jnp.abs(b.x).max(1))
        weights["stats"]["peak"] = peaks.max(0, initial=1e-6, where=inputs.train.real[:, None])
        return Learner.of(weights, adam), Learner.of(discriminator.init(second), adam)

    def step(state: Gan, inputs: Inputs, step: Array, key: Array) -> tuple[Gan, Metrics]:
        (real, _, target), seeds = inputs.batch(step, size), jax.random.bits(key, (size,))

        def generate(weights: Weights) -> tuple[Array, Any]:
            return generator.apply(weights, seeded_noise(seeds, (LATENT,)), target, Mode(seeds))

        def discriminate(weights: Weights, fake: Array) -> tuple[Array, Any]:
            both = jnp.concatenate([real, fake])
            return discriminator.apply(weights, both, jnp.tile(target, (2, 1)), Mode(seeds))

        state, _, losses = adversarial_step(state, adam, generate, discriminate)
        return state, losses

    def schedule(count: int) -> Schedule:
        epochs, steps = epochs_of(config.joint, count)
        return Schedule(own.length * epochs, steps)

    return Stage(init, step, schedule, result=lambda state: state[0].weights)


def generated(config: ConfigDict, layout: Layout, gan: Any, seeds: Array, labels: Array) -> Array:
    latent, target = seeded_noise(seeds, (LATENT,)), jax.nn.one_hot(labels, layout.classes)
    return Network(Generator, layout, config.baselines.gan.width).bind(gan)(latent, target, Mode())


def of_rows(config: ConfigDict, layout: Layout, inputs: Inputs, rows: Array) -> Array:
    """Returns a fixed generated window of the class of each of these training windows."""
    seeds, labels = seeds_of(inputs.key, rows), inputs.train.label[rows]
    return generated(config, layout, inputs.given["gan"], seeds, labels)


def half_generated(
    config: ConfigDict, layout: Layout, inputs: Inputs, step: Array, size: int
) -> Batch:
    rows = inputs.indices(step, size, inputs.train.count)
    batch, made = inputs.train.take(rows), of_rows(config, layout, inputs, rows[: size // 2])
    return batch._replace(x=batch.x.at[: size // 2].set(made))
