"""Linear discriminant analysis on hand-made features or, for numbers, ridge regression."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.configs import lda as defaults
from emgjax.data.examples import Examples, Layout
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.engine.stage import Inputs, Stage
from emgjax.methods import regression
from emgjax.methods.arm import Arm
from emgjax.methods.method import Calibrate, built_in
from emgjax.nn.network import Weights
from emgjax.signal.features import extract

# Directions with less of the standardised variance than this hold only float32 rounding.
_RANK_TOLERANCE = 1e-5
NEVER = -1e30  # the logit of a class without examples


def run(cohort: Cohort, config: ConfigDict) -> list[Arm]:
    """Returns LDA, and its variant that calibrates on the training and new trials together."""
    if cohort.layout.regresses and config.method == "lda" and cohort.verbose:
        console.say("Note: the targets are numbers, so `lda` is ridge regression on its features.")
    pooled = cohort.calibration(with_training_trials=True)
    refitted = pooled.fit("lda_pooled", discriminant, config.lda)
    name = "ridge" if config.method == "ridge" else "lda"
    return [*arms(cohort, config.lda, name), Arm(f"{name}_pooled", config.lda.model, refitted)]


def arms(cohort: Cohort, settings: ConfigDict, variant: str = "") -> list[Arm]:
    """Returns LDA as fitted on the training trials, and on each session's calibration trials."""
    variant = variant or ("ridge" if cohort.layout.regresses else "lda")
    stages = {"lda": cohort, "lda_calibration": cohort.calibration()}
    return [
        Arm(variant, settings.model, runs.fit(name, discriminant, settings))
        for name, runs in stages.items()
    ]


def calibrated(
    variant: str, cohort: Cohort, config: ConfigDict, model: Any, start: Given, parts: Parts
) -> Fitted:
    """Refits on the new trials alone, which across days tends to beat pooling."""
    shrinkage = config.lda.shrinkage if "lda" in config else 1.0  # which is nearest-centroid
    settings = ConfigDict({"model": model, "shrinkage": shrinkage})
    return cohort.fit("lda_calibration", discriminant, settings)


def for_linear_models(otherwise: Calibrate) -> Calibrate:
    """Refits a method's linear arms in closed form, and leaves the others to `otherwise`."""

    def calibrate(variant: str, runs: Cohort, config: ConfigDict, model: Any, *rest: Any) -> Fitted:
        chosen = calibrated if model["name"] == "linear" else otherwise
        return chosen(variant, runs, config, model, *rest)

    return calibrate


def discriminant(settings: ConfigDict, layout: Layout) -> Stage:
    if settings.model.name != "linear":
        raise InputError(f"LDA cannot fit {settings.model.name!r}. Use the method `supervised`.")

    def ridge(inputs: Inputs, key: Array) -> Weights:
        train, stats = inputs.train, regression.target_statistics(inputs.train)
        given = features_of(settings.model, train), regression.standardised(train.values, stats)
        kernel, bias = regression.ridge(*given, settings.shrinkage)
        return {"params": {"head.kernel": kernel, "head.bias": bias}, "stats": stats}

    def solve(features: Array, train: Examples) -> tuple[Array, Array]:
        membership = jax.nn.one_hot(train.label, layout.classes) * train.real[:, None]
        return linear_discriminant(features, membership, settings.shrinkage)

    return Stage(ridge) if layout.regresses else linear_stage(settings.model, solve)


def linear_stage(model: ConfigDict, solve: Callable[[Array, Examples], Any]) -> Stage:
    """Returns the stage in which `solve(features, examples)` gives `linear` its kernel and bias."""

    def init(inputs: Inputs, key: Array) -> Weights:
        kernel, bias = solve(features_of(model, inputs.train), inputs.train)
        return {"params": {"head.kernel": kernel, "head.bias": bias}, "stats": {}}

    return Stage(init)


def features_of(model: ConfigDict, examples: Examples) -> Array:
    return examples.map(lambda batch: extract(model.features, batch.x, batch.mask))


def linear_discriminant(
    x: Float[Array, "n d"], membership: Float[Array, "n classes"], shrinkage: Any = 0.0
) -> tuple[Float[Array, "d classes"], Float[Array, " classes"]]:
    """Returns kernel and bias of x S^-1 m_k - m_k S^-1 m_k / 2 + log p_k, with S pooled.

    Rows of `membership` are one-hot, or zero to leave an example out. `shrinkage` pulls S towards
    its diagonal. Constant and collinear features are ignored, and an absent class never wins.
    """
    counts, used = membership.sum(0), membership.sum(1)
    centre = used @ x / counts.sum()
    centred = x - centre[None]
    means = membership.T @ centred / jnp.maximum(counts, 1)[:, None]
    residuals = (centred - membership @ means) * used[:, None]
    freedom = jnp.maximum(counts.sum() - jnp.sum(counts > 0), 1)
    spread = jnp.sqrt(jnp.sum(residuals**2, axis=0) / freedom)
    scale = jnp.where(spread > 1e-5 * jnp.abs(centre), 1 / spread, 0.0)
    standardised = residuals * scale[None]
    correlation = standardised.T @ standardised / freedom
    values, vectors = jnp.linalg.eigh(correlation)
    values = (1 - shrinkage) * values + shrinkage
    inverse = jnp.where(values > _RANK_TOLERANCE, 1 / values, 0.0)
    whitening = scale[:, None] * vectors
    kernel = (whitening * inverse[None]) @ (means @ whitening).T
    return kernel, bias_of(kernel, means, counts, jnp.log(counts / counts.sum()), centre @ kernel)


def bias_of(kernel: Array, means: Array, counts: Array, prior: Any = 0, offset: Any = 0) -> Array:
    """Returns a discriminant's bias, log p_k - m_k S^-1 m_k / 2, from its kernel S^-1 m_k.

    `prior` is log p_k. Where the features were centred, `offset` is their centre times the kernel.
    """
    return jnp.where(counts > 0, prior - jnp.sum(means.T * kernel, axis=0) / 2 - offset, NEVER)


METHOD = built_in(run, defaults, calibrate=calibrated, regresses=True)
RIDGE = dataclasses.replace(
    METHOD, summary="Ridge regression on Hudgins' features: `lda` for numbers."
)
