"""Teaches a copy of the generator to sample in a few steps. This is not in the paper.

The teacher denoises pure noise under the set's own conditions. The student learns, for a few points
of that path, the x0 from which one DDIM step lands on the next point (Salimans and Ho, 2022).
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Schedule, Stage
from emgjax.methods.descent import Gradient, Learner, Loss, descent, differentiated, epochs_of
from emgjax.methods.sasg_da.generator import noise_schedule, predict_x0, unet_of
from emgjax.methods.sasg_da.synthesis import class_sizes, locate, shortcuts
from emgjax.nn.diffusion import samplers


def distillation(config: ConfigDict, layout: Layout) -> Stage:
    """Trains the student, on batches of the generator's size with `steps` points of each path."""
    own, generator = config.distillation, config.generator
    schedule, (path, stops) = noise_schedule(generator), shortcuts(config)
    paths, timesteps = max(generator.batch_size // len(stops), 1), path.timesteps[stops]
    kept = np.append(schedule.alpha_bar[timesteps], 1).astype(np.float32).reshape(-1, 1, 1, 1)
    alpha, sigma = np.sqrt(kept), np.sqrt(1 - kept)

    def denoised(weights: Any, x: Array, t: Array, labels: Array, feature: Array) -> Array:
        unet = unet_of(generator, layout, feature.shape[1]).bind(weights)
        return predict_x0(unet, schedule, x, t, unet.labels[...][labels], feature)

    def lessons(inputs: Inputs, step: Array, key: Array) -> tuple[Array, ...]:
        """Returns the targets, and then the x, t, labels and features for which they hold."""
        sizes, teacher = class_sizes(inputs, config.sampling.ratio), inputs.given["generator"]
        rows, keys = inputs.indices(step, paths, sizes.sum()), jax.random.split(key, paths)
        given = locate(rows, sizes)[0], inputs.given["conditions"]["rows"][rows]
        noise = samplers.normal(keys, (layout.samples, layout.channels))
        end, passed = samplers.follow(
            lambda x, at, _: denoised(teacher, x, at.t, *given), noise, keys, path
        )
        x, shrink = jnp.concatenate([passed[stops], end[None]]), sigma[1:] / sigma[:-1]
        target = (x[1:] - shrink * x[:-1]) / (alpha[1:] - shrink * alpha[:-1])
        alike = (jnp.concatenate([one] * len(stops)) for one in given)
        t = jnp.repeat(timesteps, paths)
        return jnp.concatenate(target), jnp.concatenate(x[:-1]), t, *alike

    @differentiated
    def share_of_loss(student: Learner, target: Array, x: Array, t: Array, *given: Array) -> Loss:
        error = (denoised(student.weights, x, t, *given) - target) / schedule.scales(t)[1]
        return Loss(jnp.abs(error).mean((1, 2)).sum() / (paths * len(stops)))

    def gradient(student: Learner, inputs: Inputs, step: Array, key: Array) -> Gradient:
        of_part = functools.partial(share_of_loss, student)
        return inputs.summed(of_part, *lessons(inputs, step, key), width=2 * generator.unet.width)

    def start(inputs: Inputs, key: Array) -> tuple[Any, None]:
        return inputs.given["generator"], None

    def length(count: int) -> Schedule:
        epochs, steps = epochs_of(generator, count)
        return Schedule(epochs, max(round(own.length * steps), 1))

    return descent(changed(generator, schedule="cosine"), start, gradient, schedule=length)
