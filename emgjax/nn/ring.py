"""A network for a ring of electrodes, which compares a window with the wearer's own examples."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from emgjax._base import precision
from emgjax.data.examples import Layout
from emgjax.nn.layers import Features, Mask, Mode, Sequences
from emgjax.signal.features.covariance import log_moments
from emgjax.signal.features.windows import mean

_LAGS = (1, 2, 3)
_EACH = 2 + len(_LAGS)  # features of each electrode
_COMPARISONS = 4  # with each prototype, besides one for each electrode
_SHRINKAGE = 1e-2


class Ring(nnx.Module):
    """The backbone of the pretrained model. Its head sees the features, then the last hidden layer.

    Each feature belongs to an electrode or to a pair, so that turning the ring only permutes them.
    `centre` and `spread` standardise them. `prototypes` are the wearer's mean features for the
    classes that are `shown`, and `floor` is a power that is added to each channel's.
    """

    def __init__(
        self, layout: Layout, *, width: int = 192, floor: float = 0.3, rngs: nnx.Rngs
    ) -> None:
        n, classes = layout.electrodes, layout.classes
        self.electrodes, self.floor, count = n, floor, _EACH * n + n * (n - 1) // 2
        self.centre, self.spread = nnx.BatchStat(jnp.zeros(count)), nnx.BatchStat(jnp.ones(count))
        self.prototypes = nnx.BatchStat(jnp.zeros((classes, count)))
        self.shown = nnx.BatchStat(jnp.zeros(classes))
        sizes = itertools.pairwise((count + classes * (n + _COMPARISONS), width, width))
        self.hidden = nnx.List(nnx.Linear(*pair, rngs=rngs) for pair in sizes)
        self.head = nnx.Linear(count + width, classes, rngs=rngs)

    @precision.full()
    def adapted(self, x: Array, mask: Array) -> Array:
        """Log amplitudes, autocorrelations, and the logarithm of the channels' correlations.

        A channel's gain only shifts its log amplitude.
        """
        x, eye = x[..., : self.electrodes], jnp.eye(self.electrodes)[None]
        x = jnp.where(mask[..., None], x - mean(x, mask)[:, None], 0)
        power = mean(x * x, mask) + self.floor
        z = x * jax.lax.rsqrt(power * jnp.maximum(mask.sum(1, keepdims=True), 1))[:, None]
        logarithm = log_moments(z.mT @ z * (1 - eye) + eye, _SHRINKAGE)
        lagged = (jnp.sum(z[:, lag:] * z[:, :-lag], 1) for lag in _LAGS)
        pairs = logarithm[:, *np.triu_indices(self.electrodes, 1)]
        values = jnp.hstack([jnp.log(power) / 2, *lagged, jnp.sum(logarithm * eye, 2), pairs])
        return (values - self.centre[...][None]) / self.spread[...][None]

    def inputs(self, values: Array, prototypes: Array, shown: Array) -> Array:
        """The features [batch, feature], then how they differ from each [batch, class, feature]."""
        n = self.electrodes
        louder = values[:, None, :n] - prototypes[..., :n]
        level, others = louder.mean(2, keepdims=True), prototypes[..., n:]
        distance = jnp.log(jnp.mean((louder - level) ** 2, 2, keepdims=True) + 0.02) + 1.5
        likeness = 4 * jnp.mean((values[:, None, n:] - others / 2) * others, 2, keepdims=True)
        compared = jnp.concatenate([louder, level, distance, likeness, jnp.ones_like(level)], 2)
        return jnp.hstack([values, (compared * shown[..., None]).reshape(len(values), -1)])

    def permuted(self, inputs: Array, orders: Array) -> Array:
        """`inputs` under each order of the electrodes, as [batch, order, input]."""
        n, count, rows = self.electrodes, len(self.centre), len(orders)
        others = jnp.broadcast_to(n + jnp.arange(_COMPARISONS)[None], (rows, _COMPARISONS))
        block = jnp.hstack([orders, others])
        firsts = range(count, inputs.shape[1], n + _COMPARISONS)
        places = jnp.hstack([feature_orders(orders), *(first + block for first in firsts)])
        return jnp.take(inputs, places, axis=1, mode="clip")

    def embedded(self, inputs: Array) -> Array:
        hidden = jax.nn.silu(self.hidden[1](jax.nn.silu(self.hidden[0](inputs))))
        return jnp.hstack([inputs[:, : len(self.centre)], hidden])

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        return self.embedded(self._inputs_of(x, mask))

    def embed_permuted(self, x: Array, mask: Array, orders: Array) -> Array:
        """The embedding under each order of the electrodes, as [batch * order, feature]."""
        inputs = self.permuted(self._inputs_of(x, mask), orders)
        return self.embedded(inputs.reshape(-1, inputs.shape[2]))

    def _inputs_of(self, x: Array, mask: Array) -> Array:
        return self.inputs(self.adapted(x, mask), self.prototypes[...][None], self.shown[...][None])


def feature_orders(orders: Array) -> Array:
    """The order of `Ring`'s features for each order of the electrodes."""
    n = orders.shape[1]
    first, second = (orders[:, places] for places in np.triu_indices(n, 1))
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    pairs = low * (2 * n - low - 3) // 2 + high - 1
    return jnp.hstack([*(orders + n * kind for kind in range(_EACH)), n * _EACH + pairs])
