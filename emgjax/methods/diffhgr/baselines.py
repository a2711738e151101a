"""The paper's four baselines, with DiffHGR's splits, augmentations and numbers of updates."""

from functools import partial
from typing import Any

from ml_collections import ConfigDict

from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted, Given
from emgjax.engine.stage import Stage
from emgjax.methods.arm import Arm, Compared, Synthesis
from emgjax.methods.classification import classification
from emgjax.methods.diffhgr import gan
from emgjax.methods.diffhgr.dann import domain_adaptation
from emgjax.methods.diffhgr.synthesis import set_for_report
from emgjax.nn import backbones

NAMES = ("cnnam", "vit_mdhgr", "dcgan", "dann")
_CONTROL = "without_adversary"
# Each variant's backbone, and the layers that its calibration trains.
VARIANTS = {
    "cnnam": ("cnnam", "all"),
    "vit_mdhgr": ("vit_mdhgr", "projection"),
    "dcgan": ("mobilenet", "head"),
    "mobilenet": ("mobilenet", "head"),
    "dann": ("cnn", "head"),
    _CONTROL: ("cnn", "head"),
}


def arms(name: str, cohort: Cohort, config: ConfigDict, main: Arm | None) -> list[Arm]:
    """Trains a baseline and its control. Generated windows are judged by `main`, if given."""
    if name == "dann":
        return _dann(cohort, config)
    if name == "dcgan":
        return _dcgan(cohort, config, main) + arms("mobilenet", cohort, config, main)
    return _arms(name, cohort, config, cohort.fit(name, classification, _training(name, config)))


def calibrated(variant: str, cohort: Cohort, config: ConfigDict, start: Given) -> Fitted:
    """Fine-tunes for both of DiffHGR's steps or, after DANN's adaptation, for the second."""
    length = config.calibration.classifier if variant in ("dann", _CONTROL) else both_steps(config)
    settings = _settings(variant, config, length, learns=VARIANTS[variant][1:])
    return cohort.fit(f"{variant}_calibration", classification, settings, start=start)


def both_steps(config: ConfigDict) -> ConfigDict:
    """Returns the settings of DiffHGR's first step of calibration, with the epochs of both."""
    first, second = config.calibration.encoder, config.calibration.classifier
    return changed(first, epochs=first.epochs + second.epochs)


def _settings(variant: str, config: ConfigDict, length: ConfigDict, **more: Any) -> ConfigDict:
    backbone, own = VARIANTS[variant][0], config.baselines
    changes = {key: length[key] for key in ("epochs", "steps_per_epoch")}
    changes |= {"model": backbones.section(backbone, **own[backbone]), **more}
    return changed(config.classifier, learning_rate=own.learning_rate, **changes)


def _training(variant: str, config: ConfigDict) -> ConfigDict:
    """Returns a baseline's settings: as many epochs as stages A and C, each as long as A's."""
    joint = config.joint
    length = changed(joint, epochs=joint.epochs + config.classifier.epochs)
    like = {"passes": joint.passes, "batch_size": joint.batch_size}
    return _settings(variant, config, length, patience=joint.patience * joint.cuts, **like)


def _arms(variant: str, cohort: Cohort, config: ConfigDict, weights: Fitted) -> list[Arm]:
    tuned = calibrated(variant, cohort.calibration(), config, weights)
    return [Arm(variant, _training(variant, config).model, one) for one in (weights, tuned)]


def _dcgan(cohort: Cohort, config: ConfigDict, main: Arm | None) -> list[Arm]:
    def mixed(config: ConfigDict, layout: Layout) -> Stage:
        draw = partial(gan.half_generated, config, layout)
        return classification(_training("dcgan", config), layout, draw=draw)

    parts = {"gan": cohort.fit("gan", gan.adversarial_training, config)}
    first, tuned = _arms("dcgan", cohort, config, cohort.fit("dcgan", mixed, config, **parts))
    windows = cohort.fit("windows_dcgan", partial(set_for_report, gan.of_rows), config, **parts)
    judge = main or first
    made = Synthesis(parts, "dcgan", Compared(windows, judge.model, judge.weights))
    return [first._replace(synthesis=made), tuned]


def _dann(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Trains DANN and its control. DANN has no score at 0 shots, which give no second domain."""
    settings, pooled = _training(_CONTROL, config), cohort.calibration(with_training_trials=True)
    source = cohort.fit(_CONTROL, classification, settings)
    both = []
    for variant, weight in (("dann", config.baselines.adversary_weight), (_CONTROL, 0.0)):
        adapting = _settings(variant, config, config.calibration.encoder, adversary_weight=weight)
        adapted = pooled.fit(f"{variant}_adaptation", domain_adaptation, adapting, start=source)
        tuned = calibrated(variant, cohort.calibration(), config, adapted)
        both.append(Arm(variant, settings.model, tuned))
    return [*both, Arm(_CONTROL, settings.model, source)]
