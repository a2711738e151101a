"""DiffHGR: an encoder trained beside a denoiser, whose reconstructions then augment the data."""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.errors import InputError, look_up
from emgjax.methods.arm import Arm, Synthesis
from emgjax.methods.classification import classification
from emgjax.methods.diffhgr.classifier import on_frozen_encoder
from emgjax.methods.diffhgr.joint import joint_training
from emgjax.methods.diffhgr.mixing import mixed_batch, specimens
from emgjax.methods.diffhgr.networks import training_cost
from emgjax.methods.supervised import changed
from emgjax.training.cohort import Cohort, Fitted, Given, Parts
from emgjax.training.stage import Stage

# Table 4: whether an arm mixes in synthetic windows, and whether it takes stage A's encoder.
ARMS = {
    "diffhgr": (True, True),
    "ae_only": (False, True),
    "diff_only": (True, False),
    "real_only": (False, False),
}


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Algorithm 1 and its ablations, each calibrated in two steps, and calibration data alone."""
    _check(cohort, config)
    model, calibrating = config.classifier.model, cohort.calibration()
    arms = []
    for name in config.arms:
        mixes, autoencoded = ARMS[name]
        joint = {"joint": cohort.fit("joint", joint_training, config)} if any(ARMS[name]) else {}
        frozen, free = (functools.partial(s, mixes) for s in (on_frozen_encoder, _end_to_end))
        if autoencoded:
            weights = cohort.fit(name, frozen, config, start=joint["joint"], **joint)
        else:
            weights = cohort.fit(name, free, _with(config, **config.end_to_end), **joint)

        tuned = calibrated(name, calibrating, config, model, weights, joint)
        made = _synthesis(cohort, config, weights, joint) if name == "diffhgr" else None
        cost = training_cost(config, cohort.layout) if joint else None
        arms += [Arm(name, model, weights, made, cost, joint), Arm(name, model, tuned, parts=joint)]
    return [*arms, Arm("calibration_only", model, _calibration_only(calibrating, config))]


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """First the encoder, then the classifier. The denoiser stays frozen."""
    mixes = variant in ARMS and ARMS[variant][0]
    frozen, free = (functools.partial(s, mixes) for s in (on_frozen_encoder, _end_to_end))
    first = _with(config, **config.calibration.encoder, learns=("encoder",))
    aligned = cohort.fit(f"{variant}_encoder", free, first, start=start, **parts)
    second = _with(config, **config.calibration.classifier)
    return cohort.fit(f"{variant}_calibration", frozen, second, start=aligned, **parts)


def _end_to_end(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    draw = functools.partial(mixed_batch, config, layout) if mixes else None
    return classification(config.classifier, layout, draw=draw)


def _calibration_only(calibrating: Cohort, config: ConfigDict) -> Fitted:
    """All weights from a random start, with the epochs of both calibration steps together."""
    first, second = config.calibration.encoder, config.calibration.classifier
    settings = changed(config.classifier, **{**first, "epochs": first.epochs + second.epochs})
    return calibrating.fit("calibration_only", classification, settings)


def _synthesis(
    cohort: Cohort, config: ConfigDict, weights: Fitted, joint: dict[str, Fitted]
) -> Synthesis:
    windows = cohort.fit("specimens", specimens, config, **joint)
    return Synthesis("diffhgr", windows, config.classifier.model, weights, joint)


def _with(config: ConfigDict, **changes: object) -> ConfigDict:
    return changed(config, classifier=changed(config.classifier, **changes))


def _check(cohort: Cohort, config: ConfigDict) -> None:
    cohort.layout.window("DiffHGR")
    for name in config.arms:
        look_up("arm", name, ARMS)
    if (name := config.classifier.model.name) != "diffhgr":
        raise InputError(f"DiffHGR has its own network. Train {name!r} with `supervised`.")
    if max(dict(config.sweep).get("synthesis.ratio") or [config.synthesis.ratio]) > 1:
        raise InputError("synthesis.ratio cannot exceed 1, as each window has one synthetic twin.")
