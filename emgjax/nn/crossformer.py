"""Crossformer (Zhang and Yan, 2023) as a classifier: attention over time, then across channels."""

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.attention import Attention, FeedForward
from emgjax.nn.layers import Features, Mask, Mode, Sequences, frames

_STAGES = 3
_FEATURES = 128


class TwoStageAttention(nnx.Module):
    """On [batch, channel, segment, width]. Channels talk through a few routers per segment."""

    def __init__(self, segments: int, width: int, heads: int, routers: int, rngs: nnx.Rngs) -> None:
        self.over_time, self.gather, self.scatter = (
            Attention(width, heads, rngs) for _ in range(3)
        )
        self.after_time, self.after_channels = (FeedForward(width, rngs) for _ in range(2))
        self.routers = nnx.Param(jax.random.normal(rngs.params(), (segments, routers, width)))

    def __call__(self, x: Array, mode: Mode) -> Array:
        batch, channels, segments, width = x.shape
        series = x.reshape(-1, segments, width)
        x = self.after_time(x, self.over_time(series, series), mode).swapaxes(1, 2)
        moments = x.reshape(-1, channels, width)
        routed = self.gather(jnp.tile(self.routers[...], (batch, 1, 1)), moments)
        return self.after_channels(x, self.scatter(moments, routed), mode).swapaxes(1, 2)


class Merge(nnx.Module):
    """Joins neighbouring segments. An odd one out is paired with itself."""

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.norm = nnx.LayerNorm(2 * width, rngs=rngs)
        self.linear = nnx.Linear(2 * width, width, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        x = jnp.pad(x, ((0, 0), (0, 0), (0, x.shape[2] % 2), (0, 0)), mode="edge")
        return self.linear(self.norm(x.reshape(*x.shape[:2], -1, 2 * x.shape[3])))


class Crossformer(nnx.Module):
    DROPOUT = 0.1

    def __init__(
        self,
        layout: Layout,
        *,
        patch: int = 12,
        width: int = 128,
        heads: int = 8,
        routers: int = 10,
        rngs: nnx.Rngs,
    ) -> None:
        self.patch = patch
        segments = math.ceil(layout.window("Crossformer") / patch)
        self.embedding = nnx.Linear(patch, width, rngs=rngs)
        shape = (1, layout.channels, segments, width)
        self.positions = nnx.Param(jax.random.normal(rngs.params(), shape))
        self.norm = nnx.LayerNorm(width, rngs=rngs)
        self.merges = nnx.List(Merge(width, rngs) for _ in range(_STAGES - 1))
        self.stages = nnx.List(
            TwoStageAttention(math.ceil(segments / 2**stage), width, heads, routers, rngs)
            for stage in range(_STAGES)
        )
        self.feature = nnx.Linear(layout.channels * width, _FEATURES, rngs=rngs)
        self.head = nnx.Linear(_FEATURES, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        segments = frames(x, self.patch).transpose(0, 3, 1, 2)
        h = self.stages[0](self.norm(self.embedding(segments) + self.positions[...]), mode)
        for number, merge in enumerate(self.merges, 1):
            h = self.stages[number](merge(h), mode)
        return jax.nn.gelu(self.feature(h.mean(2).reshape(len(x), -1)))
