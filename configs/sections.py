"""Sections that the methods' configs share."""

import dataclasses
from typing import Any

from ml_collections import ConfigDict

from emgjax.configs.tasks import TASKS
from emgjax.data.loader import HOST_MEMORY_GB
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.tfds_builders import BUILDERS

OPTIMIZER = {
    "optimizer": "adam",
    "momentum": 0.9,  # of sgd
    "learning_rate": 3e-3,
    "schedule": "cosine",
    "warmup": 0.05,
    "weight_decay": 0.01,
    "l2": 0.0,
    "clip_norm": 0.0,
}


def base(method: str, task_name: str, budget: str) -> ConfigDict:
    task = TASKS.find(task_name)
    return ConfigDict(
        {
            "method": method,
            "budget": budget,
            "subjects": task.subjects,  # all that are found, if empty
            "seeds": (0,),
            "sweep": (),  # pairs of a setting's name and its values
            "choose": False,  # runs the sweep on validation trials, and tests only its winner
            "task": {
                "name": task_name,
                "dataset": task.dataset,
                "options": {**BUILDERS[task.dataset].OPTIONS, **task.options},
                "gestures": task.gestures,
                "channels": (),  # counted from 0. They set preprocess.electrodes.
                "sessions": task.sessions,
                "without_subjects": task.without_subjects,
                "rest": task.rest,
                "filter_with_neighbours": True,  # where rest is a class
                "drop_duplicates": True,
                "window_ms": task.window_ms,
                "step_ms": task.step_ms,
                "train_step_ms": task.step_ms,
            },
            "protocol": dataclasses.asdict(task.protocol),
            "preprocess": dataclasses.asdict(task.preprocess),
            **({"continuous": dataclasses.asdict(task.continuous)} if task.continuous else {}),
            **({"regression": dataclasses.asdict(task.regression)} if task.regression else {}),
            "adaptation": {
                "unlabelled": False,  # also scores the calibration trials without their labels
                "geometry": "",  # the data set's, or as in ring, ring:1-8/9-16, grid:16x4 and none
            },
            # All but the last change no result, so they may differ when a job resumes.
            "engine": {
                "strategy": "auto",
                "mesh": "auto",
                "wave_size": 0,
                "device_memory_gb": 0.0,  # as the device reports it, if 0
                "host_memory_gb": HOST_MEMORY_GB,
                "checkpoint_seconds": 60.0,
                "bfloat16": None,  # left to the device
            },
        }
    )


def classifier(**settings: Any) -> ConfigDict:
    """Returns the settings of the stage `classification`."""
    defaults = {
        "model": backbones.section("filterbank"),
        "augment": augmentations.section(()),
        "augment_share": 1.0,
        "balance_classes": False,
        "batch_size": 128,
        "epochs": 20,
        "steps_per_epoch": 0,
        "passes": 1.0,
        "patience": 0,
        "learns": ("all",),
    }
    return ConfigDict({**defaults, **OPTIMIZER, **settings})


def calibration(budget: str, learning_rate: float) -> ConfigDict:
    """Returns what changes in the classifier's settings when it trains on calibration trials."""
    epochs, steps = (2, 5) if budget == "smoke" else (10, 30)
    length = {"epochs": epochs, "steps_per_epoch": steps}
    return ConfigDict({**length, "learning_rate": learning_rate, "learns": ("auto",)})


def lda(config: ConfigDict | None = None) -> ConfigDict:
    """Returns the settings of LDA or, if the config's task has targets, of ridge regression."""
    shrinkage = 0.001 if config and "regression" in config else 0.0
    return ConfigDict({"model": backbones.section("linear"), "shrinkage": shrinkage})


def by_budget(budget: str, paper: Any, cpu: Any, smoke: Any) -> Any:
    return {"cpu": cpu, "smoke": smoke}.get(budget, paper)
