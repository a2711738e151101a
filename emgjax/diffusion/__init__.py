"""Diffusion for any network that predicts the clean signal `x0` from `(x_t, t)`."""

from emgjax.diffusion.losses import fourier_loss, reconstruction_loss
from emgjax.diffusion.samplers import sample
from emgjax.diffusion.schedules import NoiseSchedule

__all__ = ["NoiseSchedule", "fourier_loss", "reconstruction_loss", "sample"]
