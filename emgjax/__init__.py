"""Hand gesture recognition from surface EMG.

The public API is the names below, and the `__all__` of the modules in `_PARTS`. They load on first
use, so that `emgjax --help` does not wait for JAX.
"""

import importlib
from typing import Any

from emgjax._base.errors import InputError

_HOMES = {
    "Classifier": "emgjax.experiment.arrays.classifier",
    "Decision": "emgjax.online.decisions",
    "Estimate": "emgjax.online.values",
    "Features": "emgjax.experiment.arrays.transformer",
    "Model": "emgjax.model.model",
    "Regressor": "emgjax.experiment.arrays.regressor",
    "Stream": "emgjax.inference",
    "calibrate": "emgjax.experiment.calibrate",
    "compare": "emgjax.experiment.compare",
    "demo": "emgjax.experiment.demo",
    "dry_run": "emgjax.experiment.dry_run",
    "evaluate": "emgjax.experiment.evaluate",
    "inspect": "emgjax.data.own.summary",
    "export": "emgjax.inference",
    "load": "emgjax.inference",
    "load_config": "emgjax.experiment.config",
    "load_folds": "emgjax.experiment.arrays.folds",
    "predict": "emgjax.inference",
    "prepare": "emgjax.tfds_builders",
    "pretrain": "emgjax.experiment.pretraining",
    "record": "emgjax.io.live.record",
    "reproduce": "emgjax.experiment.papers.reproduce",
    "sample": "emgjax.experiment.sample",
    "train": "emgjax.experiment.train",
    "virtual_imu": "emgjax.inference:derived_signals",
}
_PARTS = ("augment", "diffusion", "fewshot", "models", "plugins", "signal")

__all__ = ["InputError"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name in _PARTS:
        return importlib.import_module(f"emgjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'emgjax' has no attribute {name!r}")
    module, _, own_name = _HOMES[name].partition(":")
    return getattr(importlib.import_module(module), own_name or name)


def __dir__() -> list[str]:
    return [*__all__, *_PARTS]
