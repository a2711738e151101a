"""EMG-Adapt: prototype learning on cepstral features, from a start that Reptile learns."""

import functools
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from emgjax import models as models
from emgjax._base.errors import InputError, look_up
from emgjax._base.keywords import first_line
from emgjax.configs import emg_adapt as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.fewshot import DISTANCES
from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.emg_adapt.learning import centroids, prototype_learning
from emgjax.methods.emg_adapt.meta import meta_training
from emgjax.methods.emg_adapt.meta_test import META_TEST
from emgjax.methods.method import Method
from emgjax.nn import backbones
from emgjax.signal import features

_LEARNED = ("reptile", "maml")


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    if (name := config.classifier.model.name) not in ("prototype_cnn", "prototype_cnn_2d"):
        raise InputError(f"EMG-Adapt has its own network. Train {name!r} with `supervised`.")
    look_up("distance", config.classifier.distance, DISTANCES)
    look_up("classifier.prototypes", config.classifier.prototypes, dict.fromkeys(("all", "batch")))
    parts = [look_up("arm", name, ARMS) for name in config.arms]
    arms = [arm for part in parts for arm in part(cohort, config)]
    starts = {arm.variant: {"learner": arm.weights} for arm in arms if arm.adaptation in _LEARNED}
    return [arm._replace(parts=starts.get(arm.variant, {})) for arm in arms]


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """From the meta-learned start where there is one, and otherwise as Proto-TL."""
    settings = changed(config.classifier, **config.calibration, model=model)
    given = parts or {"start": start}
    return cohort.fit(f"{variant}_calibration", prototype_learning, settings, **given)


def _prototypes(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Training without adaptation, its control without prototypes, and Proto-TL."""
    settings, model = config.classifier, config.classifier.model
    source = cohort.fit("emg_adapt", prototype_learning, settings)
    plain = cohort.fit("cross_entropy", prototype_learning, changed(settings, entropy_weight=1.0))
    target = calibrated("proto_tl", cohort.calibration(), config, model, source, {})
    named = {"emg_adapt": source, "cross_entropy": plain, "proto_tl": target}
    return [Arm(variant, model, weights) for variant, weights in named.items()]


def _meta_learned(rule: str, cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """A start for episodes, and its adaptation to all classes on whole calibration trials."""
    model, most = config.classifier.model, dict(config.sweep).get("meta.shots")
    stage = functools.partial(meta_training, rule, max(most or [config.meta.shots]))
    learner, variant = cohort.fit(rule, stage, config), "emg_adapt" if rule == "reptile" else rule
    adapted = calibrated(rule, cohort.calibration(), config, model, learner, {"learner": learner})
    return [Arm(variant, model, adapted), Arm(variant, model, learner, adaptation=rule)]


def _reptile(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """With its two controls, in episodes and on whole trials: a random start, and no learning."""
    adapted, learner = _meta_learned("reptile", cohort, config)
    settings, calibrating = changed(config.classifier, **config.calibration), cohort.calibration()
    linear = backbones.section("linear", features=settings.model.features)
    alone = calibrating.fit("calibration_only", prototype_learning, settings)
    return [
        *(adapted, learner),
        Arm("calibration_only", settings.model, alone),
        Arm("nearest_centroid", linear, calibrating.fit("nearest_centroid", centroids, linear)),
        *(learner._replace(variant=r, adaptation=r) for r in ("random_start", "nearest_centroid")),
    ]


def _feature_ablation(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Table 6: each feature alone, without the prototype loss."""
    arms = []
    for name in features.expand(config.ablation.features):
        model = changed(config.classifier.model, features=(name,))
        rate = config.ablation.learning_rate
        settings = changed(config.classifier, model=model, entropy_weight=1.0, learning_rate=rate)
        arms.append(Arm(name, model, cohort.fit(f"feature_{name}", prototype_learning, settings)))
    return arms


ARMS: dict[str, Callable[[Cohort, ConfigDict], list[Arm]]] = {
    "prototypes": _prototypes,
    "reptile": _reptile,
    "maml": functools.partial(_meta_learned, "maml"),
    "features": _feature_ablation,
}


METHOD = Method(
    run,
    summary=first_line(defaults),
    config=defaults.get_config,
    calibrate=lda.for_linear_models(calibrated),
    measures=[META_TEST],
    published=defaults.PUBLISHED,
    padded=["meta.shots"],
)
