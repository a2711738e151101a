"""The stage that trains a generator of motion against a discriminator (Eq. 4)."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.descent import Gan, Learner, adversarial_step, epochs_of
from emgjax.nn.imu_gan import Discriminator, Generator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, Weights, weights_of
from emgjax.nn.two_stream import row_count, views

_DROPOUT = 0.2


def adversarial_training(paired: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Trains the part `generator` of a two-stream network's weights, perhaps from a given `start`.

    As published, nothing ties an output to its input. If `paired`, the discriminator sees the EMG
    too, and the generator's loss has an L1 term.
    """
    settings, model = config.generator, config.classifier.model
    rows = row_count(layout, model.frames)
    columns = layout.imu_channels + paired * layout.electrodes
    sizes = (rows, layout.electrodes, layout.imu_channels, model.generator_width)
    generator = Network(functools.partial(Generator, *sizes))
    discriminator = Network(functools.partial(Discriminator, rows, columns, settings.width))
    adam = optax.adam(settings.learning_rate, b1=0.5)

    def init(inputs: Inputs, key: Array) -> Gan:
        (first, second), train = jax.random.split(key), inputs.train
        weights = generator.init(first)
        ends = train.map(lambda b: [f(b.x[..., layout.channels :], 1) for f in (jnp.min, jnp.max)])
        weights["stats"]["low"] = ends[0].min(0, initial=jnp.inf, where=train.real[:, None])
        weights["stats"]["high"] = ends[1].max(0, initial=-jnp.inf, where=train.real[:, None])
        if start := inputs.given.get("start"):
            weights = {
                kind: {path: start[kind][f"generator.{path}"] for path in own}
                for kind, own in weights.items()
            }
        return Learner.of(weights, adam), Learner.of(discriminator.init(second), adam)

    def step(state: Gan, inputs: Inputs, step: Array, key: Array) -> tuple[Gan, Metrics]:
        seen = views(inputs.batch(step, settings.batch_size).x, layout, rows)
        real = generator.bind(state[0].weights).scaled(seen.imu)
        seeds = jax.random.bits(key, (2 * settings.batch_size,))

        def generate(weights: Weights) -> tuple[Array, Any]:
            module = generator.bind(weights)
            return module(seen.smoothed, Mode(seeds)), weights_of(module)["stats"]

        def discriminate(weights: Weights, fake: Array) -> tuple[Array, Any]:
            module, images = discriminator.bind(weights), jnp.concatenate([real, fake])
            if paired:
                images = jnp.concatenate([images, jnp.tile(seen.smoothed, (2, 1, 1))], axis=2)
            return module(images, Mode(seeds, _DROPOUT)), weights_of(module)["stats"]

        def l1(fake: Array) -> Array:
            return paired * settings.l1_weight * jnp.abs(fake - real).mean()

        state, fake, losses = adversarial_step(
            state, adam, generate, discriminate, penalty=l1, alternating=True
        )
        error = jnp.abs(fake - real).mean()
        return state, {"discriminator_loss": losses["discriminator_loss"], "error": error}

    def result(state: Gan) -> Weights:
        return {
            kind: {f"generator.{path}": value for path, value in values.items()}
            for kind, values in state[0].weights.items()
        }

    return Stage(init, step, lambda count: epochs_of(settings, count), result=result)
