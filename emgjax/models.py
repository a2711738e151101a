"""The backbones, as Flax NNX modules without training logic."""

from typing import Any

import jax
from flax import nnx
from jax import Array

from emgjax._base.errors import look_up
from emgjax.data.examples import Layout
from emgjax.nn import backbones
from emgjax.nn.layers import Mode
from emgjax.signal.windows import mask_of

__all__ = ["Backbone"]


class Backbone(nnx.Module):
    """Any backbone by name: `logits = head(embed(x))`, from `[batch, time, channel]`.

    A call with a `key` is a training pass. It drops out and updates the batch statistics, so
    transform it with `nnx.jit`, `nnx.grad` and `nnx.vmap`.

    Args:
        name: One of the models that `emgjax list` shows, or a plug-in's.
        samples: Of a window. 0 stands for padded trials, which not every backbone takes.
        channels: Of the signal.
        classes: How many logits it gives.
        rngs: For the first weights.
        rate_hz: For a plug-in that needs it.
        **sizes: The backbone's own settings, such as `width` and `dropout`.

    Example:
        >>> model = models.Backbone("cnn", samples=40, channels=8, classes=5, rngs=nnx.Rngs(0))
        >>> x = jnp.ones((2, 40, 8))
        >>> model(x, key=key).shape, model.embed(x).shape
        ((2, 5), (2, 64))
    """

    def __init__(
        self,
        name: str,
        *,
        samples: int,
        channels: int,
        classes: int,
        rngs: nnx.Rngs,
        rate_hz: float = 0.0,
        **sizes: Any,
    ) -> None:
        settings = backbones.section(name).to_dict()
        del settings["name"]
        for size in sizes:
            look_up(f"setting of {name}", size, settings)
        settings |= sizes
        self.dropout = settings.pop("dropout", 0.0)
        layout = Layout(samples, channels, classes, rate_hz)
        self.network = backbones.BACKBONES[name](layout, **settings, rngs=rngs)

    def __call__(self, x: Array, *, mask: Array | None = None, key: Array | None = None) -> Array:
        """Logits, as `[batch, classes]`. `mask` is `[batch, time]`, and false on padding."""
        return self.head(self.embed(x, mask=mask, key=key))

    def embed(self, x: Array, *, mask: Array | None = None, key: Array | None = None) -> Array:
        """What the head sees, as `[batch, features]`."""
        seeds = None if key is None else jax.random.bits(key, (len(x),))
        return self.network.embed(x, mask_of(x, mask), Mode(seeds, self.dropout))

    def head(self, embeddings: Array) -> Array:
        """The last, linear layer."""
        return self.network.head(embeddings)
