"""Any backbone with any augmentation, fine-tuned where the task has calibration trials."""

from typing import Any

from ml_collections import ConfigDict

from emgjax import models
from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.training.cohort import Cohort, Fitted, Given, Parts
from emgjax.training.stored_windows import StoredWindows


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    settings, calibration = config.classifier, config.calibration
    if config.synthetic:
        synthetic = StoredWindows(config.synthetic, cohort)
        arms = trained(config.method, cohort, settings, calibration, synthetic=synthetic)
        arms += trained("no_augmentation", cohort, settings, calibration)
    else:
        arms = trained(config.method, cohort, settings, calibration)
    arms.append(calibration_only(cohort, settings, calibration))
    return arms + (lda.arms(cohort, config.lda) if config.with_lda else [])


def trained(
    variant: str, cohort: Cohort, settings: ConfigDict, calibration: ConfigDict, **given: Given
) -> list[Arm]:
    """A classifier as trained, and after going on with each session's calibration trials."""
    weights = cohort.fit(variant, classification, settings, **given)
    config = ConfigDict({"classifier": settings, "calibration": calibration})
    tuned = calibrated(variant, cohort.calibration(), config, settings.model, weights, {})
    return [Arm(variant, settings.model, one) for one in (weights, tuned)]


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    settings = changed(config.classifier, **config.calibration, model=model)
    if settings.learns == ("auto",):
        settings.learns = getattr(models.BACKBONES[model["name"]], "CALIBRATED", ("all",))
    return cohort.fit(f"{variant}_calibration", classification, settings, start=start)


def calibration_only(cohort: Cohort, settings: ConfigDict, calibration: ConfigDict) -> Arm:
    """The control for calibration: the same updates on the same trials, from a random start."""
    name, calibrating = "calibration_only", changed(settings, **{**calibration, "learns": ("all",)})
    return Arm(name, settings.model, cohort.calibration().fit(name, classification, calibrating))


def changed(settings: ConfigDict, **changes: object) -> ConfigDict:
    return ConfigDict({**settings, **changes})
