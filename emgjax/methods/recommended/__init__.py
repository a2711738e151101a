"""What we would put in a prosthesis: a discriminant and small networks on log powers."""

from typing import Any

from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax._base.keywords import first_line
from emgjax.configs import recommended as defaults
from emgjax.configs.overrides import changed
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.methods import adapting, lda
from emgjax.methods.adaptable import MEMORY
from emgjax.methods.arm import Arm
from emgjax.methods.method import Method
from emgjax.methods.recommended import stages
from emgjax.nn import backbones


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """The control `calibration_only` keeps the features, and nothing else of the training."""
    if config.model.name != "log_power":
        raise InputError(
            f"This recipe has its own network. Train {config.model.name!r} with `supervised`."
        )
    weights = cohort.fit("recommended", stages.training, config)
    parts, model, calibrating = {}, config.model, cohort.calibration()
    if _by_memory(config, cohort):
        parts = {MEMORY: adapting.memory("recommended", cohort, config, model, weights)}
    tuned = calibrated("recommended", calibrating, config, model, weights, parts)
    tuned_model = ConfigDict(backbones.with_placement(model)) if parts else model
    alone = calibrated(
        "calibration_only", calibrating, _with_old_trials(config, 0.0), model, weights, {}
    )
    arms = [
        Arm("recommended", model, weights, parts=parts),
        Arm("recommended", tuned_model, tuned),
        Arm("calibration_only", model, alone),
    ]
    return arms + (lda.arms(cohort, config.lda) if config.with_lda else [])


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    if MEMORY in parts:
        return adapting.labelled(variant, cohort, model, start, parts[MEMORY])
    if config.calibration.old_trials == defaults.BY_MEMORY:
        config = _with_old_trials(config, defaults.OLD_TRIALS)
    return cohort.fit(f"{variant}_calibration", stages.calibration, config, start=start)


def _by_memory(config: ConfigDict, cohort: Cohort) -> bool:
    return config.calibration.old_trials == defaults.BY_MEMORY and bool(cohort.layout.samples)


def _with_old_trials(config: ConfigDict, trials: float) -> ConfigDict:
    return changed(config, calibration=changed(config.calibration, old_trials=trials))


METHOD = Method(
    run,
    summary=first_line(defaults),
    config=defaults.get_config,
    calibrate=lda.for_linear_models(calibrated),
)
