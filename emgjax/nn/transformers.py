"""Transformer backbones that the papers compare themselves with."""

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.attention import Attention, FeedForward, attend
from emgjax.nn.layers import Features, Mask, Mode, Sequences, frames

_STAGES, _FEATURES = 3, 128  # of Crossformer


class PreNormBlock(nnx.Module):
    def __init__(self, width: int, heads: int, rngs: nnx.Rngs) -> None:
        self.first_norm = nnx.LayerNorm(width, rngs=rngs)
        self.attention = Attention(width, heads, rngs)
        self.second_norm = nnx.LayerNorm(width, rngs=rngs)
        self.expand = nnx.Linear(width, 2 * width, rngs=rngs)
        self.contract = nnx.Linear(2 * width, width, rngs=rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        normalised = self.first_norm(x)
        x = x + mode.drop(self.attention(normalised, normalised))
        return x + mode.drop(self.contract(jax.nn.gelu(self.expand(self.second_norm(x)))))


class VitMdhgr(nnx.Module):
    """ViT-MDHGR (Hu et al., 2024): a transformer with a token for each time step."""

    DROPOUT = 0.1
    CALIBRATED = ("projection",)

    def __init__(
        self, layout: Layout, *, width: int = 128, layers: int = 8, heads: int = 4, rngs: nnx.Rngs
    ) -> None:
        self.projection = nnx.Linear(layout.channels, width, rngs=rngs)
        # The first position holds no signal, so its embedding is the class token.
        shape = (1, 1 + layout.window("ViT-MDHGR"), width)
        self.positions = nnx.Param(0.02 * jax.random.normal(rngs.params(), shape))
        self.layers = nnx.List(PreNormBlock(width, heads, rngs) for _ in range(layers))
        self.norm = nnx.LayerNorm(width, rngs=rngs)
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = jnp.pad(self.projection(x), ((0, 0), (1, 0), (0, 0)))
        h += self.positions[...].astype(h.dtype)
        for layer in self.layers:
            h = layer(h, mode)
        return self.norm(h[:, 0])


class DepthwiseBlock(nnx.Module):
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
    """TDCT: a transformer whose queries, keys and values come from depthwise convolutions."""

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
        self.layers = nnx.List(DepthwiseBlock(width, heads, rngs) for _ in range(layers))
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        patches = frames(x, self.patch)
        h = self.embedding(patches.reshape(*patches.shape[:2], -1))
        h += self.positions[...].astype(h.dtype)
        for layer in self.layers:
            h = layer(h, mode)
        return h.mean(1)


class TwoStageAttention(nnx.Module):
    """Attends over the segments of [batch, channel, segment, width], then channels, by routers."""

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
    """Crossformer (Zhang and Yan, 2023) as a classifier: attention over time, then channels."""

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
