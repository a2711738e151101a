"""A plain temporal CNN: convolution, batch normalisation and ReLU, then a mean over time."""

import jax
from flax import nnx

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Conv, Features, Mask, Mode, Sequences, masked_mean


class Cnn(nnx.Module):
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
        for conv, norm in zip(self.convs, self.norms, strict=True):
            x = jax.nn.relu(norm.normalise(conv(x), mode, mask[..., None]))
        return mode.drop(masked_mean(x, mask))
