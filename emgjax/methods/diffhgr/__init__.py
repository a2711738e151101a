"""DiffHGR: an encoder trained beside a denoiser, whose reconstructions then augment the data."""

import functools
from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, look_up
from emgjax._base.keywords import first_line
from emgjax.configs import diffhgr as defaults
from emgjax.configs.overrides import changed
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.arm import Arm, Compared, Synthesis
from emgjax.methods.classification import classification
from emgjax.methods.diffhgr import baselines
from emgjax.methods.diffhgr.classifier import on_frozen_encoder
from emgjax.methods.diffhgr.joint import joint_training
from emgjax.methods.diffhgr.mixing import mixed_batch, windows_for_report
from emgjax.methods.diffhgr.networks import DENOISERS, encoder_of, training_cost
from emgjax.methods.diffhgr.sampler import standalone_sampler
from emgjax.methods.method import Method
from emgjax.methods.quality import QUALITY

# Table 4: whether an arm mixes in synthetic windows, and whether it takes stage A's encoder.
ARMS = {
    "diffhgr": (True, True),
    "ae_only": (False, True),
    "diff_only": (True, False),
    "real_only": (False, False),
}


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Algorithm 1 and its ablations, then the baselines, and calibration data alone."""
    _check(cohort, config)
    model, calibrating = config.classifier.model, cohort.calibration()
    arms = []
    for name in filter(ARMS.__contains__, config.arms):
        weights, joint = _trained(name, cohort, config)
        tuned = calibrated(name, calibrating, config, model, weights, joint)
        made = _synthesis(cohort, config, weights, joint) if name == "diffhgr" else None
        cost = training_cost(config, cohort.layout) if joint else None
        arms += [Arm(name, model, weights, made, joint, cost), Arm(name, model, tuned, parts=joint)]
    judge = next((arm for arm in arms if arm.variant == "diffhgr"), None)
    for name in filter(baselines.BASELINES.__contains__, config.arms):
        arms += baselines.BASELINES[name](cohort, config, judge)
    return [*arms, Arm("calibration_only", model, _calibration_only(calibrating, config))]


def _trained(name: str, cohort: Cohort, config: ConfigDict) -> tuple[Fitted, dict[str, Fitted]]:
    """Every arm's encoder gets stage A's number of updates, and then stage C's classifier.

    With `end_to_end.epochs`, an arm without the autoencoder is one stage of that length instead.
    """
    mixes, autoencoded = ARMS[name]
    frozen, free = (functools.partial(s, mixes) for s in (on_frozen_encoder, _end_to_end))
    own_length = config.end_to_end.epochs
    stage_a = {}
    if mixes or autoencoded or (config.joint.patience and not own_length):
        stage_a["joint"] = cohort.fit("joint", joint_training, config)
    joint = stage_a if mixes or autoencoded else {}
    if autoencoded:
        start = joint["joint"]
    elif own_length:
        return cohort.fit(name, free, _with(config, **config.end_to_end), **joint), joint
    else:
        length = {key: config.joint[key] for key in ("epochs", "passes", "batch_size")}
        steps = config.end_to_end.steps_per_epoch or config.joint.steps_per_epoch
        settings = _with(config, **{**config.end_to_end, **length, "steps_per_epoch": steps})
        stage = functools.partial(_in_place_of_stage_a, mixes)
        start = cohort.fit(f"{name}_pretraining", stage, settings, **stage_a)
    return cohort.fit(name, frozen, config, start=start, **joint), joint


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """First the encoder, then the classifier. The denoiser stays frozen."""
    if variant in baselines.VARIANTS:
        return baselines.calibrated(variant, cohort, config, start)
    mixes = variant in ARMS and ARMS[variant][0]
    frozen, free = (functools.partial(s, mixes) for s in (on_frozen_encoder, _end_to_end))
    first = _with(config, **config.calibration.encoder, learns=("encoder",))
    aligned = cohort.fit(f"{variant}_encoder", free, first, start=start, **parts)
    second = _with(config, **config.calibration.classifier)
    return cohort.fit(f"{variant}_calibration", frozen, second, start=aligned, **parts)


def _end_to_end(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    draw = functools.partial(mixed_batch, config, layout) if mixes else None
    return classification(config.classifier, layout, draw=draw)


def _in_place_of_stage_a(mixes: bool, config: ConfigDict, layout: Layout) -> Stage:
    """Stops when the given stage A did, and keeps the encoder alone."""
    inner: Any = _end_to_end(mixes, config, layout)

    def review(state: Any, inputs: Inputs) -> tuple[Any, Metrics]:
        (trained, metrics), epochs = inner.review(state[0], inputs), state[1] + 1
        if config.joint.patience:
            metrics["stop"] = epochs >= inputs.given["joint"]["epochs"]
        return (trained, epochs), metrics

    def step(state: Any, *arguments: Any) -> tuple[Any, Metrics]:
        trained, metrics = inner.step(state[0], *arguments)
        return (trained, state[1]), metrics

    def result(state: Any) -> dict[str, Any]:
        return {"params": encoder_of(inner.result(state[0])["params"])}

    return Stage(lambda *given: (inner.init(*given), 0), step, inner.schedule, review, result)


def _calibration_only(calibrating: Cohort, config: ConfigDict) -> Fitted:
    """All weights from a random start, with the epochs of both calibration steps together."""
    first, second = config.calibration.encoder, config.calibration.classifier
    settings = changed(config.classifier, **{**first, "epochs": first.epochs + second.epochs})
    return calibrating.fit("calibration_only", classification, settings)


def _synthesis(
    cohort: Cohort, config: ConfigDict, weights: Fitted, joint: dict[str, Fitted]
) -> Synthesis:
    # Workdirs store a stage under its name, which also seeds it. So this one stays.
    windows = cohort.fit("specimens", windows_for_report, config, **joint)
    return Synthesis(joint, "diffhgr", Compared(windows, config.classifier.model, weights))


def _with(config: ConfigDict, **changes: object) -> ConfigDict:
    return changed(config, classifier=changed(config.classifier, **changes))


def _check(cohort: Cohort, config: ConfigDict) -> None:
    cohort.layout.window("DiffHGR")
    for name in config.arms:
        look_up("arm", name, {**ARMS, **baselines.BASELINES})
    look_up("joint.denoiser", config.joint.denoiser, dict.fromkeys(DENOISERS))
    if (name := config.classifier.model.name) != "diffhgr":
        raise InputError(f"DiffHGR has its own network. Train {name!r} with `supervised`.")
    if max(dict(config.sweep).get("synthesis.ratio") or [config.synthesis.ratio]) > 1:
        raise InputError(
            "synthesis.ratio cannot exceed 1, as each window yields one synthetic one."
        )


METHOD = Method(
    run,
    summary=first_line(defaults),
    config=defaults.get_config,
    calibrate=calibrated,
    sampler=standalone_sampler,
    measures=[QUALITY],
    published=defaults.PUBLISHED,
)
