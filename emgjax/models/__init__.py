"""Flax NNX modules, without training logic.

A backbone takes a `Layout` and its sizes as keywords, whose defaults become its section of the
config. It has `embed(x, mask, mode)` and a linear `head`. `DROPOUT` is its default rate.
"""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.errors import look_up
from emgjax.models import cnn, filterbank, linear, rtcan
from emgjax.models.network import Classifier

BACKBONES: dict[str, Any] = {
    "cnn": cnn.Cnn,
    "filterbank": filterbank.Filterbank,
    "linear": linear.Linear,
    "rtcan": rtcan.Rtcan,
}


def classifier(section: ConfigDict | dict[str, Any], layout: Layout) -> Classifier:
    """The backbone that a config's `model` section describes."""
    sizes: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in section.items()
    }
    backbone = look_up("model", sizes.pop("name"), BACKBONES)
    dropout = sizes.pop("dropout", 0.0)
    return Classifier(functools.partial(backbone, layout, **sizes), dropout)
