"""The generator, and its training under semantic representation guidance (SRG, Eq. 4)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.classification import classification, epochs_of
from emgjax.methods.optimizers import optimizer_of
from emgjax.methods.sasg_da.semantics import encoder_features, standardised
from emgjax.nn.diffusion import losses
from emgjax.nn.diffusion.schedules import NoiseSchedule
from emgjax.nn.network import Network
from emgjax.nn.unet import UNet


def noise_schedule(settings: ConfigDict) -> NoiseSchedule:
    return NoiseSchedule(settings.noise_schedule, settings.timesteps)


def unet_of(settings: ConfigDict, layout: Layout, features: int) -> Network:
    return Network(functools.partial(UNet, layout, features, **settings.unet))


def predict_x0(
    unet: UNet, schedule: NoiseSchedule, x: Array, t: Array, label: Array, feature: Array | None
) -> Array:
    """`label` is an embedding. The U-Net corrects the best guess for white noise of unit spread.

    So it need not learn to copy its input at low noise.
    """
    alpha, sigma = schedule.scales(t)
    return alpha * x + sigma * unet(x, t, label, feature)


class Noised(NamedTuple):
    x0: Array
    x: Array
    t: Array
    labels: Array
    feature: Array | None


class State(NamedTuple):
    params: Any
    optimizer: Any
    average: Any
    features: Array | None  # of each training window


def guided_denoising(kind: str, config: ConfigDict, layout: Layout) -> Stage:
    """The result is the moving average of the weights."""
    settings, schedule = config.generator, noise_schedule(config.generator)

    def network(features: Array | None) -> Network:
        return unet_of(settings, layout, 0 if features is None else features.shape[1])

    def init(inputs: Inputs, key: Array) -> State:
        features = None
        if kind == "semantic":
            raw = encoder_features(config, layout, inputs)
            features = standardised(inputs.given["semantics"], raw)
        params = network(features).init(key)["params"]
        optimizer = optimizer_of(settings, inputs.schedule.steps).init(params)
        return State(params, optimizer, params, features)

    def noised(x0: Array, labels: Array, feature: Array | None, key: Array) -> Noised:
        time_key, noise_key, drop_key = jax.random.split(key, 3)
        t = jax.random.randint(time_key, (len(x0),), 0, schedule.timesteps)
        x = schedule.add_noise(x0, t, jax.random.normal(noise_key, x0.shape))
        chance = jax.random.uniform(drop_key, (len(x0),))
        if feature is None:  # for classifier-free guidance
            labels = jnp.where(chance < settings.label_dropout, layout.classes, labels)
        else:
            feature = jnp.where(chance[:, None] < settings.feature_dropout, 0, feature)
        return Noised(x0, x, t, labels, feature)

    def loss(unet: UNet, batch: Noised) -> Array:
        """L_SRG (Eq. 4) or, without a feature, Eq. 3 with the Fourier term."""
        x0, x, t, labels, feature = batch
        predicted = predict_x0(unet, schedule, x, t, unet.labels[...][labels], feature)
        in_time = losses.reconstruction_loss(predicted, x0, norm=settings.loss)
        return in_time + settings.fourier_weight * losses.fourier_loss(
            predicted, x0, norm=settings.loss
        )

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        rows = inputs.indices(step, settings.batch_size, inputs.train.count)
        x0, labels = inputs.train.take(rows).x, inputs.train.label[rows]

        def mean_loss(params: Any, *batches: Noised) -> Array:
            unet = network(state.features).bind({"params": params, "stats": {}})
            return jnp.mean(jnp.array([loss(unet, batch) for batch in batches]))

        def share(params: Any, part: Noised) -> Array:
            return mean_loss(params, part) * len(part.x) / len(x0)

        if kind == "patch":
            patches = [noised(x, y, None, k) for x, y, k in _patches(key, x0, labels)]
            value, grads = jax.value_and_grad(mean_loss)(state.params, *patches)
        else:
            batch = noised(
                x0, labels, None if state.features is None else state.features[rows], key
            )
            of_part = functools.partial(jax.value_and_grad(share), state.params)
            value, grads = inputs.summed(of_part, batch, width=2 * settings.unet.width)
        optimizer = optimizer_of(settings, inputs.schedule.steps)
        updates, moments = optimizer.update(grads, state.optimizer, state.params)
        params = optax.apply_updates(state.params, updates)
        # A young average forgets faster, or it would remember the random start.
        decay = jnp.minimum(settings.ema, (1 + step) / (10 + step))
        average = optax.incremental_update(params, state.average, 1 - decay)
        return State(params, moments, average, state.features), {"loss": value}

    return Stage(
        init=init,
        step=step,
        schedule=lambda count: epochs_of(settings, count),
        result=lambda state: {"params": state.average, "stats": {}},
    )


def _patches(key: Array, x: Array, labels: Array) -> list[tuple[Array, Array, Array]]:
    """PatchEMG: a third of the batch each at full, half and quarter length, with a key for each."""
    patches = []
    for number, divisor in enumerate((1, 2, 4)[: len(x)]):
        crop_key, loss_key = jax.random.split(jax.random.fold_in(key, number))
        part, length = x[number::3], max(x.shape[1] // divisor, 1)
        starts = jax.random.randint(crop_key, (len(part), 1, 1), 0, x.shape[1] - length + 1)
        crops = jnp.take_along_axis(part, starts + jnp.arange(length)[None, :, None], axis=1)
        patches.append((crops, labels[number::3], loss_key))
    return patches


def noised_classification(config: ConfigDict, layout: Layout) -> Stage:
    """The encoder's backbone, trained at every noise level, for classifier guidance."""
    schedule = noise_schedule(config.generator)

    def corrupt(key: Array, x: Array) -> Array:
        time_key, noise_key = jax.random.split(key)
        t = jax.random.randint(time_key, (len(x),), 0, schedule.timesteps)
        return schedule.add_noise(x, t, jax.random.normal(noise_key, x.shape))

    return classification(config.encoder, layout, corrupt=corrupt)
