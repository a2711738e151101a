"""The virtual IMU paper's classifier: a CNN for the EMG, one for a second signal, and a fusion."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax._base.errors import InputError, unknown
from emgjax.data.examples import Layout
from emgjax.nn import layers
from emgjax.nn.convnets import LocallyConnected
from emgjax.nn.imu_gan import Generator
from emgjax.nn.layers import BatchNorm, Conv2d, Features, Mask, Mode, Sequences

_SECOND = ("none", "emg", "virtual_imu", "real_imu")


class Views(NamedTuple):
    emg: Array
    smoothed: Array  # the EMG's second view, or its only one
    imu: Array  # without columns, unless the loader was asked for it


def row_count(layout: Layout, rows: int) -> int:
    """The length of a window that is averaged down to at most `rows`, where 0 keeps it whole."""
    samples = layout.window("The two-stream network")
    return math.ceil(samples / math.ceil(samples / (rows or samples)))


def views(x: Array, layout: Layout, rows: int) -> Views:
    """Splits the channels of `x` into its signals, each averaged along time down to `rows`."""
    x, electrodes = layers.frames(x, math.ceil(x.shape[1] / rows)).mean(2), layout.electrodes
    smoothed = x[..., layout.channels - electrodes : layout.channels]
    return Views(x[..., :electrodes], smoothed, x[..., layout.channels :])


class Stream(nnx.Module):
    def __init__(self, places: int, width: int, hidden: int, rngs: nnx.Rngs) -> None:
        self.convs = nnx.List(Conv2d(inputs, width, rngs) for inputs in (1, width))
        self.local = LocallyConnected(places, width, rngs)
        self.norms = nnx.List(BatchNorm(size, rngs) for size in (1, width, width, width))
        self.dense = nnx.Linear(places * width, hidden, rngs=rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        h = self.norms[0].normalise(x[..., None], mode)
        h = layers.norm_relu_stack(self.convs, self.norms[1:3], h, mode)
        h = self.local(h.reshape(len(h), -1, h.shape[3]))
        # The layer's output is place-major in memory, so this way it is transposed only once.
        h = jax.nn.relu(self.norms[3].normalise(h.swapaxes(0, 1), mode)).swapaxes(0, 1)
        return mode.drop(self.dense(h.reshape(len(h), -1)))


class TwoStream(nnx.Module):
    """The classifier. Time is averaged down to `frames`, unless 0. The generator stays frozen."""

    DROPOUT = 0.5
    CALIBRATED = ("streams", "fusion", "norm", "head")

    def __init__(
        self,
        layout: Layout,
        *,
        second: str = "none",
        width: int = 64,
        hidden: int = 512,
        frames: int = 0,
        generator_width: int = 32,
        rngs: nnx.Rngs,
    ) -> None:
        if second not in _SECOND:
            raise unknown("second stream", second, _SECOND)
        if "imu" in second and not layout.imu_channels:
            raise InputError(f"A stream of {second} needs a data set with an IMU.")
        self.layout, self.second, self.rows = layout, second, row_count(layout, frames)
        columns = {"none": (), "emg": (layout.electrodes,)}.get(second, (layout.imu_channels,))
        self.streams = nnx.List(
            Stream(self.rows * n, width, hidden, rngs) for n in (layout.electrodes, *columns)
        )
        self.fusion = nnx.Linear(len(self.streams) * hidden, hidden, use_bias=False, rngs=rngs)
        self.norm = BatchNorm(hidden, rngs)
        self.head = nnx.Linear(hidden, layout.classes, rngs=rngs)
        if second == "virtual_imu":
            sizes = (self.rows, layout.electrodes, layout.imu_channels, generator_width)
            self.generator = Generator(*sizes, rngs)

    def motion(self, x: Sequences) -> Array:
        """The virtual IMU in the real one's unit, as [batch, frame, channel]."""
        smoothed = views(x, self.layout, self.rows).smoothed
        return self.generator.unscaled(self.generator(smoothed, Mode()))

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        seen = views(x, self.layout, self.rows)
        signals = [seen.emg, seen.smoothed if self.second == "emg" else seen.imu]
        if self.second == "virtual_imu":
            signals[1] = jax.lax.stop_gradient(self.generator(seen.smoothed, Mode()))
        h = jnp.hstack([stream(x, mode) for stream, x in zip(self.streams, signals, strict=False)])
        return jax.nn.relu(self.norm.normalise(self.fusion(jax.nn.relu(h)), mode))
