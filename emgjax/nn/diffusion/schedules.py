"""The forward process: x_t = alpha_t x0 + sigma_t noise, for t from 0 to `timesteps` - 1."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from emgjax._base.errors import look_up


def _cosine_betas(timesteps: int) -> np.ndarray:
    """Nichol and Dhariwal (2021), Eq. 17."""
    kept = np.cos((np.linspace(0, 1, timesteps + 1) + 0.008) / 1.008 * np.pi / 2) ** 2
    return 1 - kept[1:] / kept[:-1]


def _linear_betas(timesteps: int) -> np.ndarray:
    """Ho et al. (2020), stretched so that any number of steps adds as much noise as their 1000."""
    return np.linspace(1e-4, 0.02, timesteps) * 1000 / timesteps


_BETAS = {"cosine": _cosine_betas, "linear": _linear_betas}


@dataclasses.dataclass(frozen=True)
class NoiseSchedule:
    """The forward process: `x_t = alpha_t x0 + sigma_t noise`, with `alpha_t^2 + sigma_t^2 = 1`.

    It is hashable, and so can be a static argument.

    Args:
        name: `cosine` (Nichol and Dhariwal, 2021) or `linear` (Ho et al., 2020).
        timesteps: `t` goes from 0, nearly clean, to one less than this.

    Example:
        >>> schedule, x0 = diffusion.NoiseSchedule("cosine", 1000), jnp.ones((2, 40, 8))
        >>> x_t = schedule.add_noise(x0, jnp.array([0, 999]), noise=jnp.zeros_like(x0))
        >>> x_t[:, 0, 0].round(2).tolist()
        [1.0, 0.0]
    """

    name: str = "cosine"
    timesteps: int = 1000

    @functools.cached_property
    def alpha_bar(self) -> np.ndarray:
        """`alpha_t^2`, the running product of `1 - beta`, as `[timesteps]`."""
        betas = look_up("noise schedule", self.name, _BETAS)(self.timesteps)
        return np.cumprod(1 - np.minimum(betas, 0.999))

    @property
    def log_snr(self) -> np.ndarray:
        """lambda_t = log(alpha_t / sigma_t)."""
        return 0.5 * np.log(self.alpha_bar / (1 - self.alpha_bar))

    def scales(self, t: ArrayLike) -> tuple[Array, Array]:
        """`alpha_t` and `sigma_t` for `t` of `[batch]`, each as `[batch, 1, 1]`."""
        alpha, sigma = (jnp.asarray(np.sqrt(v))[t] for v in (self.alpha_bar, 1 - self.alpha_bar))
        return alpha.reshape(-1, 1, 1), sigma.reshape(-1, 1, 1)

    def add_noise(self, x0: Array, t: ArrayLike, noise: Array) -> Array:
        """`x_t` (DiffHGR, Eq. 3), from `x0` and `noise` of `[batch, ...]` and `t` of `[batch]`."""
        alpha, sigma = (one.reshape(-1, *[1] * (x0.ndim - 1)) for one in self.scales(t))
        return alpha * x0 + sigma * noise
