"""CNNAM (Wang et al., 2023): gated 2-D convolutions on a window as a time-by-channel image."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv2d, Features, Mask, Mode, Sequences, max_of_pairs

_MOST_COLUMNS = 32  # electrodes are pooled only while there are more than this


class GatedConv(nnx.Module):
    """Each feature map is weighted by attention over the maps' means and maxima."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.conv, self.norm = Conv2d(inputs, outputs, rngs), BatchNorm(outputs, rngs)
        self.squeeze = nnx.Linear(outputs, max(outputs // 4, 1), rngs=rngs)
        self.excite = nnx.Linear(max(outputs // 4, 1), outputs, rngs=rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        h = jax.nn.relu(self.norm.normalise(self.conv(x), mode))
        places = h.reshape(len(h), -1, h.shape[3])
        strongest = jax.nn.one_hot(places.argmax(1), places.shape[1], dtype=h.dtype, axis=1)
        peaks = jnp.sum(places * strongest, axis=1)  # for the reason that `max_of_pairs` gives
        pooled = jnp.stack([places.mean(1), peaks])
        gate = jax.nn.sigmoid(self.excite(jax.nn.relu(self.squeeze(pooled))).sum(0))
        return h * gate[:, None, None]


class Cnnam(nnx.Module):
    DROPOUT = 0.3

    def __init__(self, layout: Layout, *, width: int = 32, rngs: nnx.Rngs) -> None:
        layout.window("CNNAM")
        widths, columns = (1, width, 2 * width, 4 * width), layout.channels
        self.convs = nnx.List(GatedConv(*pair, rngs) for pair in itertools.pairwise(widths))
        for _ in self.convs:
            columns = -(-columns // 2) if columns > _MOST_COLUMNS else columns
        sizes = itertools.pairwise((columns * widths[-1], 8 * width, 4 * width))
        self.dense = nnx.List(nnx.Linear(*pair, rngs=rngs) for pair in sizes)
        self.head = nnx.Linear(4 * width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = x[..., None]
        for conv in self.convs:
            h = _halved(conv(h, mode), axis=1)
            h = _halved(h, axis=2) if h.shape[2] > _MOST_COLUMNS else h
        h = h.mean(1).reshape(len(x), -1)
        for dense in self.dense:
            h = jax.nn.relu(dense(mode.drop(h)))
        return h


def _halved(h: Array, axis: int) -> Array:
    """Max-pooling of values that are not negative."""
    h = jnp.pad(h, [(0, size % 2 * (number == axis)) for number, size in enumerate(h.shape)])
    return max_of_pairs(h, axis)
