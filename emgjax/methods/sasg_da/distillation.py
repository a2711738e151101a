"""Teaches a copy of the generator to sample in a few steps. This is not in the paper.

The teacher denoises pure noise under the set's own conditions. The student learns, for a few points
of that path, the x0 from which one DDIM step lands on the next point (Salimans and Ho, 2022).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.classification import epochs_of
from emgjax.methods.optimizers import optimizer_of
from emgjax.methods.sasg_da.generator import noise_schedule, predict_x0, unet_of
from emgjax.methods.sasg_da.sampler import shortcuts
from emgjax.methods.sasg_da.synthesis import class_sizes, locate
from emgjax.nn.diffusion import samplers


class State(NamedTuple):
    params: Any
    optimizer: Any


def distillation(config: ConfigDict, layout: Layout) -> Stage:
    """A step has as many examples as one of the generator's: `steps` points on each path."""
    own, generator = config.distillation, config.generator
    schedule, (path, stops) = noise_schedule(generator), shortcuts(config)
    settings = changed(generator, schedule="cosine")
    paths, timesteps = max(generator.batch_size // len(stops), 1), path.timesteps[stops]
    kept = np.append(schedule.alpha_bar[timesteps], 1).astype(np.float32).reshape(-1, 1, 1, 1)
    alpha, sigma = np.sqrt(kept), np.sqrt(1 - kept)

    def denoised(params: Any, x: Array, t: Array, labels: Array, feature: Array) -> Array:
        unet = unet_of(generator, layout, feature.shape[1]).bind({"params": params, "stats": {}})
        return predict_x0(unet, schedule, x, t, unet.labels[...][labels], feature)

    def init(inputs: Inputs, key: Array) -> State:
        params = inputs.given["generator"]["params"]
        return State(params, optimizer_of(settings, inputs.schedule.steps).init(params))

    def lessons(inputs: Inputs, step: Array, key: Array) -> tuple[Array, ...]:
        sizes, teacher = class_sizes(inputs, config.sampling.ratio), inputs.given["generator"]
        rows, keys = inputs.indices(step, paths, sizes.sum()), jax.random.split(key, paths)
        given = locate(rows, sizes)[0], inputs.given["conditions"]["rows"][rows]
        noise = samplers.normal(keys, (layout.samples, layout.channels))
        end, passed = samplers.follow(
            lambda x, at, _: denoised(teacher["params"], x, at.t, *given), noise, keys, path
        )
        x, shrink = jnp.concatenate([passed[stops], end[None]]), sigma[1:] / sigma[:-1]
        target = (x[1:] - shrink * x[:-1]) / (alpha[1:] - shrink * alpha[:-1])
        alike = (jnp.concatenate([one] * len(stops)) for one in given)
        return (
            jnp.concatenate(target),
            jnp.concatenate(x[:-1]),
            jnp.repeat(timesteps, paths),
            *alike,
        )

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        def loss(params: Any, target: Array, x: Array, t: Array, *given: Array) -> Array:
            error = (denoised(params, x, t, *given) - target) / schedule.scales(t)[1]
            return jnp.abs(error).mean((1, 2)).sum() / (paths * len(stops))

        value, grads = inputs.summed(
            lambda *part: jax.value_and_grad(loss)(state.params, *part),
            *lessons(inputs, step, key),
            width=2 * generator.unet.width,
        )
        updates, optimizer = optimizer_of(settings, inputs.schedule.steps).update(
            grads, state.optimizer, state.params
        )
        return State(optax.apply_updates(state.params, updates), optimizer), {"loss": value}

    def length(count: int) -> Schedule:
        epochs, steps = epochs_of(generator, count)
        return Schedule(epochs, max(round(own.length * steps), 1))

    return Stage(init, step, length, result=lambda state: {"params": state.params, "stats": {}})
