"""Hand gesture recognition from surface EMG.

The names below are the public API; every submodule is internal. They load on first use, so that
`emgjax --help` does not wait for JAX.
"""

import importlib
from typing import Any

from emgjax.errors import InputError

_HOMES = {
    "Decision": "emgjax.inference.model",
    "Stream": "emgjax.inference.stream",
    "calibrate": "emgjax.inference.calibrate",
    "compare": "emgjax.experiment.compare",
    "demo": "emgjax.experiment.demo",
    "dry_run": "emgjax.experiment.dry_run",
    "evaluate": "emgjax.experiment.evaluate",
    "inspect": "emgjax.readers.summary",
    "export": "emgjax.inference.export",
    "load_config": "emgjax.configs",
    "predict": "emgjax.inference.predict",
    "prepare": "emgjax.tfds_builders",
    "sample": "emgjax.experiment.sample",
    "train": "emgjax.experiment.train",
    "virtual_imu": "emgjax.inference.virtual_imu",
}

__all__ = ["InputError"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emgjax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
