"""The denoiser of NTD (Vetter, Macke and Gao, 2024), made of structured long convolutions."""

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn.layers import BatchNorm, Mode, sinusoid

_BLOCKS = 3
_TIME_WIDTH = 16
_DECAY = 0.5


class StructuredConv(nnx.Module):
    """A depthwise convolution whose kernel has `scales` pieces, each coarser and weaker."""

    def __init__(self, width: int, kernel: int, scales: int, rngs: nnx.Rngs) -> None:
        self.pieces = nnx.Param(jax.random.normal(rngs.params(), (scales, kernel, width)))
        self.skip = nnx.Param(jax.random.normal(rngs.params(), (width,)))

    def taps(self) -> Array:
        """The kernel, as `[kernel 2^(scales - 1), width]`. Its expected norm starts at 1."""
        pieces = self.pieces[...]
        shapes = [(2 ** max(scale - 1, 0), _DECAY**scale) for scale in range(len(pieces))]
        norm = math.sqrt(pieces.shape[1] * sum(length * gain**2 for length, gain in shapes))
        taps = (jnp.repeat(pieces[n], length, 0) * gain for n, (length, gain) in enumerate(shapes))
        return jnp.concatenate([piece / norm for piece in taps])

    def __call__(self, x: Array) -> Array:
        taps, samples = self.taps(), x.shape[1]
        size, middle = samples + len(taps), len(taps) // 2
        spectrum = jnp.fft.rfft(x.astype(jnp.float32), size, 1) * jnp.fft.rfft(taps, size, 0)[None]
        y = jnp.fft.irfft(spectrum, size, 1)[:, middle : middle + samples]
        return (y + x * self.skip[...][None, None]).astype(x.dtype)


class LongConv(nnx.Module):
    """NTD's denoiser, of `width` units per channel. Timestep and label are further inputs."""

    def __init__(
        self, layout: Layout, *, width: int, kernel: int, scales: int, rngs: nnx.Rngs
    ) -> None:
        self.classes, hidden = layout.classes, width * layout.channels
        self.input = nnx.Linear(layout.channels, hidden, use_bias=False, rngs=rngs)
        self.condition = nnx.Linear(_TIME_WIDTH + layout.classes, hidden, use_bias=False, rngs=rngs)
        self.convs = nnx.List(StructuredConv(hidden, kernel, scales, rngs) for _ in range(_BLOCKS))
        self.mixers = nnx.List(
            nnx.Linear(hidden, hidden, use_bias=False, rngs=rngs) for _ in range(_BLOCKS)
        )
        self.norms = nnx.List(BatchNorm(hidden, rngs) for _ in range(1 + 2 * _BLOCKS))
        self.output = nnx.Linear(hidden, layout.channels, rngs=rngs)

    def __call__(self, x: Array, t: Array, labels: Array, mode: Mode) -> Array:
        norms = iter(self.norms)

        def activate(h: Array) -> Array:
            return jax.nn.gelu(next(norms).normalise(h, mode))

        time = sinusoid(jnp.broadcast_to(t, labels.shape), _TIME_WIDTH)
        label = math.sqrt(_TIME_WIDTH) * jax.nn.one_hot(labels, self.classes)  # or it is drowned
        condition = self.condition(jnp.hstack([time, label]))
        h = activate(self.input(x) + condition[:, None])
        for conv, mixer in zip(self.convs, self.mixers, strict=True):
            h = activate(mixer(activate(conv(h))))
        return self.output(h).astype(x.dtype)
