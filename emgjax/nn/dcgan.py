"""A class-conditional DCGAN (Radford et al., 2016), on windows as time-by-channel images.

A 3x3 convolution on 2x2 blocks of pixels is a 6x6 one of stride 2. One that gives such blocks is
the transposed convolution.
"""

import itertools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv2d, Mode

LATENT = 100
_STRIDE = 8  # of the three layers together


def _coarsest(layout: Layout) -> tuple[int, int]:
    return math.ceil(layout.samples / _STRIDE), math.ceil(layout.channels / _STRIDE)


class Generator(nnx.Module):
    """Maps a latent vector and a label to a window, within each channel's `peak` amplitude."""

    def __init__(self, layout: Layout, width: int, *, rngs: nnx.Rngs) -> None:
        self.size, self.first = (layout.samples, layout.channels), (*_coarsest(layout), 4 * width)
        widths = (4 * width, 2 * width, width, 1)
        inputs = LATENT + layout.classes
        self.dense = nnx.Linear(inputs, math.prod(self.first), use_bias=False, rngs=rngs)
        self.norms = nnx.List(BatchNorm(size, rngs) for size in widths[:-1])
        self.convs = nnx.List(Conv2d(a, 4 * b, rngs) for a, b in itertools.pairwise(widths))
        self.peak = nnx.BatchStat(jnp.ones(layout.channels))

    def __call__(self, latent: Array, target: Array, mode: Mode) -> Array:
        # A one-hot label would be lost beside a hundred normal values.
        h = self.dense(jnp.hstack([latent, math.sqrt(LATENT) * target])).reshape(-1, *self.first)
        for norm, conv in zip(self.norms, self.convs, strict=True):
            batch, rows, columns, _ = h.shape
            h = conv(jax.nn.relu(norm.normalise(h, mode))).reshape(batch, rows, columns, 2, 2, -1)
            h = h.swapaxes(2, 3).reshape(batch, 2 * rows, 2 * columns, -1)
        h, peak = h[:, : self.size[0], : self.size[1], 0], self.peak[...][None, None]
        return peak * jnp.tanh(h.astype(latent.dtype) / peak)


class Discriminator(nnx.Module):
    def __init__(self, layout: Layout, width: int, *, rngs: nnx.Rngs) -> None:
        widths = (1, width, 2 * width, 4 * width)
        self.convs = nnx.List(Conv2d(4 * a, b, rngs) for a, b in itertools.pairwise(widths))
        self.norms = nnx.List(BatchNorm(size, rngs) for size in widths[2:])
        inputs = math.prod(_coarsest(layout)) * widths[-1]
        self.head = nnx.Linear(inputs, 1 + layout.classes, rngs=rngs)

    def __call__(self, x: Array, target: Array, mode: Mode) -> Array:
        """The logit that a window is a real one of its class (Miyato and Koyama, 2018)."""
        h = jnp.pad(x, ((0, 0), *((0, -size % _STRIDE) for size in x.shape[1:])))[..., None]
        for number, conv in enumerate(self.convs):
            batch, rows, columns, width = h.shape
            h = h.reshape(batch, rows // 2, 2, columns // 2, 2 * width).swapaxes(2, 3)
            h = conv(h.reshape(batch, rows // 2, columns // 2, -1))
            h = jax.nn.leaky_relu(self.norms[number - 1].normalise(h, mode) if number else h, 0.2)
        logits = self.head(h.reshape(len(x), -1))
        return logits[:, 0] + jnp.sum(logits[:, 1:] * target, 1)
