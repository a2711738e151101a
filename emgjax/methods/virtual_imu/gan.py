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
from emgjax.methods.classification import epochs_of
from emgjax.methods.learner import Learner
from emgjax.nn.imu_gan import Discriminator, Generator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, Weights, weights_of
from emgjax.nn.two_stream import row_count, views

_DROPOUT = 0.2


def adversarial_training(paired: bool, config: ConfigDict, layout: Layout) -> Stage:
    """As published, nothing ties an output to its input. If `paired`, the discriminator sees the
    EMG too, and the generator's loss has an L1 term.

    The result is the part `generator` of a two-stream network's weights, as is a given `start`.
    """
    settings, model = config.generator, config.classifier.model
    rows = row_count(layout, model.frames)
    columns = layout.imu_channels + paired * layout.electrodes
    sizes = (rows, layout.electrodes, layout.imu_channels, model.generator_width)
    generator_net = Network(functools.partial(Generator, *sizes))
    discriminator_net = Network(functools.partial(Discriminator, rows, columns, settings.width))
    adam = optax.adam(settings.learning_rate, b1=0.5)

    def init(inputs: Inputs, key: Array) -> list[Learner]:
        both = [
            n.init(k)
            for n, k in zip((generator_net, discriminator_net), jax.random.split(key), strict=True)
        ]
        train = inputs.train
        ends = train.map(lambda b: [f(b.x[..., layout.channels :], 1) for f in (jnp.min, jnp.max)])
        both[0]["stats"]["low"] = ends[0].min(0, initial=jnp.inf, where=train.real[:, None])
        both[0]["stats"]["high"] = ends[1].max(0, initial=-jnp.inf, where=train.real[:, None])
        if start := inputs.given.get("start"):
            both[0] = {
                kind: {path: start[kind][f"generator.{path}"] for path in own}
                for kind, own in both[0].items()
            }
        return [Learner.of(weights, adam) for weights in both]

    def step(state: list[Learner], inputs: Inputs, step: Array, key: Array) -> tuple[Any, Metrics]:
        generator, discriminator = state
        seen = views(inputs.batch(step, settings.batch_size).x, layout, rows)
        real = generator_net.bind(generator.weights).scaled(seen.imu)
        seeds = jax.random.bits(key, (2 * settings.batch_size,))

        def generate(params: Any) -> tuple[Array, Any]:
            module = generator_net.bind(generator.having(params))
            return module(seen.smoothed, Mode(seeds)), weights_of(module)["stats"]

        def discriminate(params: Any, fake: Array) -> tuple[Array, Array, Any]:
            # In one batch, since normalising each apart would hide a wrong mean or scale.
            images = jnp.concatenate([real, fake])
            if paired:
                images = jnp.concatenate([images, jnp.tile(seen.smoothed, (2, 1, 1))], axis=2)
            module = discriminator_net.bind(discriminator.having(params))
            of_real, of_fake = jnp.split(module(images, Mode(seeds, _DROPOUT)), 2)
            return of_real, of_fake, weights_of(module)["stats"]

        def discriminator_loss(params: Any) -> tuple[Array, Any]:
            """-V(D, G) of Eq. 4."""
            of_real, of_fake, stats = discriminate(params, fake)
            return jnp.mean(jax.nn.softplus(-of_real) + jax.nn.softplus(of_fake)), stats

        def generator_loss(fake: Array) -> Array:
            """The generator's term of Eq. 4, in its non-saturating form -log D(G(y))."""
            of_fake = discriminate(discriminator.weights["params"], fake)[1]
            fooling = jax.nn.softplus(-of_fake).mean()
            return fooling + paired * settings.l1_weight * jnp.abs(fake - real).mean()

        fake, pull_back, own_stats = jax.vjp(generate, generator.weights["params"], has_aux=True)
        with_gradient = jax.value_and_grad(discriminator_loss, has_aux=True)
        (loss, stats), grads = with_gradient(discriminator.weights["params"])
        discriminator = discriminator.updated(adam, grads, stats)
        generator = generator.updated(adam, pull_back(jax.grad(generator_loss)(fake))[0], own_stats)
        metrics = {"discriminator_loss": loss, "error": jnp.abs(fake - real).mean()}
        return [generator, discriminator], metrics

    def result(state: list[Learner]) -> Weights:
        return {
            kind: {f"generator.{path}": value for path, value in values.items()}
            for kind, values in state[0].weights.items()
        }

    return Stage(init, step, lambda count: epochs_of(settings, count), result=result)
