"""The stage that trains the autoencoder of SSE-LDM, one of the paper's comparisons."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout, evenly
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.descent import Gan, Learner, epochs_of
from emgjax.methods.optimizers import optimizer_of, packed
from emgjax.nn.latent import Autoencoder, PatchDiscriminator
from emgjax.nn.layers import Mode
from emgjax.nn.network import Network, weights_of

_KL_WEIGHT = 1e-9
_ADVERSARIAL_WEIGHT = 0.01
_CRITIC = packed(optax.adam(5e-4))
_MEASURED = 256  # windows, for the latent's spread


def autoencoder_of(config: ConfigDict, layout: Layout) -> Network:
    own = config.sse_ldm
    return Network(functools.partial(Autoencoder, layout.channels, own.width, own.unet.blocks))


def spectral_loss(a: Array, b: Array) -> Array:
    """Returns the squared error of the amplitude spectra (Dhariwal et al., 2020)."""
    spectra = (jnp.fft.rfft(x, axis=1, norm="ortho") for x in (a, b))
    first, second = (jnp.sqrt(one.real**2 + one.imag**2 + 1e-12) for one in spectra)
    return jnp.mean((first - second) ** 2)


def autoencoding(config: ConfigDict, layout: Layout) -> Stage:
    """Trains beside a least-squares critic. The result has the latent's `spread` too."""
    settings, coder = config.generator, autoencoder_of(config, layout)
    critic = Network(functools.partial(PatchDiscriminator, layout.channels, config.sse_ldm.width))

    def init(inputs: Inputs, key: Array) -> Gan:
        first, second = jax.random.split(key)
        rule = optimizer_of(settings, inputs.schedule.steps)
        return Learner.of(coder.init(first), rule), Learner.of(critic.init(second), _CRITIC)

    def step(state: Gan, inputs: Inputs, step: Array, key: Array) -> tuple[Gan, Metrics]:
        (own, other), x = state, inputs.batch(step, settings.batch_size).x

        def judged(params: Any, made: Array) -> tuple[Array, Array, Any]:
            module = critic.bind(other.having(params))
            scores = module(jnp.concatenate([x, made]), Mode(jnp.zeros(2 * len(x), jnp.uint32)))
            return scores[: len(x)], scores[len(x) :], weights_of(module)["stats"]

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
