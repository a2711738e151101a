"""RTCAN: residual causal convolutions under contextual attention (Namane et al., 2025)."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from emgjax.data.examples import Layout
from emgjax.nn.layers import Conv, Features, Mask, Mode, Sequences, cast

_GLOROT = nnx.initializers.glorot_normal()


class ResidualBlock(nnx.Module):
    """H(x) = F(x) + x (Eq. 2), where F is dilated causal convolutions (Eq. 1)."""

    def __init__(
        self, widths: Sequence[int], kernel: int, dilations: Iterator[int], rngs: nnx.Rngs
    ) -> None:
        self.layers = nnx.List(
            Conv(*pair, kernel, dilation=dilation, causal=True, initializer=_GLOROT, rngs=rngs)
            for pair, dilation in zip(itertools.pairwise(widths), dilations, strict=False)
        )
        self.shortcut = nnx.Linear(widths[0], widths[-1], kernel_init=_GLOROT, rngs=rngs)

    def __call__(self, x: Sequences, mode: Mode) -> jax.Array:
        h = x
        for layer in self.layers:
            h = mode.drop(jax.nn.relu(layer(h)), shared_axes=(1,))
        return h + self.shortcut(x)


class ContextualAttention(nnx.Module):
    """c = sum_t softmax_t(tanh(x_t W) u) x_t (Eqs. 3 to 6), with padding masked first."""

    dtype: Any = None

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.transformation = nnx.Param(_GLOROT(rngs.params(), (width, width)))
        self.context = nnx.Param(_GLOROT(rngs.params(), (width, 1))[:, 0])

    def __call__(self, x: Sequences, mask: Mask) -> Features:
        x, transformation, context = cast(self.dtype, x, self.transformation, self.context)
        scores = (jnp.tanh(x @ transformation) @ context).astype(jnp.float32)
        weights = jax.nn.softmax(scores, axis=1, where=mask)
        return jnp.einsum("bt,btf->bf", weights.astype(x.dtype), x)


class Rtcan(nnx.Module):
    DROPOUT = 0.4

    def __init__(self, layout: Layout, *, width: int = 32, kernel: int = 3, rngs: nnx.Rngs) -> None:
        blocks = (
            (layout.channels, width, width),
            (width, width, width),
            (width, 2 * width, 2 * width),
            (2 * width, 4 * width),
        )
        dilations = (2**layer for layer in itertools.count())
        self.blocks = nnx.List(ResidualBlock(widths, kernel, dilations, rngs) for widths in blocks)
        self.attention = ContextualAttention(4 * width, rngs)
        self.head = nnx.Linear(4 * width, layout.classes, kernel_init=_GLOROT, rngs=rngs)

    def sequence(self, x: Sequences, mode: Mode) -> jax.Array:
        for block in self.blocks:
            x = block(x, mode)
        return x

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        return self.attention(self.sequence(x, mode), mask)
