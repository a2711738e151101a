"""Backbones on hand-made features of a window."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax.data.examples import Layout
from emgjax.nn import layers
from emgjax.nn.layers import BatchNorm, Conv, Conv2d, Features, Mask, Mode, Sequences
from emgjax.signal import features as hand_made

_KERNELS = (3, 3, 1, 1)


class Linear(nnx.Module):
    """A linear classifier: the model that LDA fits."""

    def __init__(
        self, layout: Layout, *, features: tuple[str, ...] = ("hudgins",), rngs: nnx.Rngs
    ) -> None:
        self.features = hand_made.expand(features)
        count = hand_made.count(features, layout.samples, layout.channels)
        self.head = nnx.Linear(count, layout.classes, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        return hand_made.extract(self.features, x, mask)


class PrototypeCnn(nnx.Module):
    """EMG-Adapt's network: a 1-D CNN along the electrodes, and three dense layers.

    The statistics `centre` and `spread` standardise the features. A method may fit them.
    """

    DROPOUT = 0.25
    IS_IMAGE = False

    def __init__(
        self,
        layout: Layout,
        *,
        features: tuple[str, ...] = ("cca",),
        width: int = 64,
        hidden: int = 512,
        embedding: int = 128,
        rngs: nnx.Rngs,
    ) -> None:
        self.features, self.channels = hand_made.expand(features), layout.channels
        count = hand_made.count(features, layout.samples, layout.channels)
        self.centre, self.spread = nnx.BatchStat(jnp.zeros(count)), nnx.BatchStat(jnp.ones(count))
        glorot, columns = nnx.initializers.glorot_uniform(), -(-count // layout.channels)
        depth, places = (1, columns * self.channels) if self.IS_IMAGE else (columns, self.channels)

        def conv(inputs: int, kernel: int) -> Any:
            if not self.IS_IMAGE:
                return Conv(inputs, width, kernel, use_bias=False, initializer=glorot, rngs=rngs)
            if kernel > 1:
                return Conv2d(inputs, width, rngs)
            return nnx.Linear(inputs, width, use_bias=False, kernel_init=glorot, rngs=rngs)

        self.convs = nnx.List(map(conv, (depth, width, width, width), _KERNELS))
        sizes = itertools.pairwise((places * width, hidden, hidden, embedding))
        self.dense = nnx.List(
            nnx.Linear(*pair, use_bias=False, kernel_init=glorot, rngs=rngs) for pair in sizes
        )
        self.norms = nnx.List(
            BatchNorm(size, rngs) for size in (*[width] * 4, hidden, hidden, embedding)
        )
        self.head = nnx.Linear(embedding, layout.classes, kernel_init=glorot, rngs=rngs)

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        return self.embed_features(hand_made.extract(self.features, x, mask), mode)

    def embed_features(self, values: Array, mode: Mode, real: Array | None = None) -> Array:
        """Embeds extracted features. Batch statistics leave out the rows that are not `real`."""
        h = (values - self.centre[...][None]) / self.spread[...][None]
        h = jnp.pad(h, ((0, 0), (0, -h.shape[1] % self.channels)))
        h = h.reshape(len(h), -1, self.channels).mT
        h = h[..., None] if self.IS_IMAGE else h
        counted = None if real is None else real.reshape(-1, *[1] * (h.ndim - 1))
        h = layers.norm_relu_stack(self.convs, self.norms[:4], h, mode, counted).reshape(len(h), -1)
        # Without normalisation here, the prototype loss would pull all embeddings into one point.
        for dense, norm in zip(self.dense, self.norms[4:], strict=True):
            h = dense(h if dense is self.dense[0] else mode.drop(h))
            h = jax.nn.relu(norm.normalise(h, mode, None if real is None else real[:, None]))
        return h.astype(values.dtype)


class PrototypeCnn2d(PrototypeCnn):
    """EMG-Adapt's ablation: the same layers with 3x3 kernels, on electrodes by features."""

    IS_IMAGE = True
