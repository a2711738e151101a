"""What the stages share where targets are numbers. A missing value is NaN, and counts nowhere."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from emgjax.data.examples import Examples
from emgjax.engine.stage import Metrics
from emgjax.nn.network import TARGETS, ClassifierNetwork, Weights


def target_statistics(train: Examples, earlier: Any = None) -> dict[str, Array]:
    """Returns the `stats` of a `RegressorNetwork`. `earlier` ones only widen in range."""
    values = train.values
    low, high = jnp.nanmin(values, 0), jnp.nanmax(values, 0)
    if earlier:
        low, high = jnp.fmin(low, earlier[TARGETS[2]]), jnp.fmax(high, earlier[TARGETS[3]])
        centre, spread = (earlier[name] for name in TARGETS[:2])
    else:
        centre = jnp.nanmean(values, 0)
        spread = jnp.where(high > low, jnp.nanstd(values, 0), 1)
    return dict(zip(TARGETS, map(jnp.nan_to_num, (centre, spread, low, high)), strict=True))


def standardised(values: Array, stats: Any) -> Array:
    return (values - stats[TARGETS[0]][None]) / stats[TARGETS[1]][None]


def squared_errors(outputs: Array, targets: Array) -> Array:
    """Returns the mean over the last axis, in which a missing target's error is 0."""
    return jnp.mean(jnp.where(jnp.isnan(targets), 0, outputs - jnp.nan_to_num(targets)) ** 2, -1)


def validation_scores(network: ClassifierNetwork, weights: Weights, examples: Examples) -> Metrics:
    """Returns the mean squared error of the standardised targets."""
    values = examples.map(lambda batch: network.logits(weights, batch.x, batch.mask))
    errors = squared_errors(*(standardised(x, weights["stats"]) for x in (values, examples.values)))
    return {"validation_loss": errors.sum() / jnp.maximum(examples.count, 1)}


def ridge(
    x: Float[Array, "n d"], y: Float[Array, "n targets"], penalty: Any
) -> tuple[Float[Array, "d targets"], Float[Array, " targets"]]:
    """Returns the kernel and bias that minimise `mean (x w + b - y)^2 + penalty |w|^2`.

    Each target has its own rows, on which the features are standardised for the penalty.
    """

    def of_target(y: Array) -> tuple[Array, Array]:
        share = ~jnp.isnan(y) / jnp.maximum(jnp.sum(~jnp.isnan(y)), 1)
        centre, y = share @ x, jnp.nan_to_num(y)
        centred = (x - centre[None]) * jnp.sqrt(share)[:, None]
        spread = jnp.linalg.norm(centred, axis=0)
        scale = jnp.where(spread > 1e-5 * jnp.abs(centre), 1 / spread, 0.0)
        z = centred * scale[None]
        gram = z.T @ z + jnp.maximum(penalty, 1e-5) * jnp.eye(len(scale))
        kernel = scale * jnp.linalg.solve(gram, z.T @ (jnp.sqrt(share) * (y - share @ y)))
        return kernel, share @ y - centre @ kernel

    kernels, bias = jax.lax.map(of_target, y.T)
    return kernels.T, bias
