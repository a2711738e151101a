"""Hand gesture recognition from surface EMG.

The names below are the public API; every submodule is internal. They load on first use, so that
`emgjax --help` does not wait for JAX.
"""

import importlib
from typing import Any

from emgjax.errors import InputError

_HOMES = {
    "compare": "emgjax.experiment.compare",
    "demo": "emgjax.experiment.demo",
    "evaluate": "emgjax.experiment.evaluate",
    "inspect": "emgjax.data.recordings.summary",
    "load_config": "emgjax.configs",
    "prepare": "emgjax.tfds_builders",
    "sample": "emgjax.experiment.sample",
    "train": "emgjax.experiment.train",
}

__all__ = [
    "InputError",
    "compare",
    "demo",
    "evaluate",
    "inspect",
    "load_config",
    "prepare",
    "sample",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emgjax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
