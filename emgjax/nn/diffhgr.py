"""DiffHGR's networks (Su et al., 2026, Tables 1 and 2): denoiser, autoencoder and classifier."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax._base import backend
from emgjax.data.examples import Layout
from emgjax.nn import layers
from emgjax.nn.layers import Conv, Features, GroupNorm, Mask, Mode, Sequences, one_of_pairs, pairs

_STRIDE = 8  # of three poolings


class Prelu(nnx.Module):
    def __init__(self) -> None:
        self.slope = nnx.Param(jnp.full((), 0.25))

    def __call__(self, x: Array) -> Array:
        return jnp.where(x > 0, x, self.slope[...].astype(x.dtype) * x)


class Block(nnx.Module):
    """A weight-standardised convolution, group normalisation and PReLU."""

    def __init__(self, inputs: int, outputs: int, kernel: int, rngs: nnx.Rngs) -> None:
        self.conv = Conv(inputs, outputs, kernel, rngs=rngs)
        self.norm, self.prelu = GroupNorm(outputs, 8), Prelu()

    def __call__(self, x: Array) -> Array:
        h, finish = self._convolved(x)
        return finish(x, h)

    def down(self, x: Array) -> Array:
        """The block, followed by max-pooling by two."""
        if not backend.tuning().pools_first:
            return layers.max_of_pairs(self(x), 1)
        # The same, but only the maxima are differentiated, which halves the memory traffic.
        h, finish = self._convolved(x)
        first, second = map(finish, pairs(x, 1), pairs(h, 1))
        won = first >= second
        return finish(one_of_pairs(x, won, 1) if x.shape == h.shape else x, one_of_pairs(h, won, 1))

    def _convolved(self, x: Array) -> tuple[Array, Callable[[Array, Array], Array]]:
        """The convolution's output, and a function that applies the rest of the block to it."""
        h = self.conv.without_bias(x, jax.nn.standardize(self.conv.kernel[...], axis=(0, 1)))
        gain, bias = self.norm.affine(h, offset=self.conv.bias[...])

        def finish(x: Array, h: Array) -> Array:
            h = self.prelu((h.astype(jnp.float32) * gain + bias).astype(h.dtype))
            return (x.astype(h.dtype) + h) / 2 if x.shape == h.shape else h

        return h, finish

    def up(self, x: Array) -> Array:
        """The block, after repeating each sample."""
        # A pointwise block commutes with repeating, so it need only see each sample once.
        return _doubled(self(x)) if len(self.conv.lags) == 1 else self(_doubled(x))


def _doubled(x: Array) -> Array:
    return jnp.repeat(x, 2, axis=1)


def _joined(*parts: Array) -> Array:
    return jnp.concatenate(parts, axis=-1)


def _chain(widths: tuple[int, ...], kernel: int, rngs: nnx.Rngs) -> Any:
    return nnx.List(Block(*pair, kernel, rngs) for pair in itertools.pairwise(widths))


def _descend(blocks: Any, x: Array) -> list[Array]:
    return list(itertools.accumulate(blocks, lambda h, block: block.down(h), initial=x))[1:]


class Denoiser(nnx.Module):
    """An unconditional U-Net that predicts the clean window. If it `corrects`, it starts at 0."""

    def __init__(
        self, channels: int, width: int, kernel: int, *, corrects: bool = False, rngs: nnx.Rngs
    ) -> None:
        self.down = _chain((channels, width, 2 * width, 3 * width), kernel, rngs)
        sizes = ((3 * width, width), (3 * width, width), (2 * width, channels))
        self.up = nnx.List(Block(*size, kernel, rngs) for size in sizes)
        start = nnx.initializers.zeros_init() if corrects else None
        self.output = Conv(2 * channels, channels, kernel, initializer=start, rngs=rngs)

    def __call__(self, x_t: Array, share: Array) -> tuple[Array, list[Array]]:
        """The estimate of the clean window, and the three skip connections. `share` is t / T."""
        x = layers.pad_start(x_t, _STRIDE)
        skips = _descend(self.down, x)
        h = self.up[0].up(skips[2])
        time = layers.sinusoid(share, h.shape[2])[:, None].astype(h.dtype)
        h = _joined(self.up[1].up(_joined(h + time, skips[1])) + time, skips[0])
        if len(self.output.lags) == 1:
            # A pointwise layer is split in two, so that one part runs before the doubling.
            output = self.output
            x, kernel, bias = layers.cast(output.dtype, x, output.kernel, output.bias)
            own, direct = jnp.split(kernel[0], 2)
            x_hat = _doubled(self.up[2](h) @ own + bias[None, None]) + x @ direct
        else:
            x_hat = self.output(_joined(self.up[2].up(h), x))
        return x_hat[:, -x_t.shape[1] :].astype(x_t.dtype), skips


class Dense(nnx.Module):
    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.linear = nnx.Linear(inputs, outputs, rngs=rngs)
        self.norm, self.prelu = GroupNorm(outputs, 4), Prelu()

    def __call__(self, z: Array) -> Array:
        return self.prelu(self.norm(self.linear(z)[:, None]))[:, 0]


class Diffhgr(nnx.Module):
    """The encoder and a three-layer classifier: all that calibration trains and inference runs."""

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 256,
        hidden: int = 128,
        kernel: int = 1,
        rngs: nnx.Rngs,
    ) -> None:
        self.encoder = _chain((layout.channels, width, width, width), kernel, rngs)
        self.hidden = nnx.List(Dense(inputs, hidden, rngs) for inputs in (width, hidden))
        self.head = nnx.Linear(hidden, layout.classes, rngs=rngs)

    def encode(self, x: Array) -> Array:
        return _descend(self.encoder, layers.pad_start(x, _STRIDE))[-1]

    def classify(self, z: Array) -> Array:
        return self.head(self._features(z))

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        real = layers.pad_start(mask[..., None], _STRIDE)[:, ::_STRIDE, 0]
        return self._features(layers.masked_mean(self.encode(x), real))

    def _features(self, z: Array) -> Array:
        return self.hidden[1](self.hidden[0](z))


class Autoencoder(Diffhgr):
    """The encoder with its auxiliary classifier, and a decoder that takes the denoiser's skips."""

    def __init__(
        self, layout: Layout, skips: int, *, width: int, hidden: int, kernel: int, rngs: nnx.Rngs
    ) -> None:
        super().__init__(layout, width=width, hidden=hidden, kernel=kernel, rngs=rngs)
        self.decoder = nnx.List(
            Block(n, skips, kernel, rngs) for n in (width + 3 * skips, 3 * skips)
        )
        self.output = Conv(2 * layout.channels + 2 * skips, layout.channels, kernel, rngs=rngs)

    def __call__(self, x: Array, x_hat: Array, skips: list[Array]) -> tuple[Array, Array]:
        """The estimate of the denoiser's error, and the auxiliary classifier's logits."""
        code = self.encode(x)
        h = self.decoder[1].up(_joined(self.decoder[0].up(_joined(code, skips[2])), skips[1]))
        padded = (layers.pad_start(one, _STRIDE) for one in (x, x_hat))
        halved = (one.reshape(len(x), -1, 2, x.shape[2]).mean(2) for one in padded)
        h = _joined(*halved, h, skips[0])
        gap = _doubled(self.output(h)) if len(self.output.lags) == 1 else self.output(_doubled(h))
        return gap[:, -x.shape[1] :].astype(x.dtype), self.classify(code.mean(1))
