"""What we would put in a prosthesis: a discriminant and small networks on log powers."""

from typing import Any

from ml_collections import ConfigDict

from emgjax.configs import recommended as defaults
from emgjax.configs.overrides import changed
from emgjax.errors import InputError
from emgjax.keywords import first_line
from emgjax.methods import lda
from emgjax.methods.arm import Arm
from emgjax.methods.method import Method
from emgjax.methods.recommended import stages
from emgjax.training.cohort import Cohort, Fitted, Given, Parts


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """The control `calibration_only` keeps the features, and nothing else of the training."""
    if config.model.name != "log_power":
        raise InputError(
            f"This recipe has its own network. Train {config.model.name!r} with `supervised`."
        )
    weights = cohort.fit("recommended", stages.training, config)
    alone = changed(config, calibration=changed(config.calibration, old_trials=0.0))
    arms = [Arm("recommended", config.model, weights)]
    for variant, settings in {"recommended": config, "calibration_only": alone}.items():
        tuned = calibrated(variant, cohort.calibration(), settings, config.model, weights, {})
        arms.append(Arm(variant, config.model, tuned))
    return arms + (lda.arms(cohort, config.lda) if config.with_lda else [])


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    return cohort.fit(f"{variant}_calibration", stages.calibration, config, start=start)


METHOD = Method(
    run,
    summary=first_line(defaults),
    config=defaults.get_config,
    calibrate=lda.for_linear_models(calibrated),
)
