"""DiffHGR's training networks from its config, and one pass through the denoiser."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import mix, seeded_noise, uniform
from emgjax.data.examples import Layout
from emgjax.nn import backbones
from emgjax.nn.cost import Cost, count_macs
from emgjax.nn.diffhgr import Autoencoder, Denoiser
from emgjax.nn.diffusion.schedules import NoiseSchedule
from emgjax.nn.network import Network

DENOISERS = ("published", "matched")
_SECOND_DRAW = np.uint32(2**31)  # beyond any position in a window


def denoiser_of(config: ConfigDict, layout: Layout) -> Network:
    sizes = layout.channels, config.joint.width, config.classifier.model.kernel
    return Network(Denoiser, *sizes, corrects=config.joint.denoiser == "matched")


def autoencoder_of(config: ConfigDict, layout: Layout) -> Network:
    model, joint = config.classifier.model, config.joint
    sizes = {"width": model.width, "hidden": joint.hidden, "kernel": model.kernel}
    return Network(Autoencoder, layout, joint.width, **sizes)


def encoder_of(params: dict[str, Any]) -> dict[str, Any]:
    return {path: value for path, value in params.items() if path.startswith("encoder.")}


def seeds_of(key: Array, numbers: Array) -> Array:
    return mix(jax.random.bits(key), numbers)


def reconstruct(
    denoiser: Denoiser, settings: ConfigDict, seeds: Array, x: Array, most: Any = 1.0
) -> tuple[Array, list[Array]]:
    """Noises each window to a random t below `most` T (Eq. 3), and denoises it in one step."""
    schedule = NoiseSchedule(settings.noise_schedule, settings.timesteps)
    t = (uniform(seeds) * most * schedule.timesteps).astype("i4")
    share = t / schedule.timesteps
    if settings.denoiser == "published":
        return denoiser(schedule.add_noise(x, t, seeded_noise(seeds, x.shape[1:])), share)
    level = x.mean(1, keepdims=True)
    (alpha, sigma), size = schedule.scales(t), _rms(x - level)
    x_t = schedule.add_noise(x - level, t, matched_noise(seeds, x))
    # alpha x_t is the best linear estimate. The network corrects it, at one scale for all windows.
    correction, skips = denoiser(x_t / size, share)
    return level + alpha * x_t + sigma * size * correction, skips


def synthesise(
    denoiser: Denoiser, settings: ConfigDict, seeds: Array, x: Array, most: Any
) -> Array:
    """Returns a synthetic window for each real one.

    The estimate is an average over all the windows that fit x_t, and so too quiet. The denoiser
    `matched` adds noise as strong as its error, which makes that a draw from among them, and
    gives each channel the real window's spread.
    """
    x_hat = reconstruct(denoiser, settings, seeds, x, most)[0]
    if settings.denoiser == "published":
        return x_hat
    level = x.mean(1, keepdims=True)
    lost = _rms(x_hat - x) / _rms(x - level)
    drawn = x_hat + lost * matched_noise(mix(seeds, _SECOND_DRAW), x)
    drawn -= drawn.mean(1, keepdims=True)
    return level + drawn * _rms(x - level, 1) / _rms(drawn, 1)


def matched_noise(seeds: Array, x: Array) -> Array:
    """Returns Gaussian noise with each window's own spectra and cross-spectra, and no mean.

    That is the window circularly convolved with white noise, the same on all channels.
    """
    white = jnp.fft.rfft(seeded_noise(seeds, (x.shape[1], 1)), axis=1, norm="ortho")
    spectrum = jnp.fft.rfft(x, axis=1) * white.at[:, 0].set(0)
    return jnp.fft.irfft(spectrum, x.shape[1], axis=1)


def _rms(x: Array, axis: int | tuple[int, ...] = (1, 2)) -> Array:
    return jnp.sqrt(jnp.mean(x**2, axis, keepdims=True) + 1e-12)


def training_cost(config: ConfigDict, layout: Layout) -> Cost:
    """Counts the parameters of all four networks, and the forward pass of stage A."""
    denoiser, autoencoder = denoiser_of(config, layout), autoencoder_of(config, layout)

    def both(weights: Any, x: Array) -> Any:
        x_hat, skips = denoiser.bind(weights[0])(x, x[:, 0, 0])
        return autoencoder.bind(weights[1])(x, x_hat, skips)

    classifier = backbones.classifier(config.classifier.model, layout)
    fresh = classifier.parameter_count - sum(encoder_of(classifier.sizes).values())
    window = jax.ShapeDtypeStruct((1, layout.samples, layout.channels), "f4")
    return Cost(
        parameters=denoiser.parameter_count + autoencoder.parameter_count + fresh,
        macs=count_macs(both, (denoiser.shapes, autoencoder.shapes), window),
    )
