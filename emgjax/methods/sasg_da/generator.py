"""The generator, and its training under semantic representation guidance (SRG, Eq. 4)."""

import dataclasses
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
from emgjax.methods.descent import Gradient, Learner, Loss, descent, differentiated
from emgjax.methods.sasg_da.semantics import encoder_features, standardised
from emgjax.nn.diffusion import losses
from emgjax.nn.diffusion.schedules import NoiseSchedule
from emgjax.nn.network import Network, Weights
from emgjax.nn.unet import UNet


def noise_schedule(settings: ConfigDict) -> NoiseSchedule:
    return NoiseSchedule(settings.noise_schedule, settings.timesteps)


def unet_of(settings: ConfigDict, layout: Layout, features: int) -> Network:
    return Network(UNet, layout, features, **settings.unet)


def predict_x0(
    unet: UNet, schedule: NoiseSchedule, x: Array, t: Array, label: Array, feature: Array | None
) -> Array:
    """Returns the estimate of the clean windows. `label` is an embedding.

    The U-Net only corrects the best guess for white noise, so it need not learn to copy its input.
    """
    alpha, sigma = schedule.scales(t)
    return alpha * x + sigma * unet(x, t, label, feature)


def noised(
    schedule: NoiseSchedule, x0: Array, time_key: Array, noise_key: Array
) -> tuple[Array, Array]:
    """Returns each window at a random noise level, and the timesteps of those levels."""
    t = jax.random.randint(time_key, (len(x0),), 0, schedule.timesteps)
    return schedule.add_noise(x0, t, jax.random.normal(noise_key, x0.shape)), t


def guided_denoising(kind: str, config: ConfigDict, layout: Layout) -> Stage:
    """Trains the U-Net, and keeps the moving average of its weights."""
    settings, schedule = config.generator, noise_schedule(config.generator)

    def network(features: Array | None) -> Network:
        return unet_of(settings, layout, 0 if features is None else features.shape[1])

    def start(inputs: Inputs, key: Array) -> tuple[Weights, Any]:
        features = None
        if kind == "semantic":
            raw = encoder_features(config, layout, inputs)
            features = standardised(inputs.given["semantics"], raw)
        weights = network(features).init(key)
        return weights, (weights["params"], features)

    def example(x0: Array, labels: Array, key: Array, feature: Array | None = None) -> Any:
        time_key, noise_key, drop_key = jax.random.split(key, 3)
        chance = jax.random.uniform(drop_key, (len(x0),))
        if feature is None:  # for classifier-free guidance
            labels = jnp.where(chance < settings.label_dropout, layout.classes, labels)
        else:
            feature = jnp.where(chance[:, None] < settings.feature_dropout, 0, feature)
        return x0, *noised(schedule, x0, time_key, noise_key), labels, feature

    def loss(state: Learner, x0: Array, x: Array, t: Array, labels: Array, feature: Any) -> Array:
        """Returns L_SRG (Eq. 4) or, without a feature, Eq. 3 with the Fourier term."""
        unet = network(feature).bind(state.weights)
        predicted = predict_x0(unet, schedule, x, t, unet.labels[...][labels], feature)
        in_time = losses.reconstruction_loss(predicted, x0, norm=settings.loss)
        in_frequency = losses.fourier_loss(predicted, x0, norm=settings.loss)
        return in_time + settings.fourier_weight * in_frequency

    @differentiated
    def share_of_loss(state: Learner, x0: Array, *rest: Any) -> Loss:
        return Loss(loss(state, x0, *rest) * len(x0) / settings.batch_size)

    @differentiated
    def patch_loss(state: Learner, patches: Any) -> Loss:
        return Loss(jnp.mean(jnp.array([loss(state, *example(*patch)) for patch in patches])))

    def gradient(state: Learner, inputs: Inputs, step: Array, key: Array) -> Gradient:
        _, features = state.extra
        rows = inputs.indices(step, settings.batch_size, inputs.train.count)
        x0, labels = inputs.train.take(rows).x, inputs.train.label[rows]
        if kind == "patch":
            return patch_loss(state, _patches(key, x0, labels))
        batch = example(x0, labels, key, None if features is None else features[rows])
        of_part = functools.partial(share_of_loss, state)
        return inputs.summed(of_part, *batch, width=2 * settings.unet.width)

    def step(state: Learner, inputs: Inputs, step: Array, key: Array) -> tuple[Learner, Metrics]:
        state, metrics = plain.step(state, inputs, step, key)
        average, features = state.extra
        # A young average forgets faster, or it would remember the random start.
        decay = jnp.minimum(settings.ema, (1 + step) / (10 + step))
        average = optax.incremental_update(state.params, average, 1 - decay)
        return state._replace(extra=(average, features)), metrics

    plain = descent(settings, start, gradient, result=lambda state: state.having(state.extra[0]))
    return dataclasses.replace(plain, step=step)


def _patches(key: Array, x: Array, labels: Array) -> list[tuple[Array, Array, Array]]:
    """Crops a third of the batch each to full, half and quarter length, as PatchEMG does."""
    patches = []
    for number, divisor in enumerate((1, 2, 4)[: len(x)]):
        crop_key, loss_key = jax.random.split(jax.random.fold_in(key, number))
        part, length = x[number::3], max(x.shape[1] // divisor, 1)
        starts = jax.random.randint(crop_key, (len(part), 1, 1), 0, x.shape[1] - length + 1)
        crops = jnp.take_along_axis(part, starts + jnp.arange(length)[None, :, None], axis=1)
        patches.append((crops, labels[number::3], loss_key))
    return patches


def noised_classification(config: ConfigDict, layout: Layout) -> Stage:
    """Trains the encoder's backbone at every noise level, for classifier guidance."""

    def corrupt(key: Array, x: Array) -> Array:
        return noised(noise_schedule(config.generator), x, *jax.random.split(key))[0]

    return classification(config.encoder, layout, corrupt=corrupt)
