"""The backbones by name.

A backbone takes a `Layout` and its sizes as keywords, whose defaults become its section of the
config. It has `embed(x, mask, mode)` and a linear `head`. `DROPOUT` is its default rate, and
`CALIBRATED` names the layers that calibration trains, if not all. If it has `adapted(x, mask)`,
adaptation takes that for the first columns of the embedding, and uses no others.
"""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.keywords import defaults_of
from emgjax._base.registry import Registry
from emgjax.data.examples import Layout
from emgjax.nn import (
    cnn,
    cnnam,
    crossformer,
    diffhgr,
    filterbank,
    gengnet,
    linear,
    log_power,
    mobilenet,
    prototype_cnn,
    rtcan,
    stcnet,
    tdct,
    two_stream,
    vit,
)
from emgjax.nn.network import ClassifierNetwork
from emgjax.nn.placed import PLACED
from emgjax.nn.placed_network import PlacedNetwork

_BUILT_IN: dict[str, Any] = {
    "cnn": cnn.Cnn,
    "cnnam": cnnam.Cnnam,
    "crossformer": crossformer.Crossformer,
    "diffhgr": diffhgr.Diffhgr,
    "filterbank": filterbank.Filterbank,
    "gengnet": gengnet.Gengnet,
    "linear": linear.Linear,
    "log_power": log_power.LogPower,
    "mobilenet": mobilenet.Mobilenet,
    "prototype_cnn": prototype_cnn.PrototypeCnn,
    "prototype_cnn_2d": prototype_cnn.PrototypeCnn2d,
    "rtcan": rtcan.Rtcan,
    "stcnet": stcnet.Stcnet,
    "tdct": tdct.Tdct,
    "two_stream": two_stream.TwoStream,
    "vit_mdhgr": vit.VitMdhgr,
}
BACKBONES = Registry("model", _BUILT_IN)


def section(name: str, **sizes: Any) -> ConfigDict:
    backbone = BACKBONES.find(name)
    dropout = {"dropout": backbone.DROPOUT} if hasattr(backbone, "DROPOUT") else {}
    return ConfigDict({"name": name, **defaults_of(backbone.__init__), **dropout, **sizes})


def with_placement(settings: Any) -> dict[str, Any]:
    return {**settings, PLACED: True}


def classifier(settings: ConfigDict | dict[str, Any], layout: Layout) -> ClassifierNetwork:
    """The backbone that a config's `model` section describes."""
    sizes: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()
    }
    backbone = BACKBONES.find(sizes.pop("name"))
    dropout = sizes.pop("dropout", 0.0)
    network = PlacedNetwork if sizes.pop(PLACED, False) else ClassifierNetwork
    return network(functools.partial(backbone, layout, **sizes), dropout)
