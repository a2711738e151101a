"""Guidance of diffusion sampling, by wrapping a denoiser or by noising its condition."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from emgjax.nn.diffusion.samplers import Denoiser, Step, normal
from emgjax.nn.diffusion.schedules import NoiseSchedule

# A shift of the score moves x0 by 1 / alpha, which has no bound at the first timesteps.
_LEAST_ALPHA = 0.1


def classifier_free(conditional: Denoiser, unconditional: Denoiser, weight: Any) -> Denoiser:
    """Classifier-free guidance (Ho and Salimans, 2022). A weight of 1 is the conditional model."""

    def denoise(x: Array, step: Step, keys: Array) -> Array:
        free = unconditional(x, step, keys)
        return free + weight * (conditional(x, step, keys) - free)

    return denoise


def _shift_score(x0: Array, shift: Array, t: Array, schedule: NoiseSchedule) -> Array:
    """The prediction whose score is larger by `shift`, by Tweedie's formula."""
    alpha, sigma = schedule.scales(t)
    return x0 + sigma**2 / jnp.maximum(alpha, _LEAST_ALPHA) * shift


def classifier(
    base: Denoiser, log_likelihood: Callable[[Array], Array], schedule: NoiseSchedule, weight: Any
) -> Denoiser:
    """Classifier guidance (Dhariwal and Nichol, 2021), by each example's log p(label | x_t)."""

    def denoise(x: Array, step: Step, keys: Array) -> Array:
        gradient = jax.grad(lambda x: log_likelihood(x).sum())(x)
        return _shift_score(base(x, step, keys), weight * gradient, step.t, schedule)

    return denoise


def annealed_condition(condition: Array, progress: Array, keys: Array, noise: Any = 0.25) -> Array:
    """CADS (Sadat et al., 2024): all noise from t / T = 0.9 up, and clean from 0.6 down."""
    kept = jnp.clip((0.9 - progress) / (0.9 - 0.6), 0, 1)
    noisy = jnp.sqrt(kept) * condition
    noisy += noise * jnp.sqrt(1 - kept) * normal(keys, condition.shape[1:])
    standard = jax.nn.standardize(noisy, axis=1, epsilon=1e-12)
    return standard * condition.std(1, keepdims=True) + condition.mean(1, keepdims=True)


def minority(base: Denoiser, schedule: NoiseSchedule, weight: Any, every: int = 5) -> Denoiser:
    """Minority guidance (Um and Ye, 2024), towards signals that noising and denoising change."""
    renoised = round(0.8 * (schedule.timesteps - 1))

    def guided(x: Array, step: Step, keys: Array) -> Array:
        def distance(x: Array) -> tuple[Array, Array]:
            x0 = base(x, step, keys)
            noisy = schedule.add_noise(x0, renoised, normal(keys, x.shape[1:]))
            again = jax.lax.stop_gradient(base(noisy, step._replace(t=jnp.array(renoised)), keys))
            return jnp.sum((x0 - again) ** 2), x0

        gradient, x0 = jax.grad(distance, has_aux=True)(x)
        largest = jnp.abs(gradient).max((1, 2), keepdims=True)
        return _shift_score(x0, weight * gradient / jnp.maximum(largest, 1e-20), step.t, schedule)

    return lambda x, step, keys: jax.lax.cond(step.number % every, base, guided, x, step, keys)
