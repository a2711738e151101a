"""GengNet (Geng et al., 2016), with a window as a time-by-channel image."""

import itertools
import math
from typing import Any

import jax
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv2d, Features, Mask, Mode, Sequences, cast, frames

_DENSE = (512, 512, 128)


class LocallyConnected(nnx.Module):
    """A 1x1 layer with weights of its own at each place of [batch, place, width]."""

    dtype: Any = None

    def __init__(self, places: int, width: int, rngs: nnx.Rngs) -> None:
        initializer = nnx.initializers.he_normal(batch_axis=(0,))
        self.kernel = nnx.Param(initializer(rngs.params(), (places, width, width)))

    def __call__(self, x: Array) -> Array:
        x, kernel = cast(self.dtype, x, self.kernel)
        return (x.swapaxes(0, 1) @ kernel).swapaxes(0, 1)


class Gengnet(nnx.Module):
    """After the convolutions, time is averaged down to at most `rows`.

    The original sees one instant. On a whole window at 2 kHz, its first dense layer alone would
    have 157 million weights.
    """

    DROPOUT = 0.5

    def __init__(self, layout: Layout, *, width: int = 64, rows: int = 4, rngs: nnx.Rngs) -> None:
        samples = layout.window("GengNet")
        self.pool = math.ceil(samples / rows)
        places = math.ceil(samples / self.pool) * layout.channels
        self.input_norm = BatchNorm(1, rngs)
        self.convs = nnx.List(Conv2d(inputs, width, rngs) for inputs in (1, width))
        self.locals = nnx.List(LocallyConnected(places, width, rngs) for _ in range(2))
        sizes = itertools.pairwise((places * width, *_DENSE))
        self.dense = nnx.List(nnx.Linear(*pair, use_bias=False, rngs=rngs) for pair in sizes)
        self.norms = nnx.List(BatchNorm(size, rngs) for size in (*[width] * 4, *_DENSE))
        self.head = nnx.Linear(_DENSE[-1], layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        norms = iter(self.norms)

        def activate(h: Array) -> Array:
            return jax.nn.relu(next(norms).normalise(h, mode))

        h = self.input_norm.normalise(x[..., None], mode)
        for conv in self.convs:
            h = activate(conv(h))
        h = frames(h.reshape(*x.shape[:2], -1), self.pool).mean(2).reshape(len(x), -1, h.shape[-1])
        for local in self.locals:
            h = activate(local(h))
        h = h.reshape(len(x), -1)
        for dense in self.dense:
            h = activate(dense(mode.drop(h)))
        return h
