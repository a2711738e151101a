"""Calibration by fine-tuning a classifier, and its control."""

from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Builder, Cohort, Fitted, Given, Parts
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.nn import backbones


def trained(
    variant: str,
    cohort: Cohort,
    settings: ConfigDict,
    calibration: ConfigDict,
    stage: Builder = classification,
    **given: Any,
) -> list[Arm]:
    """Trains a classifier, and returns it before and after fine-tuning for each session."""
    weights = cohort.fit(variant, stage, settings, **given)
    config = ConfigDict({"classifier": settings, "calibration": calibration})
    tuned = calibrated(variant, cohort.calibration(), config, settings.model, weights, {}, stage)
    return [Arm(variant, settings.model, one) for one in (weights, tuned)]


def calibrated(
    variant: str,
    cohort: Cohort,
    config: ConfigDict,
    model: Any,
    start: Given,
    parts: Parts,
    stage: Builder = classification,
) -> Fitted:
    """Fine-tunes `start` under `config.calibration`. This is the default `Method.calibrate`."""
    if "classifier" not in config or "calibration" not in config:
        raise InputError(
            f"{config.method} has no settings `classifier` and `calibration` to fine-tune by. "
            "Give its Method a `calibrate` of its own."
        )
    settings = changed(config.classifier, **config.calibration, model=model)
    if settings.learns == ("auto",):
        settings.learns = getattr(backbones.BACKBONES.find(model["name"]), "CALIBRATED", ("all",))
    return cohort.fit(f"{variant}_calibration", stage, settings, start=start)


def calibration_only(
    cohort: Cohort, settings: ConfigDict, calibration: ConfigDict, stage: Builder = classification
) -> Arm:
    """Returns the control that takes the same updates on the same trials, from a random start."""
    name, calibrating = "calibration_only", changed(settings, **{**calibration, "learns": ("all",)})
    return Arm(name, settings.model, cohort.calibration().fit(name, stage, calibrating))
