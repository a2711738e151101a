"""The defaults of the release that wrote format 1, which its workdirs keep.

A default that changes needs an entry here, and so does a new setting that changes a result.
"""

from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from emgjax.configs import overrides, recommended


def rewind(config: ConfigDict) -> ConfigDict:
    """Turns a config of today's defaults into that release's."""
    overrides.apply(config, _differences(config))
    config.engine.bfloat16 = False
    return before_adaptation(config)


def before_adaptation(config: ConfigDict) -> ConfigDict:
    """For a workdir of any format whose config has no section `adaptation`."""
    config.adaptation.unlabelled = False
    if "old_trials" in config.get("calibration", ()):
        config.calibration.old_trials = recommended.OLD_TRIALS
    return config


def with_its_models(config: ConfigDict) -> ConfigDict:
    """Today's defaults, but the networks of that release, whose sizes a command may name."""
    overrides.apply(config, {k: v for k, v in _differences(config).items() if ".model" in k})
    return config


def _differences(config: ConfigDict) -> dict[str, Any]:
    own = _BY_METHOD.get(config.method, lambda *_: {})(config.task.name, config.budget)
    if config.task.name == "own":  # a workdir of it keeps the filters that it was then given
        own |= {
            "preprocess.highpass_hz": 0.0,
            "preprocess.notch_hz": 0.0,
            "preprocess.notch_harmonics": 1,
        }
    return {"task.drop_duplicates": False, "task.filter_with_neighbours": False, **own}


def _diffhgr(task: str, budget: str) -> dict[str, Any]:
    epochs, steps = {"paper": (200, 0), "cpu": (11, 100), "smoke": (2, 10)}[budget]
    old: dict[str, Any] = {
        "joint.denoiser": "published",
        "joint.patience": 2 if budget == "cpu" else 10,
        "synthesis.rounds": 1,
        "end_to_end.epochs": epochs,
        "end_to_end.steps_per_epoch": steps,
        "protocol.hold_out": True,
    }
    return old | (
        {"synthesis.ratio": 0.5, "synthesis.noise_share": 0.15} if budget == "cpu" else {}
    )


def _sasg_da(task: str, budget: str) -> dict[str, Any]:
    old: dict[str, Any] = {"sass.distance": 8.0, "sass.reach": 0.0, "rim_share": 0.0}
    if budget == "cpu":
        old |= {"encoder.model": "cnn", "encoder.model.width": 32}
        old |= {"sass.oversampling": 5, "sass.min_confidence": 0.15, "sass.iterations": 50}
        old |= {"sampling.ratio": 2.0, "sampling.steps": 20}
    return old


def _rtcan(task: str, budget: str) -> dict[str, Any]:
    own_recipe = budget == "cpu" and task in ("db1_trials", "db1_rtcan")
    return {} if own_recipe else {"classifier.augment.noise.max_snr_db": 44.0}


_BY_METHOD: dict[str, Callable[[str, str], dict[str, Any]]] = {
    "diffhgr": _diffhgr,
    "emg_adapt": lambda *_: {"classifier.prototypes": "batch", "maml.inner_rate": 0.05},
    "rtcan": _rtcan,
    "sasg_da": _sasg_da,
    "virtual_imu": lambda *_: {"preprocess.imu_scaling": "none", "generator.own_epochs": 0},
}
