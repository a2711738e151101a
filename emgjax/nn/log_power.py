"""One window's log powers and covariance, and an ensemble of small networks on those."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax._base import precision
from emgjax.data.examples import Layout
from emgjax.nn.layers import Features, Mask, Mode, Sequences, cast
from emgjax.signal.features.covariance import exponential, log_moments, upper_triangle
from emgjax.signal.features.windows import mean

_POWER_FLOOR = 1e-4  # of a typical channel's power
_FLOOR, _SHRINKAGE = 1e-3, 1e-4  # under the covariance: of a typical window's power, and its own


class Members(nnx.Module):
    """A dense layer for each member, on [member, batch, width]."""

    dtype: Any = None

    def __init__(self, members: int, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        shape = (members, inputs, outputs)
        self.kernel = nnx.Param(jax.random.normal(rngs.params(), shape) * inputs**-0.5)
        self.bias = nnx.Param(jnp.zeros((members, 1, outputs)))

    def __call__(self, x: Array) -> Array:
        x, kernel, bias = cast(self.dtype, x, self.kernel, self.bias)
        return x @ kernel + bias


class LogPower(nnx.Module):
    """The backbone of `recommended`. Its head sees the features, then each member's last layer.

    A method may fit the statistics: `level` is a typical channel's power, `projection` whitens the
    channels and keeps `rank` of them, and `centre` and `spread` standardise the features.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        frames: int = 8,
        rank: int = 16,
        members: int = 3,
        width: int = 128,
        rngs: nnx.Rngs,
    ) -> None:
        self.frames, self.electrodes, rank = frames, layout.electrodes, min(rank, layout.electrodes)
        count = (frames + 2 * layout.views) * layout.electrodes + rank * (rank + 1)
        self.level = nnx.BatchStat(jnp.ones(()))
        self.projection = nnx.BatchStat(jnp.eye(layout.electrodes, max(rank, 1)))
        self.centre, self.spread = nnx.BatchStat(jnp.zeros(count)), nnx.BatchStat(jnp.ones(count))
        self.covariance = rank > 0
        sizes = itertools.pairwise((count, width, width))
        self.hidden = nnx.List(Members(members, *pair, rngs) for pair in sizes)
        self.head = nnx.Linear(count + members * width, layout.classes, rngs=rngs)

    @precision.full()
    def features(self, x: Array, mask: Array) -> Array:
        """The power of each part of the window, of all of it and of its slope; the covariance.

        The covariance's fourth root shows its strong directions, and the inverse its weak ones.
        A second view, the moving RMS, adds its power at the window's start and over the window.
        """
        x = jnp.where(mask[..., None], x, 0) * jax.lax.rsqrt(self.level[...])
        x, smoothed = x[..., : self.electrodes], x[..., self.electrodes :] ** 2
        length = jnp.maximum(mask.sum(1), 1).reshape(-1, 1, 1)
        part = jnp.arange(x.shape[1])[None, None] * self.frames // length
        inside = (part == jnp.arange(self.frames)[None, :, None]) & mask[:, None]
        spans = jnp.concatenate([inside, mask[:, None]], axis=1)
        powers = (spans / jnp.maximum(spans.sum(2, keepdims=True), 1)) @ (x * x)
        others = mean(jnp.diff(x, axis=1) ** 2, mask), smoothed[:, 0], mean(smoothed, mask)
        values = jnp.log(jnp.hstack([powers.reshape(len(x), -1), *others]) + _POWER_FLOOR)
        if self.covariance:
            white = x @ self.projection[...]
            moments = white.mT @ white / length + _FLOOR * jnp.eye(white.shape[2])[None]
            logarithm = log_moments(moments, _SHRINKAGE)
            roots = (exponential(power * logarithm) for power in (0.25, -0.25))
            values = jnp.hstack([values, *map(upper_triangle, roots)])
        return (values - self.centre[...][None]) / self.spread[...][None]

    def adapted(self, x: Array, mask: Array) -> Array:
        return self.features(x, mask)

    def last_layers(self, values: Array) -> Array:
        """Each member's last hidden layer: [member, batch, features] -> [member, batch, width]."""
        return jax.nn.silu(self.hidden[1](jax.nn.silu(self.hidden[0](values))))

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        values = self.features(x, mask)
        return jnp.hstack([values, *self.last_layers(values[None])])
