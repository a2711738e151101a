"""Any backbone with any augmentation, fine-tuned where the task has calibration trials."""

import functools
from collections.abc import Callable
from typing import Any

from jax import Array
from ml_collections import ConfigDict

from emgjax._base.keywords import defaults_of, first_line
from emgjax.configs import rtcan, supervised
from emgjax.engine.cohort import Builder, Cohort, Fitted
from emgjax.engine.stored_windows import StoredWindows
from emgjax.methods import finetuning, lda
from emgjax.methods.arm import Arm
from emgjax.methods.classification import classification
from emgjax.methods.method import Method, built_in

_CONTROL = "cross_entropy"


def run(cohort: Cohort, config: ConfigDict, stage: Builder = classification) -> list[Arm]:
    """Trains the classifier, and a control for synthetic windows, a loss and calibration."""
    common = cohort, config.classifier, config.calibration
    mixed_in: dict[str, Any] = {}
    if config.synthetic:
        mixed_in["synthetic"] = StoredWindows(config.synthetic, cohort)
    arms = finetuning.trained(config.method, *common, stage, **mixed_in)
    if mixed_in:
        arms += finetuning.trained("no_augmentation", *common, stage)
    if stage is not classification:
        arms += finetuning.trained(_CONTROL, *common, classification, **mixed_in)
    arms.append(finetuning.calibration_only(*common, stage))
    return arms + (lda.arms(cohort, config.lda) if config.with_lda else [])


def method_with_loss(loss: Callable[..., Array]) -> Method:
    """Returns the method `supervised` under another loss, beside the control `cross_entropy`.

    Args:
        loss: `(logits, target, **settings) -> [batch]` or a scalar. Both arrays are
            `[batch, classes]`, and the rows of `target` sum to 1. If it names the keyword
            `embeddings`, it gets what the head saw. Its other keywords' defaults become the
            settings `classifier.loss`.

    Example:
        >>> def smoothed(logits, target, *, alpha=0.1):
        ...     return optax.softmax_cross_entropy(logits, optax.smooth_labels(target, alpha))
        >>> plugins.add_method("smoothed", plugins.method_with_loss(smoothed))
        >>> emgjax.load_config("smoothed:demo:cpu").classifier.loss.alpha
        0.1
    """
    stage = functools.partial(classification, loss=loss)

    def get_config(task: str, budget: str) -> ConfigDict:
        config = supervised.get_config(task, budget)
        config.classifier.loss = defaults_of(loss, without=["embeddings"])
        return config

    def calibrated(variant: str, *given: Any) -> Fitted:
        own = classification if variant == _CONTROL else stage
        return finetuning.calibrated(variant, *given, stage=own)  # type: ignore[misc]

    return Method(
        functools.partial(run, stage=stage),
        summary=first_line(loss),
        config=get_config,
        calibrate=lda.for_linear_models(calibrated),
    )


METHOD = built_in(
    run, supervised, calibrate=lda.for_linear_models(finetuning.calibrated), regresses=True
)
# The paper is a backbone and a recipe.
RTCAN = built_in(run, rtcan, calibrate=METHOD.calibrate, regresses=True)
