"""Sections that the methods' configs share."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from ml_collections import ConfigDict

from emgjax.augment import AUGMENTATIONS
from emgjax.configs.tasks import TASKS
from emgjax.errors import look_up
from emgjax.models import BACKBONES
from emgjax.tfds_builders import BUILDERS


def base(method: str, task_name: str, budget: str) -> ConfigDict:
    task = look_up("task", task_name, TASKS)
    return ConfigDict(
        {
            "method": method,
            "budget": budget,
            "subjects": task.subjects,  # all that are found, if empty
            "seeds": (0,),
            "sweep": (),  # pairs of a setting's name and its values
            "task": {
                "name": task_name,
                "dataset": task.dataset,
                "options": {**BUILDERS[task.dataset].OPTIONS, **task.options},
                "gestures": task.gestures,
                "window_ms": task.window_ms,
                "step_ms": task.step_ms,
                "train_step_ms": task.step_ms,
            },
            "protocol": dataclasses.asdict(task.protocol),
            "preprocess": dataclasses.asdict(task.preprocess),
            # These change no result, so they may differ when a job resumes.
            "engine": {"strategy": "auto", "wave_size": 0, "checkpoint_seconds": 60.0},
        }
    )


def model(name: str, **sizes: Any) -> ConfigDict:
    backbone = look_up("model", name, BACKBONES)
    dropout = {"dropout": backbone.DROPOUT} if hasattr(backbone, "DROPOUT") else {}
    return ConfigDict({"name": name, **_defaults(backbone.__init__), **dropout, **sizes})


def augment(names: Iterable[str]) -> ConfigDict:
    return ConfigDict(
        {name: _defaults(look_up("augmentation", name, AUGMENTATIONS)) for name in names}
    )


def classifier(**settings: Any) -> ConfigDict:
    """The settings of the stage `classification`."""
    defaults = {
        "model": model("filterbank"),
        "augment": augment(()),
        "augment_share": 1.0,
        "balance_classes": False,
        "batch_size": 128,
        "epochs": 20,
        "steps_per_epoch": 0,
        "passes": 1,
        "patience": 0,
        "learning_rate": 3e-3,
        "schedule": "cosine",
        "warmup": 0.05,
        "weight_decay": 0.01,
        "l2": 0.0,
    }
    return ConfigDict({**defaults, **settings})


def calibration(budget: str, learning_rate: float) -> ConfigDict:
    """What changes in the classifier's settings when it trains on calibration trials."""
    epochs, steps = (2, 5) if budget == "smoke" else (10, 30)
    return ConfigDict({"epochs": epochs, "steps_per_epoch": steps, "learning_rate": learning_rate})


def lda() -> ConfigDict:
    return ConfigDict({"model": model("linear"), "shrinkage": 0.0})


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
