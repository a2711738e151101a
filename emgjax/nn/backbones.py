"""The backbones by name.

A backbone takes a `Layout` and its sizes as keywords, whose defaults become its section of the
config. It has `embed(x, mask, mode)` and a linear `head`. `DROPOUT` is its default rate, and
`CALIBRATED` names the layers that calibration trains, if not all. If it has `adapted(x, mask)`,
that returns the first columns of the embedding, and adaptation uses those alone.
"""

from typing import Any

from ml_collections import ConfigDict

from emgjax._base.keywords import defaults_of
from emgjax._base.registry import Registry
from emgjax.data.examples import Layout
from emgjax.nn import (
    convnets,
    diffhgr,
    handcrafted,
    log_power,
    ring,
    rtcan,
    transformers,
    two_stream,
)
from emgjax.nn.network import ClassifierNetwork, PlacedNetwork, RegressorNetwork, TurningNetwork
from emgjax.nn.placed import PLACED, TURNING

_BUILT_IN: dict[str, Any] = {
    "cnn": convnets.Cnn,
    "cnnam": convnets.Cnnam,
    "crossformer": transformers.Crossformer,
    "diffhgr": diffhgr.Diffhgr,
    "filterbank": convnets.Filterbank,
    "gengnet": convnets.Gengnet,
    "linear": handcrafted.Linear,
    "log_power": log_power.LogPower,
    "mobilenet": convnets.Mobilenet,
    "prototype_cnn": handcrafted.PrototypeCnn,
    "prototype_cnn_2d": handcrafted.PrototypeCnn2d,
    "ring": ring.Ring,
    "rtcan": rtcan.Rtcan,
    "stcnet": convnets.Stcnet,
    "tdct": transformers.Tdct,
    "two_stream": two_stream.TwoStream,
    "vit_mdhgr": transformers.VitMdhgr,
}
BACKBONES = Registry("model", _BUILT_IN)


def section(name: str, **sizes: Any) -> ConfigDict:
    """A config's `model` section for a backbone: its defaults, overridden by `sizes`."""
    backbone = BACKBONES.find(name)
    dropout = {"dropout": backbone.DROPOUT} if hasattr(backbone, "DROPOUT") else {}
    return ConfigDict({"name": name, **defaults_of(backbone.__init__), **dropout, **sizes})


def classifier(settings: ConfigDict | dict[str, Any], layout: Layout) -> ClassifierNetwork:
    """The backbone that a config's `model` section describes."""
    sizes: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()
    }
    backbone = BACKBONES.find(sizes.pop("name"))
    network = PlacedNetwork if sizes.pop(PLACED, False) else ClassifierNetwork
    network = TurningNetwork if sizes.pop(TURNING, False) else network
    network = RegressorNetwork if layout.regresses else network
    return network(backbone, layout, **sizes)
