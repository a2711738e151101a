"""Any backbone with any augmentation, fine-tuned where the task has calibration trials."""

from ml_collections import ConfigDict

from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.training.cohort import Cohort, Fitted


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    trained = cohort.fit("classifier", classification, config.classifier)
    arms = fine_tuned(config.method, trained, cohort, config)
    alone = cohort.calibration().fit("calibration_only", classification, _calibrating(config))
    arms.append(Arm("calibration_only", config.classifier.model, alone))
    return arms + (lda.arms(cohort, config.lda) if config.with_lda else [])


def fine_tuned(variant: str, trained: Fitted, cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """A trained classifier as it is, and after going on with each session's calibration trials."""
    calibrated = cohort.calibration().fit(
        f"{trained.folder.name}_calibration", classification, _calibrating(config), start=trained
    )
    return [Arm(variant, config.classifier.model, weights) for weights in (trained, calibrated)]


def _calibrating(config: ConfigDict) -> ConfigDict:
    return ConfigDict({**config.classifier, **config.calibration})
