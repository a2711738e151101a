"""STCNet: residual convolutions along time and around the arm in each frame, then a BiLSTM."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv, Features, Mask, Mode, Sequences, frames

_DENSE = 512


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
    """One direction. The inputs' share of the gates is one product, outside the loop over time."""

    def __init__(self, inputs: int, width: int, reverse: bool, rngs: nnx.Rngs) -> None:
        self.reverse = reverse
        self.input = nnx.Linear(inputs, 4 * width, rngs=rngs)
        self.recurrent = nnx.Linear(width, 4 * width, use_bias=False, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        driven = self.input(x).swapaxes(0, 1)
        kernel = self.recurrent.kernel[...].astype(driven.dtype)

        def step(state: tuple[Array, Array], driven: Array) -> tuple[tuple[Array, Array], Array]:
            hidden, cell = state
            admit, keep, content, emit = jnp.split(driven + hidden @ kernel, 4, axis=-1)
            cell = jax.nn.sigmoid(keep) * cell + jax.nn.sigmoid(admit) * jnp.tanh(content)
            hidden = (jax.nn.sigmoid(emit) * jnp.tanh(cell)).astype(hidden.dtype)
            return (hidden, cell), hidden

        cell = jnp.zeros((len(x), len(kernel)))  # a running sum, so it stays float32
        rest = cell.astype(driven.dtype), cell
        return jax.lax.scan(step, rest, driven, reverse=self.reverse)[1].swapaxes(0, 1)


class Stcnet(nnx.Module):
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
        self.feature = nnx.Linear(2 * width, _DENSE, rngs=rngs)
        self.head = nnx.Linear(_DENSE, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        each = frames(x, self.patch).reshape(-1, self.patch, x.shape[2])
        both = [self.temporal(each, mode), self.spatial(each.swapaxes(1, 2), mode)]
        h = jnp.concatenate(both, axis=-1).reshape(len(x), -1, 64 + 32)
        for forward, backward in zip(self.forwards, self.backwards, strict=True):
            h = mode.drop(jnp.concatenate([forward(h), backward(h)], axis=-1))
        return mode.drop(jax.nn.relu(self.feature(h.mean(1))))
