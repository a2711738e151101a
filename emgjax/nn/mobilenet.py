"""MobileNet (Howard et al., 2017): its stem and first five blocks, on time by channel."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv2d, Features, Mask, Mode, Sequences

_MULTIPLIERS = (1, 2, 4, 4, 8, 8)
_MOST_COLUMNS = 32  # electrodes are strided over only while there are more than this


class Separable(nnx.Module):
    """A depthwise 3x3 convolution and a pointwise one. A block that widens has stride 2."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.stride = 2 if outputs > inputs else 1
        self.depthwise = nnx.Param(jax.random.normal(rngs.params(), (3, 3, inputs)) / 3)
        self.pointwise = nnx.Linear(inputs, outputs, use_bias=False, rngs=rngs)
        self.first_norm, self.second_norm = BatchNorm(inputs, rngs), BatchNorm(outputs, rngs)

    def across(self, columns: int) -> int:
        return self.stride if columns > _MOST_COLUMNS else 1

    def __call__(self, x: Array, mode: Mode) -> Array:
        (_, rows, columns, _), kernel = x.shape, self.depthwise[...].astype(x.dtype)
        padded = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
        taps = [
            padded[:, i : i + rows, j : j + columns] * kernel[i, j][None, None, None]
            for i, j in itertools.product(range(3), range(3))
        ]
        h = sum(taps[1:], taps[0])
        h = jax.lax.slice(h, (0, 0, 0, 0), h.shape, (1, self.stride, self.across(columns), 1))
        h = jax.nn.relu(self.first_norm.normalise(h, mode))
        return jax.nn.relu(self.second_norm.normalise(self.pointwise(h), mode))


class Mobilenet(nnx.Module):
    """It averages over time alone, since where an electrode lies is what tells gestures apart."""

    DROPOUT = 0.2
    CALIBRATED = ("head",)

    def __init__(self, layout: Layout, *, width: int = 32, rngs: nnx.Rngs) -> None:
        layout.window("MobileNet")
        widths, columns = [width * multiplier for multiplier in _MULTIPLIERS], layout.channels
        self.stem, self.norm = Conv2d(1, width, rngs), BatchNorm(width, rngs)
        self.blocks = nnx.List(Separable(*pair, rngs) for pair in itertools.pairwise(widths))
        for block in self.blocks:
            columns = -(-columns // block.across(columns))
        self.head = nnx.Linear(columns * widths[-1], layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = jax.nn.relu(self.norm.normalise(self.stem(x[..., None]), mode))
        for block in self.blocks:
            h = block(h, mode)
        return mode.drop(h.mean(1).reshape(len(x), -1))
