"""Diffusion for any network that predicts the clean signal `x0` from `(x_t, t)`."""

from emgjax.nn.diffusion.losses import fourier_loss, reconstruction_loss
from emgjax.nn.diffusion.samplers import sample
from emgjax.nn.diffusion.schedules import NoiseSchedule

__all__ = ["NoiseSchedule", "fourier_loss", "reconstruction_loss", "sample"]
