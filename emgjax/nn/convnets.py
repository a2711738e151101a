"""Convolutional backbones: two plain ones, and those that the papers compare themselves with."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn import layers
from emgjax.nn.layers import BatchNorm, Conv, Conv2d, Features, Mask, Mode, Sequences, masked_mean

_POWER_FLOOR = 1e-4  # for inputs of about unit variance
_MOST_COLUMNS = 32  # electrodes are pooled or strided over only while there are more than this
_GENGNET_DENSE, _STCNET_DENSE = (512, 512, 128), 512


class Cnn(nnx.Module):
    """Dilated causal convolutions with batch normalisation and ReLU, then a mean over time."""

    DROPOUT = 0.2

    def __init__(
        self, layout: Layout, *, width: int = 64, layers: int = 3, kernel: int = 3, rngs: nnx.Rngs
    ) -> None:
        inputs = [layout.channels] + [width] * (layers - 1)
        self.convs = nnx.List(
            Conv(size, width, kernel, dilation=2**layer, causal=True, use_bias=False, rngs=rngs)
            for layer, size in enumerate(inputs)
        )
        self.norms = nnx.List(BatchNorm(width, rngs) for _ in inputs)
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        x = layers.norm_relu_stack(self.convs, self.norms, x, mode, mask[..., None])
        return mode.drop(masked_mean(x, mask))


class Filterbank(nnx.Module):
    """A small, fast network: learned filters over time and electrodes, their log power, an MLP."""

    DROPOUT = 0.2

    def __init__(
        self,
        layout: Layout,
        *,
        filters: int = 64,
        kernel: int = 3,
        width: int = 128,
        rngs: nnx.Rngs,
    ) -> None:
        self.filters = Conv(layout.channels, filters, kernel, causal=True, rngs=rngs)
        self.hidden = nnx.Linear(filters + layout.channels, width, rngs=rngs)
        self.feature = nnx.Linear(width, width, rngs=rngs)
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        powers = [masked_mean(signal**2, mask) for signal in (self.filters(x), x)]
        envelope = 0.5 * jnp.log(jnp.concatenate(powers, axis=-1) + _POWER_FLOOR)
        hidden = mode.drop(jax.nn.gelu(self.hidden(envelope)))
        return mode.drop(jax.nn.gelu(self.feature(hidden)))


class GatedConv(nnx.Module):
    """A convolution whose feature maps are weighted by attention over their means and maxima."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.conv, self.norm = Conv2d(inputs, outputs, rngs), BatchNorm(outputs, rngs)
        self.squeeze = nnx.Linear(outputs, max(outputs // 4, 1), rngs=rngs)
        self.excite = nnx.Linear(max(outputs // 4, 1), outputs, rngs=rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        h = jax.nn.relu(self.norm.normalise(self.conv(x), mode))
        places = h.reshape(len(h), -1, h.shape[3])
        strongest = jax.nn.one_hot(places.argmax(1), places.shape[1], dtype=h.dtype, axis=1)
        peaks = jnp.sum(places * strongest, axis=1)  # not `max`: see `max_of_pairs`
        pooled = jnp.stack([places.mean(1), peaks])
        gate = jax.nn.sigmoid(self.excite(jax.nn.relu(self.squeeze(pooled))).sum(0))
        return h * gate[:, None, None]


class Cnnam(nnx.Module):
    """CNNAM (Wang et al., 2023): gated 2-D convolutions on a time-by-channel image."""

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
            h = _max_pool(conv(h, mode), axis=1)
            h = _max_pool(h, axis=2) if h.shape[2] > _MOST_COLUMNS else h
        h = h.mean(1).reshape(len(x), -1)
        for dense in self.dense:
            h = jax.nn.relu(dense(mode.drop(h)))
        return h


def _max_pool(h: Array, axis: int) -> Array:
    """Max-pooling by two. An odd length is padded with 0, so `h` must not be negative."""
    h = jnp.pad(h, [(0, size % 2 * (number == axis)) for number, size in enumerate(h.shape)])
    return layers.max_of_pairs(h, axis)


class LocallyConnected(nnx.Module):
    """A 1x1 layer with weights of its own at each place of [batch, place, width]."""

    dtype: Any = None

    def __init__(self, places: int, width: int, rngs: nnx.Rngs) -> None:
        initializer = nnx.initializers.he_normal(batch_axis=(0,))
        self.kernel = nnx.Param(initializer(rngs.params(), (places, width, width)))

    def __call__(self, x: Array) -> Array:
        x, kernel = layers.cast(self.dtype, x, self.kernel)
        return (x.swapaxes(0, 1) @ kernel).swapaxes(0, 1)


class Gengnet(nnx.Module):
    """GengNet (Geng et al., 2016), with a window as a time-by-channel image.

    After the convolutions, time is averaged down to at most `rows`. The original sees one instant:
    on a whole window at 2 kHz, its first dense layer alone would have 157 million weights.
    """

    DROPOUT = 0.5

    def __init__(self, layout: Layout, *, width: int = 64, rows: int = 4, rngs: nnx.Rngs) -> None:
        samples = layout.window("GengNet")
        self.pool = math.ceil(samples / rows)
        places = math.ceil(samples / self.pool) * layout.channels
        self.input_norm = BatchNorm(1, rngs)
        self.convs = nnx.List(Conv2d(inputs, width, rngs) for inputs in (1, width))
        self.locals = nnx.List(LocallyConnected(places, width, rngs) for _ in range(2))
        sizes = itertools.pairwise((places * width, *_GENGNET_DENSE))
        self.dense = nnx.List(nnx.Linear(*pair, use_bias=False, rngs=rngs) for pair in sizes)
        self.norms = nnx.List(BatchNorm(size, rngs) for size in (*[width] * 4, *_GENGNET_DENSE))
        self.head = nnx.Linear(_GENGNET_DENSE[-1], layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = self.input_norm.normalise(x[..., None], mode)
        h = layers.norm_relu_stack(self.convs, self.norms[:2], h, mode)
        pooled = layers.frames(h.reshape(*x.shape[:2], -1), self.pool).mean(2)
        h = pooled.reshape(len(x), -1, h.shape[-1])
        h = layers.norm_relu_stack(self.locals, self.norms[2:4], h, mode).reshape(len(x), -1)
        for dense, norm in zip(self.dense, self.norms[4:], strict=True):
            h = jax.nn.relu(norm.normalise(dense(mode.drop(h)), mode))
        return h


class Separable(nnx.Module):
    """A depthwise 3x3 convolution and a pointwise one. A block that widens has stride 2."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.stride = 2 if outputs > inputs else 1
        self.depthwise = nnx.Param(jax.random.normal(rngs.params(), (3, 3, inputs)) / 3)
        self.pointwise = nnx.Linear(inputs, outputs, use_bias=False, rngs=rngs)
        self.first_norm, self.second_norm = BatchNorm(inputs, rngs), BatchNorm(outputs, rngs)

    def column_stride(self, columns: int) -> int:
        return self.stride if columns > _MOST_COLUMNS else 1

    def __call__(self, x: Array, mode: Mode) -> Array:
        (_, rows, columns, _), kernel = x.shape, self.depthwise[...].astype(x.dtype)
        padded = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
        taps = [
            padded[:, i : i + rows, j : j + columns] * kernel[i, j][None, None, None]
            for i, j in itertools.product(range(3), range(3))
        ]
        h = sum(taps[1:], taps[0])
        strides = 1, self.stride, self.column_stride(columns), 1
        h = jax.lax.slice(h, (0, 0, 0, 0), h.shape, strides)
        h = jax.nn.relu(self.first_norm.normalise(h, mode))
        return jax.nn.relu(self.second_norm.normalise(self.pointwise(h), mode))


class Mobilenet(nnx.Module):
    """MobileNet (Howard et al., 2017): its stem and first five blocks, on time by channel.

    It averages over time alone, since the position of an electrode is what tells gestures apart.
    """

    DROPOUT = 0.2
    CALIBRATED = ("head",)

    def __init__(self, layout: Layout, *, width: int = 32, rngs: nnx.Rngs) -> None:
        layout.window("MobileNet")
        widths, columns = [width * factor for factor in (1, 2, 4, 4, 8, 8)], layout.channels
        self.stem, self.norm = Conv2d(1, width, rngs), BatchNorm(width, rngs)
        self.blocks = nnx.List(Separable(*pair, rngs) for pair in itertools.pairwise(widths))
        for block in self.blocks:
            columns = -(-columns // block.column_stride(columns))
        self.head = nnx.Linear(columns * widths[-1], layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = jax.nn.relu(self.norm.normalise(self.stem(x[..., None]), mode))
        for block in self.blocks:
            h = block(h, mode)
        return mode.drop(h.mean(1).reshape(len(x), -1))


class ResidualUnits(nnx.Module):
    """Turns [batch, position, inputs] into one vector. On a `ring`, the ends are neighbours."""

    def __init__(self, widths: Sequence[int], ring: bool, rngs: nnx.Rngs) -> None:
        self.ring, pairs = ring, list(itertools.pairwise(widths))
        self.convs = nnx.List(Conv(*pair, 3, rngs=rngs) for pair in pairs)
        self.norms = nnx.List(BatchNorm(width, rngs) for _, width in pairs)
        self.shortcuts = nnx.List(nnx.Linear(*pair, rngs=rngs) for pair in pairs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        for conv, norm, shortcut in zip(self.convs, self.norms, self.shortcuts, strict=True):
            if self.ring:
                h = conv(jnp.pad(x, ((0, 0), (1, 1), (0, 0)), mode="wrap"))[:, 1:-1]
            else:
                h = conv(x)
            x = jax.nn.relu(norm.normalise(h, mode) + shortcut(x))
        return x.mean(1)


class Lstm(nnx.Module):
    """One direction of an LSTM. The inputs are projected in one product, outside the loop."""

    def __init__(self, inputs: int, width: int, reverse: bool, rngs: nnx.Rngs) -> None:
        self.reverse = reverse
        self.input = nnx.Linear(inputs, 4 * width, rngs=rngs)
        self.recurrent = nnx.Linear(width, 4 * width, use_bias=False, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        projected = self.input(x).swapaxes(0, 1)
        kernel = self.recurrent.kernel[...].astype(projected.dtype)

        def step(state: Any, inputs: Array) -> tuple[Any, Array]:
            hidden, cell = state
            i, f, g, o = jnp.split(inputs + hidden @ kernel, 4, axis=-1)
            cell = jax.nn.sigmoid(f) * cell + jax.nn.sigmoid(i) * jnp.tanh(g)
            hidden = (jax.nn.sigmoid(o) * jnp.tanh(cell)).astype(hidden.dtype)
            return (hidden, cell), hidden

        cell = jnp.zeros((len(x), len(kernel)))  # a running sum, so it stays float32
        initial = cell.astype(projected.dtype), cell
        return jax.lax.scan(step, initial, projected, reverse=self.reverse)[1].swapaxes(0, 1)


class Stcnet(nnx.Module):
    """STCNet: residual convolutions along time and around the arm in each frame, then a BiLSTM."""

    DROPOUT = 0.3

    def __init__(
        self, layout: Layout, *, patch: int = 20, width: int = 200, rngs: nnx.Rngs
    ) -> None:
        layout.window("STCNet")
        self.patch = patch
        self.temporal = ResidualUnits((layout.channels, 16, 32, 64), ring=False, rngs=rngs)
        self.spatial = ResidualUnits((patch, 16, 32), ring=True, rngs=rngs)
        self.forwards, self.backwards = (
            nnx.List(Lstm(inputs, width, reverse, rngs) for inputs in (64 + 32, 2 * width))
            for reverse in (False, True)
        )
        self.feature = nnx.Linear(2 * width, _STCNET_DENSE, rngs=rngs)
        self.head = nnx.Linear(_STCNET_DENSE, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        each = layers.frames(x, self.patch).reshape(-1, self.patch, x.shape[2])
        both = [self.temporal(each, mode), self.spatial(each.swapaxes(1, 2), mode)]
        h = jnp.concatenate(both, axis=-1).reshape(len(x), -1, 64 + 32)
        for forward, backward in zip(self.forwards, self.backwards, strict=True):
            h = mode.drop(jnp.concatenate([forward(h), backward(h)], axis=-1))
        return mode.drop(jax.nn.relu(self.feature(h.mean(1))))
