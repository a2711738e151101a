"""The paper's four baselines, with DiffHGR's splits, augmentations and numbers of updates."""

import functools
from collections.abc import Callable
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
from emgjax.methods.diffhgr.mixing import set_for_report
from emgjax.nn import backbones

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


def calibrated(variant: str, cohort: Cohort, config: ConfigDict, start: Given) -> Fitted:
    """As long as both of DiffHGR's steps or, where DANN's adaptation is the first, the second."""
    first, second = config.calibration.encoder, config.calibration.classifier
    length = second if variant in ("dann", _CONTROL) else changed(first, epochs=_both(config))
    settings = _settings(variant, config, length, learns=VARIANTS[variant][1:])
    return cohort.fit(f"{variant}_calibration", classification, settings, start=start)


def _both(config: ConfigDict) -> int:
    return config.calibration.encoder.epochs + config.calibration.classifier.epochs


def _settings(variant: str, config: ConfigDict, length: ConfigDict, **more: Any) -> ConfigDict:
    backbone, own = VARIANTS[variant][0], config.baselines
    changes = {key: length[key] for key in ("epochs", "steps_per_epoch")}
    changes |= {"model": backbones.section(backbone, **own[backbone]), **more}
    return changed(config.classifier, learning_rate=own.learning_rate, **changes)


def _training(variant: str, config: ConfigDict) -> ConfigDict:
    """The epochs of stages A and C together, each as long as A's. It stops early as A would."""
    joint = config.joint
    length = changed(joint, epochs=joint.epochs + config.classifier.epochs)
    like = {"passes": joint.passes, "batch_size": joint.batch_size}
    return _settings(variant, config, length, patience=joint.patience * joint.cuts, **like)


def _arms(variant: str, cohort: Cohort, config: ConfigDict, weights: Fitted) -> list[Arm]:
    tuned = calibrated(variant, cohort.calibration(), config, weights)
    return [Arm(variant, _training(variant, config).model, one) for one in (weights, tuned)]


def _plain(variant: str, cohort: Cohort, config: ConfigDict, judge: Arm | None) -> list[Arm]:
    weights = cohort.fit(variant, classification, _training(variant, config))
    return _arms(variant, cohort, config, weights)


def _dcgan(cohort: Cohort, config: ConfigDict, judge: Arm | None) -> list[Arm]:
    """Its windows are measured in the features of the `judge`, if there is one."""

    def mixed(config: ConfigDict, layout: Layout) -> Stage:
        draw = functools.partial(gan.half_generated, config, layout)
        return classification(_training("dcgan", config), layout, draw=draw)

    def shown(config: ConfigDict, layout: Layout) -> Stage:
        return set_for_report(functools.partial(gan.of_rows, config, layout), layout)

    parts = {"gan": cohort.fit("gan", gan.adversarial_training, config)}
    first, tuned = _arms("dcgan", cohort, config, cohort.fit("dcgan", mixed, config, **parts))
    judge, windows = judge or first, cohort.fit("windows_dcgan", shown, config, **parts)
    made = Synthesis(parts, "dcgan", Compared(windows, judge.model, judge.weights))
    return [first._replace(synthesis=made), tuned, *_plain("mobilenet", cohort, config, None)]


def _dann(cohort: Cohort, config: ConfigDict, judge: Arm | None) -> list[Arm]:
    """Without calibration trials there is no second domain, and only the control has a score."""
    settings = _training(_CONTROL, config)
    source = cohort.fit(_CONTROL, classification, settings)
    arms = []
    for variant, weight in (("dann", config.baselines.adversary_weight), (_CONTROL, 0.0)):
        adapting = _settings(variant, config, config.calibration.encoder, adversary_weight=weight)
        pooled = cohort.calibration(with_training_trials=True)
        adapted = pooled.fit(f"{variant}_adaptation", domain_adaptation, adapting, start=source)
        tuned = calibrated(variant, cohort.calibration(), config, adapted)
        arms.append(Arm(variant, settings.model, tuned))
    return [*arms, Arm(_CONTROL, settings.model, source)]


BASELINES: dict[str, Callable[[Cohort, ConfigDict, Arm | None], list[Arm]]] = {
    "cnnam": functools.partial(_plain, "cnnam"),
    "vit_mdhgr": functools.partial(_plain, "vit_mdhgr"),
    "dcgan": _dcgan,
    "dann": _dann,
}
