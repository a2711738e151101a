"""DiffHGR: an encoder trained beside a denoiser, whose reconstructions then augment the data."""

from functools import partial
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, look_up
from emgjax.configs import diffhgr as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.methods.arm import Arm, Compared, Synthesis
from emgjax.methods.classification import classification
from emgjax.methods.diffhgr import baselines, synthesis
from emgjax.methods.diffhgr.classifier import encoder_pretraining, end_to_end, on_frozen_encoder
from emgjax.methods.diffhgr.joint import joint_training
from emgjax.methods.diffhgr.networks import DENOISERS, training_cost
from emgjax.methods.method import built_in, require_network
from emgjax.methods.quality import QUALITY

# Table 4: whether a variant mixes in synthetic windows, and whether it takes stage A's encoder.
VARIANTS = {
    "diffhgr": (True, True),
    "ae_only": (False, True),
    "diff_only": (True, False),
    "real_only": (False, False),
}


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Runs Algorithm 1 and its ablations, then the baselines, and calibration data alone."""
    _check(cohort, config)
    model, calibrating = config.classifier.model, cohort.calibration()
    arms, made = [], {}
    for name in filter(VARIANTS.__contains__, config.arms):
        weights, joint = _trained(name, cohort, config)
        tuned = calibrated(name, calibrating, config, model, weights, joint)
        if name == "diffhgr":
            stage = partial(synthesis.set_for_report, synthesis.of_rows)
            windows = cohort.fit("specimens", stage, config, **joint)
            made[name] = Synthesis(joint, name, Compared(windows, model, weights))
        cost = training_cost(config, cohort.layout) if joint else None
        arms.append(Arm(name, model, weights, made.get(name), joint, cost))
        arms.append(Arm(name, model, tuned, parts=joint))
    main = next((arm for arm in arms if arm.variant == "diffhgr"), None)
    for name in filter(baselines.NAMES.__contains__, config.arms):
        arms += baselines.arms(name, cohort, config, main)
    # The control trains all weights from a random start, as long as both steps of calibration.
    alone = changed(config.classifier, **baselines.both_steps(config))
    control = calibrating.fit("calibration_only", classification, alone)
    return [*arms, Arm("calibration_only", model, control)]


def _trained(name: str, cohort: Cohort, config: ConfigDict) -> tuple[Fitted, dict[str, Fitted]]:
    """Returns a variant's classifier and, if it uses stage A, that stage as `joint`.

    Every variant's encoder gets stage A's number of updates, and then stage C's classifier. With
    `end_to_end.epochs`, a variant without the autoencoder is one stage of that length instead.
    """
    (mixes, autoencoded), own = VARIANTS[name], config.end_to_end
    stage_a = {}
    if mixes or autoencoded or (config.joint.patience and not own.epochs):
        stage_a["joint"] = cohort.fit("joint", joint_training, config)
    joint = stage_a if mixes or autoencoded else {}
    if autoencoded:
        start = joint["joint"]
    elif own.epochs:
        return cohort.fit(name, partial(end_to_end, mixes), _with(config, **own), **joint), joint
    else:
        length = {key: config.joint[key] for key in ("epochs", "passes", "batch_size")}
        length["steps_per_epoch"] = own.steps_per_epoch or config.joint.steps_per_epoch
        stage, settings = partial(encoder_pretraining, mixes), _with(config, **{**own, **length})
        start = cohort.fit(f"{name}_pretraining", stage, settings, **stage_a)
    return cohort.fit(name, partial(on_frozen_encoder, mixes), config, start=start, **joint), joint


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """Fine-tunes first the encoder, and then the classifier. The denoiser stays frozen."""
    if variant in baselines.VARIANTS:
        return baselines.calibrated(variant, cohort, config, start)
    mixes = variant in VARIANTS and VARIANTS[variant][0]
    free, frozen = partial(end_to_end, mixes), partial(on_frozen_encoder, mixes)
    first = _with(config, **config.calibration.encoder, learns=("encoder",))
    aligned = cohort.fit(f"{variant}_encoder", free, first, start=start, **parts)
    second = _with(config, **config.calibration.classifier)
    return cohort.fit(f"{variant}_calibration", frozen, second, start=aligned, **parts)


def _with(config: ConfigDict, **changes: object) -> ConfigDict:
    return changed(config, classifier=changed(config.classifier, **changes))


def _check(cohort: Cohort, config: ConfigDict) -> None:
    cohort.layout.window("DiffHGR")
    for name in config.arms:
        look_up("arm", name, dict.fromkeys([*VARIANTS, *baselines.NAMES]))
    look_up("joint.denoiser", config.joint.denoiser, dict.fromkeys(DENOISERS))
    require_network("DiffHGR", config.classifier.model, "diffhgr")
    if max(dict(config.sweep).get("synthesis.ratio") or [config.synthesis.ratio]) > 1:
        raise InputError(
            "synthesis.ratio cannot exceed 1, as each window yields one synthetic one."
        )


METHOD = built_in(
    run, defaults, calibrate=calibrated, sampler=synthesis.sampler, measures=[QUALITY]
)
