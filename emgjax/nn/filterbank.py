"""A small, fast network: learned filters over time and electrodes, their log power, an MLP."""

import jax
import jax.numpy as jnp
from flax import nnx

from emgjax.data.examples import Layout
from emgjax.nn.layers import Conv, Features, Mask, Mode, Sequences, masked_mean

# A power floor, for inputs scaled to about unit spread.
_SILENCE = 1e-4


class Filterbank(nnx.Module):
    DROPOUT = 0.2

    def __init__(
        self,
        layout: Layout,
        *,
        filters: int = 64,
        kernel: int = 3,
        width: int = 128,
        rngs: nnx.Rngs,
    ) -> None:
        self.filters = Conv(layout.channels, filters, kernel, causal=True, rngs=rngs)
        self.hidden = nnx.Linear(filters + layout.channels, width, rngs=rngs)
        self.feature = nnx.Linear(width, width, rngs=rngs)
        self.head = nnx.Linear(width, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        powers = [masked_mean(signal**2, mask) for signal in (self.filters(x), x)]
        envelope = 0.5 * jnp.log(jnp.concatenate(powers, axis=-1) + _SILENCE)
        hidden = mode.drop(jax.nn.gelu(self.hidden(envelope)))
        return mode.drop(jax.nn.gelu(self.feature(hidden)))
