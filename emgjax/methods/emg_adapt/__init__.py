"""EMG-Adapt: prototype learning on cepstral features, from a start that Reptile learns."""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import look_up
from emgjax.configs import emg_adapt as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.fewshot import DISTANCES
from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.emg_adapt.meta import meta_training
from emgjax.methods.emg_adapt.meta_test import META_TEST
from emgjax.methods.emg_adapt.prototypes import centroids, prototype_learning
from emgjax.methods.method import built_in, require_network
from emgjax.nn import backbones
from emgjax.signal import features

_META_LEARNED = ("reptile", "maml")


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    require_network("EMG-Adapt", config.classifier.model, "prototype_cnn", "prototype_cnn_2d")
    look_up("distance", config.classifier.distance, DISTANCES)
    look_up("classifier.prototypes", config.classifier.prototypes, dict.fromkeys(("all", "batch")))
    experiments = [look_up("arm", name, _EXPERIMENTS) for name in config.arms]
    arms = [arm for experiment in experiments for arm in experiment(cohort, config)]
    # A variant that has a meta-learned start calibrates from there.
    starts = {a.variant: {"learner": a.weights} for a in arms if a.adaptation in _META_LEARNED}
    return [arm._replace(parts=starts.get(arm.variant, {})) for arm in arms]


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """Trains from the meta-learned start where there is one, and otherwise as Proto-TL."""
    settings = changed(config.classifier, **config.calibration, model=model)
    given = parts or {"start": start}
    return cohort.fit(f"{variant}_calibration", prototype_learning, settings, **given)


def _prototypes(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Returns the model without adaptation, its control without prototypes, and Proto-TL."""
    settings, model = config.classifier, config.classifier.model
    source = cohort.fit("emg_adapt", prototype_learning, settings)
    plain = cohort.fit("cross_entropy", prototype_learning, changed(settings, entropy_weight=1.0))
    target = calibrated("proto_tl", cohort.calibration(), config, model, source, {})
    named = {"emg_adapt": source, "cross_entropy": plain, "proto_tl": target}
    return [Arm(variant, model, weights) for variant, weights in named.items()]


def _meta_learned(rule: str, cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Returns a start for episodes, and its adaptation to whole calibration trials."""
    model, most = config.classifier.model, dict(config.sweep).get("meta.shots")
    stage = functools.partial(meta_training, rule, max(most or [config.meta.shots]))
    learner, variant = cohort.fit(rule, stage, config), "emg_adapt" if rule == "reptile" else rule
    adapted = calibrated(rule, cohort.calibration(), config, model, learner, {"learner": learner})
    return [Arm(variant, model, adapted), Arm(variant, model, learner, adaptation=rule)]


def _reptile(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Returns Reptile beside two controls, a random start and no learning, tested in both ways."""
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
    """Trains on each feature alone (Table 6), without the prototype loss."""
    arms = []
    for name in features.expand(config.ablation.features):
        model = changed(config.classifier.model, features=(name,))
        rate = config.ablation.learning_rate
        settings = changed(config.classifier, model=model, entropy_weight=1.0, learning_rate=rate)
        arms.append(Arm(name, model, cohort.fit(f"feature_{name}", prototype_learning, settings)))
    return arms


_EXPERIMENTS: dict[str, Any] = {
    "prototypes": _prototypes,
    "reptile": _reptile,
    "maml": functools.partial(_meta_learned, "maml"),
    "features": _feature_ablation,
}


METHOD = built_in(
    run,
    defaults,
    calibrate=lda.for_linear_models(calibrated),
    measures=[META_TEST],
    padded=["meta.shots"],
)
