"""NTD and SSE-LDM, two diffusion models for EEG that the paper compares with.

Both learn by the squared error of the noise. They share the generator's schedule, optimiser, number
of steps and sampler, and its way to turn a network's output into x0.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout, evenly
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.descent import Gan, Learner, Loss, descent, differentiated, epochs_of
from emgjax.methods.optimizers import optimizer_of, packed
from emgjax.methods.sasg_da.generator import noise_schedule, noised, unet_of
from emgjax.nn.diffusion import samplers
from emgjax.nn.diffusion.schedules import NoiseSchedule
from emgjax.nn.latent import STRIDE, Autoencoder, PatchDiscriminator
from emgjax.nn.layers import Mode
from emgjax.nn.long_conv import LongConv
from emgjax.nn.network import Network, weights_of

KINDS = ("ntd", "sse_ldm")
_KL_WEIGHT = 1e-9
_ADVERSARIAL_WEIGHT = 0.01
_CRITIC = packed(optax.adam(5e-4))
_MEASURED = 256  # windows, for the latent's spread


def autoencoder_of(config: ConfigDict, layout: Layout) -> Network:
    return Network(Autoencoder, layout.channels, config.sse_ldm.width, config.sse_ldm.unet.blocks)


def spectral_loss(a: Array, b: Array) -> Array:
    """Returns the squared error of the amplitude spectra (Dhariwal et al., 2020)."""
    spectra = (jnp.fft.rfft(x, axis=1, norm="ortho") for x in (a, b))
    first, second = (jnp.sqrt(one.real**2 + one.imag**2 + 1e-12) for one in spectra)
    return jnp.mean((first - second) ** 2)


def autoencoding(config: ConfigDict, layout: Layout) -> Stage:
    """Trains SSE-LDM's autoencoder beside a least-squares critic, and measures its `spread`."""
    settings, coder = config.generator, autoencoder_of(config, layout)
    critic = Network(PatchDiscriminator, layout.channels, config.sse_ldm.width)

    def init(inputs: Inputs, key: Array) -> Gan:
        first, second = jax.random.split(key)
        rule = optimizer_of(settings, inputs.schedule.steps)
        return Learner.of(coder.init(first), rule), Learner.of(critic.init(second), _CRITIC)

    def step(state: Gan, inputs: Inputs, step: Array, key: Array) -> tuple[Gan, Metrics]:
        (own, other), x = state, inputs.batch(step, settings.batch_size).x

        def judged(params: Any, made: Array) -> tuple[Array, Array, Any]:
            mode = Mode(jnp.zeros(2 * len(x), jnp.uint32))
            scores, stats = critic.apply(other.having(params), jnp.concatenate([x, made]), mode)
            return scores[: len(x)], scores[len(x) :], stats

        def loss(params: Any) -> tuple[Array, tuple[Array, Metrics]]:
            module = coder.bind(own.having(params))
            latent, divergence = module.encode(key, x)
            made = module.decoder(latent)[:, : layout.samples]
            error, spectral = jnp.abs(made - x).mean(), spectral_loss(made, x)
            fooling = jnp.mean((judged(other.params, made)[1] - 1) ** 2)
            total = error + config.sse_ldm.spectral_weight * spectral
            total += _KL_WEIGHT * divergence.sum() / len(x) + _ADVERSARIAL_WEIGHT * fooling
            return total, (made, {"loss": total, "error": error, "spectral_loss": spectral})

        def critic_loss(params: Any) -> tuple[Array, Any]:
            of_real, of_made, stats = judged(params, made)
            return jnp.mean((of_real - 1) ** 2 + of_made**2) / 2, stats

        grads, (made, metrics) = jax.grad(loss, has_aux=True)(own.params)
        own = own.updated(optimizer_of(settings, inputs.schedule.steps), grads, {})
        other = other.updated(_CRITIC, *jax.grad(critic_loss, has_aux=True)(other.params))
        return (own, other), metrics

    def conclude(state: Gan, inputs: Inputs) -> dict[str, Any]:
        x = inputs.train.take(evenly(inputs.train.count, _MEASURED)).x
        latent = coder.bind(state[0].weights).encode(inputs.key, x)[0]
        return {**state[0].weights, "spread": latent.std()}

    return Stage(init, step, lambda count: epochs_of(settings, count), conclude=conclude)


def denoiser_of(kind: str, config: ConfigDict, layout: Layout) -> Network:
    if kind == "sse_ldm":
        return unet_of(config.sse_ldm, layout, features=0)
    return Network(LongConv, layout, **config.ntd)


def _estimate(
    module: Any, schedule: NoiseSchedule, x: Array, t: Array, labels: Array, mode: Mode
) -> Array:
    """Returns the estimate of x0, by either model's denoiser."""
    alpha, sigma = schedule.scales(t)
    if isinstance(module, LongConv):
        return alpha * x + sigma * module(x, t, labels, mode)
    return alpha * x + sigma * module(x, t, module.labels[...][labels], None)


def noise_prediction(kind: str, config: ConfigDict, layout: Layout) -> Stage:
    """Trains a denoiser on the windows, or on their latents if it is given an `autoencoder`."""
    settings, network = config.generator, denoiser_of(kind, config, layout)
    schedule = noise_schedule(settings)

    @differentiated
    def loss(state: Learner, inputs: Inputs, step: Array, key: Array) -> Loss:
        latent_key, time_key, noise_key = jax.random.split(key, 3)
        x0, _, target = inputs.batch(step, settings.batch_size)
        if coder := inputs.given.get("autoencoder"):
            latent, _ = autoencoder_of(config, layout).bind(coder).encode(latent_key, x0)
            x0 = latent / coder["spread"]
        labels, (x, t) = target.argmax(1), noised(schedule, x0, time_key, noise_key)
        module, (alpha, sigma) = network.bind(state.weights), schedule.scales(t)
        predicted = _estimate(module, schedule, x, t, labels, Mode(t.astype(jnp.uint32)))
        return Loss(jnp.mean((alpha / sigma * (predicted - x0)) ** 2), weights_of(module)["stats"])

    return descent(settings, lambda inputs, key: (network.init(key), None), loss)


def windows(
    kind: str, config: ConfigDict, layout: Layout, parts: dict[str, Any], keys: Array, labels: Array
) -> Array:
    """Generates a window for each key and label."""
    module = denoiser_of(kind, config, layout).bind(parts["generator"])
    schedule, coder = noise_schedule(config.generator), parts.get("autoencoder")
    samples = -(-layout.samples // (STRIDE if coder else 1))
    made = samplers.reverse_process(
        lambda x, step, _: _estimate(module, schedule, x, step.t, labels, Mode()),
        samplers.normal(samplers.fold_in(keys, 0), (samples, layout.channels)),
        samplers.fold_in(keys, 1),
        schedule,
        config.sampling.sampler,
        config.sampling.steps,
    )
    if not coder:
        return made
    decoder = autoencoder_of(config, layout).bind(coder).decoder
    return decoder(made * coder["spread"])[:, : layout.samples]
