"""A linear classifier on hand-made features: the model that LDA fits."""

from flax import nnx

from emgjax.data.examples import Layout
from emgjax.nn.layers import Features, Mask, Mode, Sequences
from emgjax.signal.features import count, expand, extract


class Linear(nnx.Module):
    def __init__(
        self, layout: Layout, *, features: tuple[str, ...] = ("hudgins",), rngs: nnx.Rngs
    ) -> None:
        self.features = expand(features)
        self.head = nnx.Linear(
            count(features, layout.samples, layout.channels), layout.classes, rngs=rngs
        )

    def embed(self, x: Sequences, mask: Mask, mode: Mode) -> Features:
        return extract(self.features, x, mask)
