"""The conditional 1-D U-Net of SASG-DA, after guided diffusion (Dhariwal and Nichol, 2021)."""

import itertools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.attention import attend
from emgjax.nn.layers import Conv, GroupNorm, sinusoid

_ZEROS = nnx.initializers.zeros_init()
_GROUPS = 8
_HEAD_WIDTH = 32


class ResidualBlock(nnx.Module):
    """Two convolutions, with a scale and a shift from the embedding between them."""

    def __init__(self, inputs: int, outputs: int, embedding: int, rngs: nnx.Rngs) -> None:
        self.first_norm = GroupNorm(inputs, _GROUPS)
        self.first = Conv(inputs, outputs, 3, rngs=rngs)
        self.gain, self.shift = (nnx.Linear(embedding, outputs, rngs=rngs) for _ in range(2))
        self.second_norm = GroupNorm(outputs, _GROUPS)
        self.second = Conv(outputs, outputs, 3, initializer=_ZEROS, rngs=rngs)
        self.shortcut = nnx.Linear(inputs, outputs, rngs=rngs) if inputs != outputs else None

    def __call__(self, x: Array, embedding: Array) -> Array:
        h = self.first.without_bias(jax.nn.silu(self.first_norm(x)), self.first.kernel)
        scale, shift = self.gain(embedding)[:, None], self.shift(embedding)[:, None]
        h = self.second(jax.nn.silu(self.second_norm(h, 1 + scale, shift, self.first.bias[...])))
        return h + (self.shortcut(x) if self.shortcut else x)


class CrossAttention(nnx.Module):
    def __init__(self, width: int, token_width: int, rngs: nnx.Rngs) -> None:
        self.heads = math.gcd(width, max(1, width // _HEAD_WIDTH))
        self.norm = GroupNorm(width, _GROUPS)
        self.query = nnx.Linear(width, width, rngs=rngs)
        self.memory = nnx.Linear(token_width, 2 * width, rngs=rngs)
        self.output = nnx.Linear(width, width, kernel_init=_ZEROS, rngs=rngs)

    def __call__(self, x: Array, tokens: Array) -> Array:
        key, value = jnp.split(self.memory(tokens), 2, axis=-1)
        return x + self.output(attend(self.query(self.norm(x)), key, value, self.heads))


class UNet(nnx.Module):
    """A U-Net for windows of any length. The label's embedding is added to the timestep's.

    With `features` above 0 it also takes a semantic feature. That is added to the embedding too,
    and projected to several tokens for cross-attention at the lowest level: attention over a single
    token would only add a constant.
    """

    def __init__(
        self,
        layout: Layout,
        features: int,
        *,
        width: int = 80,
        multipliers: tuple[int, ...] = (1, 2, 2),
        blocks: int = 2,
        tokens: int = 4,
        rngs: nnx.Rngs,
    ) -> None:
        self.width, self.levels, self.blocks = width, len(multipliers), blocks
        embedding, widths = 4 * width, [width * multiplier for multiplier in multipliers]
        self.time_hidden = nnx.Linear(width, embedding, rngs=rngs)
        self.time = nnx.Linear(embedding, embedding, rngs=rngs)
        # The last row stands for "no label".
        self.labels = nnx.Param(jax.random.normal(rngs.params(), (layout.classes + 1, embedding)))
        if features:
            self.feature = nnx.Linear(features, embedding, rngs=rngs)
            self.tokens = nnx.Linear(features, tokens * width, rngs=rngs)
            self.attentions = nnx.List(CrossAttention(widths[-1], width, rngs) for _ in range(2))

        self.input = Conv(layout.channels, width, 3, rngs=rngs)
        descent = [width] + [size for size in widths for _ in range(blocks)]
        self.down = nnx.List(
            ResidualBlock(*pair, embedding, rngs) for pair in itertools.pairwise(descent)
        )
        self.middle = ResidualBlock(widths[-1], widths[-1], embedding, rngs)
        skips = descent[:0:-1]
        self.up = nnx.List(
            ResidualBlock(below + skip, skip, embedding, rngs)
            for below, skip in zip([widths[-1], *skips], skips, strict=False)
        )
        self.output_norm = GroupNorm(widths[0], _GROUPS)
        self.output = Conv(widths[0], layout.channels, 3, initializer=_ZEROS, rngs=rngs)

    def __call__(self, x: Array, t: Array, label_embedding: Array, feature: Array | None) -> Array:
        """`t` holds one timestep for each example, or one for all."""
        embedding = self.time(jax.nn.silu(self.time_hidden(sinusoid(t, self.width))))
        embedding += label_embedding
        if feature is not None:
            embedding += self.feature(feature)
            tokens = self.tokens(feature).reshape(len(x), -1, self.width)
        embedding = jax.nn.silu(embedding)

        length = x.shape[1]
        h = self.input(jnp.pad(x, ((0, 0), (0, -length % 2 ** (self.levels - 1)), (0, 0))))
        skips = []
        for number, block in enumerate(self.down):
            if number and not number % self.blocks:
                h = (h[:, ::2] + h[:, 1::2]) / 2
            h = block(h, embedding)
            skips.append(h)
        if feature is not None:
            h = self.attentions[0](h, tokens)
        h = self.middle(h, embedding)
        if feature is not None:
            h = self.attentions[1](h, tokens)
        for number, block in enumerate(self.up):
            if number and not number % self.blocks:
                h = jnp.repeat(h, 2, axis=1)
            h = block(jnp.concatenate([h, skips.pop()], axis=-1), embedding)
        return self.output(jax.nn.silu(self.output_norm(h)))[:, :length].astype(x.dtype)
