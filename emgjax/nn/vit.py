"""ViT-MDHGR (Hu et al., 2024): a transformer with a token for each time step."""

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.attention import Attention
from emgjax.nn.layers import Features, Mask, Mode, Sequences


class Layer(nnx.Module):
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
    DROPOUT = 0.1
    CALIBRATED = ("projection",)

    def __init__(
        self, layout: Layout, *, width: int = 128, layers: int = 8, heads: int = 4, rngs: nnx.Rngs
    ) -> None:
        self.projection = nnx.Linear(layout.channels, width, rngs=rngs)
        # The first position holds no signal, so its embedding is the class token.
        shape = (1, 1 + layout.window("ViT-MDHGR"), width)
        self.positions = nnx.Param(0.02 * jax.random.normal(rngs.params(), shape))
        self.layers = nnx.List(Layer(width, heads, rngs) for _ in range(layers))
        self.norm = nnx.LayerNorm(width, rngs=rngs)
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        h = jnp.pad(self.projection(x), ((0, 0), (1, 0), (0, 0)))
        h += self.positions[...].astype(h.dtype)
        for layer in self.layers:
            h = layer(h, mode)
        return self.norm(h[:, 0])
