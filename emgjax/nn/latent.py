"""SSE-LDM's first stage (Aristimunha et al., 2023): a variational autoencoder and its critic."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.nn.layers import BatchNorm, Conv, GroupNorm, Mode

STRIDE = 4  # samples for each latent one


def _space_to_depth(h: Array) -> Array:
    """Joins neighbouring samples along the channels, which gives the next convolution stride 2."""
    h = jnp.pad(h, ((0, 0), (0, h.shape[1] % 2), (0, 0)))
    return h.reshape(len(h), -1, 2 * h.shape[2])


class Residual(nnx.Module):
    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.norms = nnx.List(GroupNorm(width, 1) for _ in range(2))
        self.convs = nnx.List(Conv(width, width, 3, rngs=rngs) for _ in range(2))

    def __call__(self, x: Array) -> Array:
        h = x
        for norm, conv in zip(self.norms, self.convs, strict=True):
            h = conv(jax.nn.silu(norm(h)))
        return x + h


class Coder(nnx.Module):
    """An encoder of three levels that halve the length, or if `rising` the matching decoder."""

    def __init__(
        self, inputs: int, outputs: int, width: int, blocks: int, rising: bool, rngs: nnx.Rngs
    ) -> None:
        self.rising, widths = rising, (width, width, 2 * width)[:: -1 if rising else 1]
        sizes = [inputs, *(size * (1 if rising else 2) for size in widths[:-1])]
        self.entries = nnx.List(
            Conv(*pair, 3, rngs=rngs) for pair in zip(sizes, widths, strict=True)
        )
        self.levels = nnx.List(
            nnx.List(Residual(size, rngs) for _ in range(blocks)) for size in widths
        )
        self.output = Conv(widths[-1], outputs, 3, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        h = x
        for number, (entry, level) in enumerate(zip(self.entries, self.levels, strict=True)):
            if number:
                h = jnp.repeat(h, 2, axis=1) if self.rising else _space_to_depth(h)
            h = entry(h)
            for block in level:
                h = block(h)
        return self.output(h).astype(x.dtype)


class Autoencoder(nnx.Module):
    """A variational autoencoder whose latent has as many channels as the signal."""

    def __init__(self, channels: int, width: int, blocks: int, *, rngs: nnx.Rngs) -> None:
        self.encoder = Coder(channels, 2 * channels, width, blocks, False, rngs)
        self.decoder = Coder(channels, channels, width, blocks, True, rngs)

    def encode(self, key: Array, x: Array) -> tuple[Array, Array]:
        """A draw from the posterior, and the KL divergence from N(0, 1) of each latent value."""
        mean, log_variance = jnp.split(self.encoder(x), 2, axis=2)
        log_variance = jnp.clip(log_variance, -30, 20)
        latent = mean + jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape)
        return latent, (mean**2 + jnp.exp(log_variance) - log_variance - 1) / 2


class PatchDiscriminator(nnx.Module):
    """Scores each patch of the signal, with a target of 1 for real ones."""

    def __init__(self, channels: int, width: int, *, rngs: nnx.Rngs) -> None:
        widths = (channels, width, 2 * width, 4 * width)
        self.convs = nnx.List(
            Conv(2 * a, b, 3, use_bias=False, rngs=rngs) for a, b in itertools.pairwise(widths)
        )
        self.norms = nnx.List(BatchNorm(size, rngs) for size in widths[1:])
        self.head = nnx.Linear(widths[-1], 1, rngs=rngs)

    def __call__(self, x: Array, mode: Mode) -> Array:
        for conv, norm in zip(self.convs, self.norms, strict=True):
            x = jax.nn.leaky_relu(norm.normalise(conv(_space_to_depth(x)), mode), 0.2)
        return self.head(x)
