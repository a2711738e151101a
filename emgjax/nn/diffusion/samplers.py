"""DDPM, DDIM and DPM-Solver++, as one compiled loop with different coefficients.

Each step is x <- a x + b x0 + c previous_x0 + d noise. Every example has a key of its own, so what
is drawn for it does not depend on the batch that it is in.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base.errors import InputError, look_up
from emgjax.nn.diffusion.schedules import NoiseSchedule

# Outside these, the signal is all noise or all clean, and DPM-Solver++ has little to integrate.
_LOG_SNR_RANGE = (-2.5, 4.0)


class Step(NamedTuple):
    number: Array
    t: Array


class Path(NamedTuple):
    timesteps: np.ndarray  # at which the network is called
    coefficients: np.ndarray  # a, b, c and d, from each to the next


# (x_t, step, keys) -> x0, where `keys` are fresh for each example and step.
Denoiser = Callable[[Array, Step, Array], Array]


def normal(keys: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal noise of `shape` for each key."""
    return jax.vmap(lambda key: jax.random.normal(key, shape))(keys)


def fold_in(keys: Array, number: Array | int) -> Array:
    return jax.vmap(lambda key: jax.random.fold_in(key, number))(keys)


def sample(
    key: Array,
    denoise: Callable[[Array, Array], Array],
    shape: tuple[int, ...],
    *,
    schedule: NoiseSchedule,
    sampler: str = "ddim",
    steps: int = 50,
) -> Array:
    """Draws signals by the reverse process, starting from standard normal noise.

    DDIM goes from the timestep `t` to an earlier `s` by
    `x_s = alpha_s x0 + sigma_s (x_t - alpha_t x0) / sigma_t`. DDPM adds fresh noise, and
    DPM-Solver++ extrapolates `x0` from the step before.

    Args:
        key: An example's noise depends on this and on its place, but not on the batch's size.
        denoise: `(x_t, t) -> x0`, with `x_t` of `shape` and `t` of `[batch]`.
        shape: Of the result, such as `[batch, time, channel]`.
        schedule: The one that the network was trained under.
        sampler: `ddpm`, `ddim` or `dpm_solver`.
        steps: The most calls of `denoise`.

    Example:
        >>> schedule = diffusion.NoiseSchedule()
        >>> def denoise(x, t):  # the exact one for data from N(3, 1)
        ...     alpha, _ = schedule.scales(t)
        ...     return 3 + alpha * (x - 3 * alpha)
        >>> x = diffusion.sample(key, denoise, (500, 40, 2), schedule=schedule, steps=200)
        >>> round(float(x.mean()), 1), round(float(x.std()), 1)
        (3.0, 1.0)
    """
    if steps < 1:
        raise InputError(f"steps cannot be {steps}. It must be above 0.")
    keys = jax.vmap(lambda number: jax.random.fold_in(key, number))(jnp.arange(shape[0]))

    def of_step(x: Array, step: Step, keys: Array) -> Array:
        return denoise(x, jnp.full(len(x), step.t))

    noise = normal(fold_in(keys, 0), tuple(shape[1:]))
    return reverse_process(of_step, noise, fold_in(keys, 1), schedule, sampler, steps)


def reverse_process(
    denoise: Denoiser,
    x: Array,
    keys: Array,
    schedule: NoiseSchedule,
    sampler: str,
    steps: int,
    start: int | None = None,
) -> Array:
    """Denoises x from the timestep `start`, by default the last, in at most `steps` calls."""
    start = schedule.timesteps - 1 if start is None else start
    path = look_up("sampler", sampler, SAMPLERS)(schedule, steps, start)
    return follow(denoise, x, keys, path)[0]


def follow(denoise: Denoiser, x: Array, keys: Array, path: Path) -> tuple[Array, Array]:
    """Runs the reverse process along `path`. Returns the sample, and x_t at each step."""
    timesteps, coefficients = path
    # The last call's prediction is the sample.
    coefficients = np.vstack([coefficients, [0, 1, 0, 0]]).astype(np.float32)

    def advance(carry: tuple[Array, Array], row: tuple[Step, Array]) -> tuple[tuple, Array]:
        (x, previous_x0), (step, (a, b, c, d)) = carry, row
        x0 = denoise(x, step, fold_in(keys, 2 * step.number))
        x = a * x + b * x0 + c * previous_x0
        if coefficients[:, 3].any():
            x += d * normal(fold_in(keys, 2 * step.number + 1), x.shape[1:])
        return (x, x0), carry[0]

    rows = Step(jnp.arange(len(timesteps)), jnp.asarray(timesteps)), jnp.asarray(coefficients)
    (x, _), passed = jax.lax.scan(advance, (x, jnp.zeros_like(x)), rows)
    return x, passed


def through(schedule: NoiseSchedule, timesteps: np.ndarray, eta: float) -> Path:
    """The path through `timesteps`: DDIM at eta 0, DDPM at 1 (Song et al., 2021, Eqs. 12, 16)."""
    now, then = schedule.alpha_bar[timesteps[:-1]], schedule.alpha_bar[timesteps[1:]]
    variance = eta**2 * (1 - then) / (1 - now) * (1 - now / then)
    a = np.sqrt((1 - then - variance) / (1 - now))
    b = np.sqrt(then) - a * np.sqrt(now)
    return Path(timesteps, np.stack([a, b, 0 * a, np.sqrt(variance)], 1))


def even_in_time(eta: float, schedule: NoiseSchedule, steps: int, start: int) -> Path:
    return through(schedule, np.linspace(start, 0, min(steps, start + 1)).round().astype(int), eta)


def dpm_solver(schedule: NoiseSchedule, steps: int, start: int) -> Path:
    """DPM-Solver++(2M) of Lu et al. (2022), Algorithm 2, on steps even in log SNR."""
    log_snr = schedule.log_snr
    levels = np.linspace(max(_LOG_SNR_RANGE[0], log_snr[start]), _LOG_SNR_RANGE[1], steps)
    nearest = np.abs(log_snr[: start + 1, None] - levels[1:]).argmin(0)
    timesteps = np.unique([start, *nearest])[::-1]
    _, coefficients = through(schedule, timesteps, eta=0)
    # DDIM holds x0 constant over a step. This extrapolates it from the step before.
    h = np.diff(log_snr[timesteps])
    correction = coefficients[1:, 1] * h[1:] / (2 * h[:-1])
    coefficients[1:, 1] += correction
    coefficients[1:, 2] = -correction
    return Path(timesteps, coefficients)


SAMPLERS: dict[str, Callable[..., Path]] = {
    "ddpm": partial(even_in_time, 1),
    "ddim": partial(even_in_time, 0),
    "dpm_solver": dpm_solver,
}
