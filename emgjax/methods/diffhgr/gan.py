"""The baseline DCGAN: its training, and the windows that it adds to a classifier's."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import seeded_noise
from emgjax.data.examples import Batch, Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.classification import epochs_of
from emgjax.methods.diffhgr.networks import seeds_of
from emgjax.methods.learner import Learner
from emgjax.methods.optimizers import packed
from emgjax.nn.dcgan import LATENT, Discriminator, Generator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, weights_of


def _network(kind: type, config: ConfigDict, layout: Layout) -> Network:
    return Network(functools.partial(kind, layout, config.baselines.gan.width))


def adversarial_training(config: ConfigDict, layout: Layout) -> Stage:
    """With the non-saturating loss, for `length` times stage A's epochs. Keeps the generator."""
    own, size = config.baselines.gan, config.joint.batch_size
    generator, discriminator = (_network(k, config, layout) for k in (Generator, Discriminator))
    adam = packed(optax.adam(own.learning_rate, b1=0.5))

    def init(inputs: Inputs, key: Array) -> tuple[Learner, Learner]:
        first, second = jax.random.split(key)
        weights, peaks = generator.init(first), inputs.train.map(lambda b: jnp.abs(b.x).max(1))
        weights["stats"]["peak"] = peaks.max(0, initial=1e-6, where=inputs.train.real[:, None])
        return Learner.of(weights, adam), Learner.of(discriminator.init(second), adam)

    def step(state: Any, inputs: Inputs, step: Array, key: Array) -> tuple[Any, Metrics]:
        (maker, judge), (real, _, target) = state, inputs.batch(step, size)
        seeds = jax.random.bits(key, (size,))

        def generate(params: Any) -> tuple[Array, Any]:
            module = generator.bind(maker.having(params))
            made = module(seeded_noise(seeds, (LATENT,)), target, Mode(seeds))
            return made, weights_of(module)["stats"]

        def losses(params: Any, made: Array) -> tuple[tuple[Array, Array], Any]:
            # In one batch, since normalising each apart would hide a wrong mean or scale.
            module = discriminator.bind(judge.having(params))
            logits = module(jnp.concatenate([real, made]), jnp.tile(target, (2, 1)), Mode(seeds))
            of_real, of_made = jnp.split(logits, 2)
            judging = jnp.mean(jax.nn.softplus(-of_real) + jax.nn.softplus(of_made))
            return (judging, jax.nn.softplus(-of_made).mean()), weights_of(module)["stats"]

        made, to_maker, own_stats = jax.vjp(generate, maker.weights["params"], has_aux=True)
        both, pull_back, stats = jax.vjp(losses, judge.weights["params"], made, has_aux=True)
        judge = judge.updated(adam, pull_back((1.0, 0.0))[0], stats)
        maker = maker.updated(adam, to_maker(pull_back((0.0, 1.0))[1])[0], own_stats)
        return (maker, judge), {"discriminator_loss": both[0], "generator_loss": both[1]}

    def schedule(count: int) -> Schedule:
        epochs, steps = epochs_of(config.joint, count)
        return Schedule(own.length * epochs, steps)

    return Stage(init, step, schedule, result=lambda state: state[0].weights)


def generated(config: ConfigDict, layout: Layout, gan: Any, seeds: Array, labels: Array) -> Array:
    latent, target = seeded_noise(seeds, (LATENT,)), jax.nn.one_hot(labels, layout.classes)
    return _network(Generator, config, layout).bind(gan)(latent, target, Mode())


def of_rows(config: ConfigDict, layout: Layout, inputs: Inputs, rows: Array) -> Array:
    """One fixed window for each real one, of its class."""
    seeds, labels = seeds_of(inputs.key, rows), inputs.train.label[rows]
    return generated(config, layout, inputs.given["gan"], seeds, labels)


def half_generated(
    config: ConfigDict, layout: Layout, inputs: Inputs, step: Array, size: int
) -> Batch:
    rows = inputs.indices(step, size, inputs.train.count)
    batch, made = inputs.train.take(rows), of_rows(config, layout, inputs, rows[: size // 2])
    return batch._replace(x=batch.x.at[: size // 2].set(made))
