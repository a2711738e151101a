"""The backbones, as Flax NNX modules without training logic."""

from emgjax.models.standalone import Backbone

__all__ = ["Backbone"]
