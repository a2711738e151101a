"""The training step that the methods share: gradient descent on one network, or on a GAN's two.

A checkpoint stores a state's arrays by position, so their order in a `Learner` and in its `extra`
must stay as it is.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn.network import Weights


class Loss(NamedTuple):
    """A loss, with the batch statistics that its forward pass updated and any further metrics."""

    value: Array
    stats: Mapping[str, Array] = {}
    metrics: Mapping[str, Array] = {}


Gradient = tuple[dict[str, Array], Loss]


class Learner(NamedTuple):
    """A network's weights, the state of its optimiser, and whatever else its stage keeps."""

    weights: Weights
    optimizer: Any
    extra: Any = None

    @classmethod
    def of(cls, weights: Weights, rule: optax.GradientTransformation) -> "Learner":
        return cls(weights, rule.init(weights["params"]))

    @property
    def params(self) -> dict[str, Array]:
        return self.weights["params"]

    def having(self, params: Any) -> Weights:
        return {**self.weights, "params": params}

    def updated(self, rule: optax.GradientTransformation, grads: Any, stats: Any) -> "Learner":
        """Takes one step of the optimiser, for those parameters that have a gradient."""
        params = {path: self.params[path] for path in grads}
        updates, optimizer = rule.update(grads, self.optimizer, params)
        learned: Any = optax.apply_updates(params, updates)
        weights = {"params": self.params | learned, "stats": self.weights["stats"] | stats}
        return Learner(weights, optimizer, self.extra)


def differentiated(loss: Callable[..., Loss]) -> Callable[..., Gradient]:
    """Makes `loss(learner, *arguments)` also return its gradient by the learner's parameters."""

    def gradient(learner: Learner, *arguments: Any) -> Gradient:
        def value(params: Any) -> tuple[Array, Loss]:
            result = loss(learner._replace(weights=learner.having(params)), *arguments)
            return result.value, result

        return jax.grad(value, has_aux=True)(learner.params)

    return gradient


def epochs_of(settings: ConfigDict, count: int) -> Schedule:
    """An epoch is `steps_per_epoch` steps or, where that is 0, `passes` over `count` examples."""
    steps = settings.steps_per_epoch or math.ceil(settings.passes * count / settings.batch_size)
    return Schedule(settings.epochs, max(steps, 1))


def descent(
    settings: ConfigDict,
    start: Callable[[Inputs, Array], tuple[Weights, Any]],
    gradient: Callable[[Learner, Inputs, Array, Array], Gradient],
    learns: Collection[str] = (),
    **changes: Any,
) -> Stage:
    """Returns a stage that follows a gradient, with the optimiser and the epochs of `settings`.

    Its state is a `Learner`, whose first weights and `extra` come from `start(inputs, key)`, and
    its result is the last weights. If `learns` names parameters, the others are frozen.
    `changes` replace fields of the `Stage`.
    """

    def learned(tree: dict[str, Array]) -> dict[str, Array]:
        return {path: tree[path] for path in learns or tree}

    def init(inputs: Inputs, key: Array) -> Learner:
        weights, extra = start(inputs, key)
        rule = optimizer_of(settings, inputs.schedule.steps)
        return Learner(weights, rule.init(learned(weights["params"])), extra)

    def step(state: Learner, inputs: Inputs, step: Array, key: Array) -> tuple[Learner, Metrics]:
        grads, loss = gradient(state, inputs, step, key)
        rule = optimizer_of(settings, inputs.schedule.steps)
        return state.updated(rule, learned(grads), loss.stats), {"loss": loss.value, **loss.metrics}

    stage = Stage(init, step, lambda n: epochs_of(settings, n), result=lambda state: state.weights)
    return dataclasses.replace(stage, **changes)


Gan = tuple[Learner, Learner]  # the generator and the discriminator


def adversarial_step(
    state: Gan,
    rule: optax.GradientTransformation,
    generate: Callable[[Weights], tuple[Array, Any]],
    discriminate: Callable[[Weights, Array], tuple[Array, Any]],
    *,
    penalty: Callable[[Array], Any] = lambda fake: 0.0,
    alternating: bool = False,
) -> tuple[Gan, Array, Metrics]:
    """Updates a GAN by the non-saturating loss. Also returns the fake batch and both losses.

    `generate(weights)` gives that batch, and `discriminate(weights, fake)` the logits of the real
    batch and then of the fake one. Both also give their batch statistics. Real and fake must go
    through in one batch, since normalising each apart would hide a wrong mean or scale.
    `penalty(fake)` adds to the generator's loss. If `alternating`, the generator meets the
    discriminator after that one's update.
    """
    generator, discriminator = state

    def losses(params: Any, fake: Array) -> tuple[tuple[Array, Array], Any]:
        logits, stats = discriminate(discriminator.having(params), fake)
        of_real, of_fake = jnp.split(logits, 2)
        discriminator_loss = jnp.mean(jax.nn.softplus(-of_real) + jax.nn.softplus(of_fake))
        return (discriminator_loss, jax.nn.softplus(-of_fake).mean() + penalty(fake)), stats

    fake, to_generator, generator_stats = jax.vjp(
        lambda params: generate(generator.having(params)), generator.params, has_aux=True
    )
    if alternating:

        def first(params: Any) -> tuple[Array, Any]:
            both, stats = losses(params, fake)
            return both[0], (both, stats)

        grads, (both, stats) = jax.grad(first, has_aux=True)(discriminator.params)
        discriminator = discriminator.updated(rule, grads, stats)
        by_fake = jax.grad(lambda fake: losses(discriminator.params, fake)[0][1])(fake)
    else:  # one forward pass serves both gradients
        both, pull_back, stats = jax.vjp(losses, discriminator.params, fake, has_aux=True)
        discriminator = discriminator.updated(rule, pull_back((1.0, 0.0))[0], stats)
        by_fake = pull_back((0.0, 1.0))[1]
    generator = generator.updated(rule, to_generator(by_fake)[0], generator_stats)
    metrics = {"discriminator_loss": both[0], "generator_loss": both[1]}
    return (generator, discriminator), fake, metrics
