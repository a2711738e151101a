"""Any backbone with any augmentation, fine-tuned where the task has calibration trials."""

from ml_collections import ConfigDict

from emgjax import models
from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.training.cohort import Cohort, Given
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
    calibrating = changed(settings, **calibration)
    if calibrating.learns == ("auto",):
        calibrating.learns = getattr(models.BACKBONES[settings.model.name], "CALIBRATED", ("all",))
    calibrated = cohort.calibration().fit(
        f"{variant}_calibration", classification, calibrating, start=weights
    )
    return [Arm(variant, settings.model, one) for one in (weights, calibrated)]


def calibration_only(cohort: Cohort, settings: ConfigDict, calibration: ConfigDict) -> Arm:
    """The control for calibration: the same updates on the same trials, from a random start."""
    name, calibrating = "calibration_only", changed(settings, **{**calibration, "learns": ("all",)})
    return Arm(name, settings.model, cohort.calibration().fit(name, classification, calibrating))


def changed(settings: ConfigDict, **changes: object) -> ConfigDict:
    return ConfigDict({**settings, **changes})
