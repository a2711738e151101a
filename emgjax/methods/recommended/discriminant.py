"""The closed forms: a discriminant that may lean on earlier recordings, and a temperature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ops

from emgjax.data.examples import Examples
from emgjax.methods.lda import NEVER, bias_of

_INVERSE_TEMPERATURES = (0.01, 10.0, 61)  # the range that is tried, and how many


class Moments(NamedTuple):
    counts: Array  # [class]
    means: Array  # [class, feature]
    scatter: Array  # around each class's mean in its own session


def moments(values: Array, examples: Examples, used: Array) -> Moments:
    members = jax.nn.one_hot(examples.label, examples.classes) * used[:, None]
    counts = members.sum(0)
    group = _groups(examples)
    sums = ops.segment_sum(values * used[:, None], group, len(group))
    sizes = ops.segment_sum(1.0 * used, group, len(group))
    residuals = (values - (sums / jnp.maximum(sizes, 1)[:, None])[group]) * used[:, None]
    means = members.T @ values / jnp.maximum(counts, 1)[:, None]
    return Moments(counts, means, residuals.T @ residuals / jnp.maximum(counts.sum(), 1))


def shrunk_to_prior(new: Moments, old: Moments, trials: Array, settings: Any) -> Moments:
    """Shrinks the moments of a few new trials towards the earlier arrangement of the gestures.

    Each gesture's change is smoothed over the gestures that were like it, by kernel ridge
    regression, which removes a single trial's quirks. More `trials` give `old` less weight.
    """
    both = (new.counts > 0) & (old.counts > 0)
    centre, old_centre = (both @ one.means / jnp.maximum(both.sum(), 1) for one in (new, old))
    layout = (old.means - old_centre[None]) * both[:, None]
    likeness = layout @ layout.T / (jnp.sum(layout**2) / len(both) + 1e-12)
    change = (new.means - centre[None] - layout) * both[:, None]
    smoothed = likeness @ jnp.linalg.solve(likeness + settings.ridge * jnp.eye(len(both)), change)
    share = settings.old_trials / (settings.old_trials + trials)
    expected = jnp.where(both[:, None], centre[None] + layout + smoothed, new.means)
    means = new.means + share * (expected - new.means)
    return Moments(new.counts, means, new.scatter + share * (old.scatter - new.scatter))


def discriminant(fitted: Moments, shrinkage: Any) -> tuple[Array, Array]:
    """Returns kernel and bias, with equal priors and a ridge of `shrinkage` mean variances."""
    ridge = shrinkage * jnp.diag(fitted.scatter).mean() + 1e-6
    factor = jax.scipy.linalg.cho_factor(fitted.scatter + ridge * jnp.eye(len(fitted.scatter)))
    kernel = jax.scipy.linalg.cho_solve(factor, fitted.means.T)
    return kernel, bias_of(kernel, fitted.means, fitted.counts)


def held_out(examples: Examples) -> Array:
    """Returns a mask of the examples on which the temperature is fitted.

    They are the last session if there are several, or else each gesture's middle trial, or else
    the second half of its only one.
    """
    real, group, rows = examples.real, _groups(examples), jnp.arange(len(examples.label))

    def ends(values: Array) -> list[Array]:
        segments, extremes = jnp.where(real, group, len(group)), (ops.segment_min, ops.segment_max)
        return [extreme(values, segments, len(group))[group] for extreme in extremes]

    (first, last), (top, bottom) = ends(examples.trial), ends(rows)
    within = jnp.where(
        last > first, examples.trial == (first + last + 1) // 2, 2 * rows > top + bottom
    )
    latest = examples.session.max()
    return real & jnp.where(latest > 0, examples.session == latest, within)


def inverse_temperature(logits: Array, labels: Array, used: Array) -> Array:
    """Returns the factor on the logits with the least cross-entropy.

    As in Platt's scaling, targets fall a little short of 1, or a flawless trial would ask for
    infinite confidence.
    """
    present = logits > NEVER / 1e3
    used &= jnp.take_along_axis(present, labels[:, None], axis=1)[:, 0]
    smoothing = 1 / (used.sum() + 2)
    uniform = smoothing * present / present.sum(1, keepdims=True)
    targets = (1 - smoothing) * jax.nn.one_hot(labels, logits.shape[1]) + uniform

    def loss(factor: Array) -> Array:
        log_p = jax.nn.log_softmax(factor * logits)
        return -jnp.sum(targets * log_p, where=present & used[:, None])

    factors = jnp.geomspace(*_INVERSE_TEMPERATURES)
    return jnp.where(used.any(), factors[jax.lax.map(loss, factors).argmin()], 1.0)


def _groups(examples: Examples) -> Array:
    """Numbers the stretches of examples that have one class and one session."""
    changes = jnp.diff(examples.session * examples.classes + examples.label, prepend=-1) != 0
    return jnp.cumsum(changes) - 1
