"""DiffHGR's training networks from its config, and one pass through the denoiser."""

import functools
from typing import Any

import jax
from jax import Array
from ml_collections import ConfigDict

from emgjax import models
from emgjax.data.examples import Layout
from emgjax.diffusion.schedules import NoiseSchedule
from emgjax.hashing import mix, seeded_noise, uniform
from emgjax.models.cost import Cost, count_macs
from emgjax.models.diffhgr import Autoencoder, Denoiser
from emgjax.models.network import Network


def denoiser_of(config: ConfigDict, layout: Layout) -> Network:
    kernel = config.classifier.model.kernel
    return Network(functools.partial(Denoiser, layout.channels, config.joint.width, kernel))


def autoencoder_of(config: ConfigDict, layout: Layout) -> Network:
    model, joint = config.classifier.model, config.joint
    sizes = {"width": model.width, "hidden": joint.hidden, "kernel": model.kernel}
    return Network(functools.partial(Autoencoder, layout, joint.width, **sizes))


def seeds_of(key: Array, numbers: Array) -> Array:
    return mix(jax.random.bits(key), numbers)


def reconstruct(
    denoiser: Denoiser, settings: ConfigDict, seeds: Array, x: Array, most: Any = 1.0
) -> tuple[Array, list[Array]]:
    """Noises each window to a random t below `most` T (Eq. 3), and denoises it in one step."""
    schedule = NoiseSchedule(settings.noise_schedule, settings.timesteps)
    t = (uniform(seeds) * most * schedule.timesteps).astype("i4")
    noise = seeded_noise(seeds, x.shape[1:])
    return denoiser(schedule.add_noise(x, t, noise), t / schedule.timesteps)


def training_cost(config: ConfigDict, layout: Layout) -> Cost:
    """All four networks' parameters, and the forward pass of stage A."""
    denoiser, autoencoder = denoiser_of(config, layout), autoencoder_of(config, layout)

    def both(key: Array, x: Array) -> Any:
        x_hat, skips = denoiser.bind(denoiser.init(key))(x, x[:, 0, 0])
        return autoencoder.bind(autoencoder.init(key))(x, x_hat, skips)

    classifier = models.classifier(config.classifier.model, layout)
    fresh = sum(size for path, size in classifier.sizes.items() if not path.startswith("encoder."))
    window = jax.ShapeDtypeStruct((1, layout.samples, layout.channels), "f4")
    return Cost(
        parameters=denoiser.parameter_count + autoencoder.parameter_count + fresh,
        macs=count_macs(both, jax.random.key(0), window),
    )
