"""TDCT: a transformer whose queries, keys and values come from depthwise temporal convolutions."""

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.attention import FeedForward, attend
from emgjax.nn.layers import Features, Mask, Mode, Sequences, frames


class Layer(nnx.Module):
    def __init__(self, width: int, heads: int, rngs: nnx.Rngs) -> None:
        self.heads = heads
        # [query, key or value; tap; channel]
        self.depthwise = nnx.Param(jax.random.normal(rngs.params(), (3, 3, width)) / math.sqrt(3))
        self.output = nnx.Linear(width, width, rngs=rngs)
        self.feed_forward = FeedForward(width, rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        padded = jnp.pad(x, ((0, 0), (1, 1), (0, 0)))
        taps = padded[:, :-2], x, padded[:, 2:]
        query, key, value = (
            sum((kernel[i][None, None] * tap for i, tap in enumerate(taps)), jnp.zeros_like(x))
            for kernel in self.depthwise[...].astype(x.dtype)
        )
        return self.feed_forward(x, self.output(attend(query, key, value, self.heads)), mode)


class Tdct(nnx.Module):
    DROPOUT = 0.1

    def __init__(
        self,
        layout: Layout,
        *,
        patch: int = 10,
        width: int = 128,
        layers: int = 4,
        heads: int = 8,
        rngs: nnx.Rngs,
    ) -> None:
        self.patch = patch
        self.embedding = nnx.Linear(patch * layout.channels, width, rngs=rngs)
        shape = (1, math.ceil(layout.window("TDCT") / patch), width)
        self.positions = nnx.Param(0.02 * jax.random.normal(rngs.params(), shape))
        self.layers = nnx.List(Layer(width, heads, rngs) for _ in range(layers))
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        patches = frames(x, self.patch)
        h = self.embedding(patches.reshape(*patches.shape[:2], -1))
        h += self.positions[...].astype(h.dtype)
        for layer in self.layers:
            h = layer(h, mode)
        return h.mean(1)
