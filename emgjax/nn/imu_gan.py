"""The DCGAN of the virtual IMU paper, on windows as time-by-channel images."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.nn.layers import BatchNorm, Conv2d, Mode


def _zero_stuff(h: Array) -> Array:
    """Puts a zero after each column, so the next convolution is a transposed one of stride 2."""
    return jax.lax.pad(h, jnp.zeros((), h.dtype), ((0, 0, 0), (0, 0, 0), (0, 1, 1), (0, 0, 0)))


class Generator(nnx.Module):
    """Maps smoothed EMG to motion in [-1, 1], which stands for the range `low` to `high`."""

    def __init__(self, rows: int, channels: int, outputs: int, width: int, rngs: nnx.Rngs) -> None:
        widths = (1, width, max(width // 2, 1), 1)
        self.convs = nnx.List(Conv2d(*pair, rngs) for pair in itertools.pairwise(widths))
        self.norms = nnx.List(BatchNorm(size, rngs) for size in widths[1:])
        self.dense = nnx.Linear(rows * 8 * channels, rows * outputs, rngs=rngs)
        self.low, self.high = nnx.BatchStat(-jnp.ones(outputs)), nnx.BatchStat(jnp.ones(outputs))

    def __call__(self, emg: Array, mode: Mode) -> Array:
        h = emg[..., None]
        for conv, norm in zip(self.convs, self.norms, strict=True):
            h = jax.nn.relu(norm.normalise(conv(_zero_stuff(h)), mode))
        h = self.dense(h.reshape(len(h), -1)).astype(emg.dtype)
        return jnp.tanh(h).reshape(*emg.shape[:2], -1)

    def scaled(self, imu: Array) -> Array:
        low, span = self._range()
        return 2 * (imu - low) / span - 1

    def unscaled(self, motion: Array) -> Array:
        low, span = self._range()
        return low + span * (motion + 1) / 2

    def _range(self) -> tuple[Array, Array]:
        low, high = self.low[...][None, None], self.high[...][None, None]
        return low, jnp.where(high > low, high - low, 1)


class Discriminator(nnx.Module):
    def __init__(self, rows: int, columns: int, width: int, *, rngs: nnx.Rngs) -> None:
        self.conv, self.norm = Conv2d(1, width, rngs), BatchNorm(width, rngs)
        self.dense = nnx.Linear(-(-rows // 2) * -(-columns // 2) * width, 1, rngs=rngs)

    def __call__(self, image: Array, mode: Mode) -> Array:
        """The logit that the image is real."""
        h = self.norm.normalise(self.conv(image[..., None])[:, ::2, ::2], mode)
        h = mode.drop(jax.nn.leaky_relu(h, 0.2).reshape(len(h), -1))
        return self.dense(h)[:, 0].astype(image.dtype)
