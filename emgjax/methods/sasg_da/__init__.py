"""SASG-DA: diffusion augmentation, guided towards sparse regions of an encoder's feature space."""

import functools
from typing import cast

from ml_collections import ConfigDict

from emgjax._base.errors import InputError, look_up
from emgjax.configs import sasg_da as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted
from emgjax.methods import finetuning, lda
from emgjax.methods.arm import Arm, Compared, Synthesis
from emgjax.methods.classification import classification
from emgjax.methods.finetuning import calibration_only, trained
from emgjax.methods.method import built_in
from emgjax.methods.quality import QUALITY
from emgjax.methods.sasg_da import eeg_models, synthesis
from emgjax.methods.sasg_da.distillation import distillation
from emgjax.methods.sasg_da.generator import guided_denoising, noised_classification
from emgjax.methods.sasg_da.semantics import class_gaussians
from emgjax.methods.sasg_da.simpsi import preserving_classification
from emgjax.methods.sasg_da.synthesis import RECIPES
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.diffusion.samplers import SAMPLERS


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Trains each backbone on each generated set, classical augmentation and control."""
    _check(cohort, config)
    # As many updates as the same epochs over the real and the generated windows together.
    longer, base = 1 + config.sampling.ratio, config.classifier
    more = {"passes": base.passes * longer, "steps_per_epoch": round(base.steps_per_epoch * longer)}
    train = functools.partial(trained, cohort=cohort, calibration=config.calibration)
    sets = {name: _generate(name, cohort, config) for name in config.arms if name in RECIPES}
    networks = {"": config.classifier.model}
    networks |= {f"@{name}": _backbone(name, config) for name in config.backbones}
    arms = []
    for suffix, model in networks.items():
        plain, long = changed(base, model=model), changed(base, model=model, **more)
        for name in config.arms:
            variant = f"{config.method if name == 'sass' else name}{suffix}"
            if name in sets:
                windows = cast(Compared, sets[name].compared).windows
                first, calibrated = train(variant, settings=long, synthetic=windows)
                arms += [first._replace(synthesis=None if suffix else sets[name]), calibrated]
            elif name == "simpsi":
                arms += _simpsi(variant, cohort, config, long)
            elif name != "none":
                chosen = changed(augmentations.section([name]), **plain.augment)
                share = (name == "rim" and config.rim_share) or plain.augment_share
                arms += train(variant, settings=changed(long, augment=chosen, augment_share=share))
        arms += train(f"no_augmentation{suffix}", settings=plain)
        arms += train(f"no_augmentation_long{suffix}", settings=long)
    return [*arms, calibration_only(cohort, config.classifier, config.calibration)]


def _backbone(name: str, config: ConfigDict) -> ConfigDict:
    model = backbones.section(name)
    is_resized = config.backbone_width and "width" in model
    return changed(model, width=config.backbone_width) if is_resized else model


def _simpsi(variant: str, cohort: Cohort, config: ConfigDict, settings: ConfigDict) -> list[Arm]:
    """Trains under SimPSI which, like the generated sets, takes no part in calibration."""
    model, settings = settings.model, changed(settings, simpsi=config.simpsi)
    weights = cohort.fit(variant, preserving_classification, settings)
    tuned = finetuning.calibrated(variant, cohort.calibration(), config, model, weights, {})
    return [Arm(variant, model, one) for one in (weights, tuned)]


def _generator(kind: str, cohort: Cohort, config: ConfigDict, **given: Fitted) -> dict[str, Fitted]:
    build, parts = guided_denoising, {}
    if kind == "sse_ldm":
        parts["autoencoder"] = cohort.fit("autoencoder", eeg_models.autoencoding, config)
    if kind in eeg_models.KINDS:
        build, given = eeg_models.noise_prediction, parts
    stage = functools.partial(build, kind)
    return parts | {"generator": cohort.fit(f"generator_{kind}", stage, config, **given)}


def _generate(name: str, cohort: Cohort, config: ConfigDict) -> Synthesis:
    """Runs the stages of a recipe. Those that recipes share have one name, and train once."""
    recipe = RECIPES[name]
    encoder = cohort.fit("encoder", classification, config.encoder)
    parts = {"semantics": cohort.fit("semantics", class_gaussians, config, encoder=encoder)}
    parts |= _generator(recipe.generator, cohort, config, encoder=encoder, **parts)
    if recipe.guidance == "classifier":
        parts["guide"] = cohort.fit("noised_classifier", noised_classification, config)
    drawing, kind = functools.partial(synthesis.conditioning, recipe.conditions), recipe.conditions
    conditions = cohort.fit(f"conditions_{kind}", drawing, config, semantics=parts["semantics"])
    if recipe.distilled:
        student = cohort.fit("student", distillation, config, conditions=conditions, **parts)
        parts["generator"] = student
    sampling = functools.partial(synthesis.sampling, recipe)
    windows = cohort.fit(f"windows_{name}", sampling, config, conditions=conditions, **parts)
    return Synthesis(parts, name, Compared(windows, config.encoder.model, encoder))


def _check(cohort: Cohort, config: ConfigDict) -> None:
    """Finds a mistake in a late stage's settings before the early stages have cost hours."""
    cohort.layout.window("SASG-DA")
    known = dict.fromkeys(["none", "simpsi", *RECIPES, *augmentations.AUGMENTATIONS])
    for name in config.arms:
        look_up("arm", name, known)
    look_up("sampler", config.sampling.sampler, SAMPLERS)
    synthesis.shortcuts(config)
    for name in config.backbones:
        backbones.BACKBONES.find(name)
    if config.encoder.model.name == "linear":
        raise InputError("SASG-DA needs learned features. Choose another encoder.model.")


METHOD = built_in(
    run,
    defaults,
    calibrate=lda.for_linear_models(finetuning.calibrated),
    sampler=synthesis.sampler_of,
    measures=[QUALITY],
    in_turn=["sampling.ratio"],
)
