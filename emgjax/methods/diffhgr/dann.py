"""The baseline DANN (Ganin et al., 2016): features that do not give away their session."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Stage
from emgjax.methods.descent import Learner, epochs_of
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn import backbones
from emgjax.nn.augment import augmentations
from emgjax.nn.network import Network

_HIDDEN = 100


class Adversary(nnx.Module):
    def __init__(self, features: int, *, rngs: nnx.Rngs) -> None:
        self.hidden = nnx.Linear(features, _HIDDEN, rngs=rngs)
        self.head = nnx.Linear(_HIDDEN, 1, rngs=rngs)

    def __call__(self, features: Array) -> Array:
        """Returns the logit that the features are from the new session."""
        return self.head(jax.nn.relu(self.hidden(features)))[:, 0]


def reversed_gradient(x: Array, weight: Any) -> Array:
    """Returns x itself, with its gradient multiplied by `-weight`."""
    still = jax.lax.stop_gradient(x)
    return still - weight * (x - still)


def domain_adaptation(settings: ConfigDict, layout: Layout) -> Stage:
    """Adapts the given `start` to the run's last session, without reading that one's labels.

    Half of each batch is from that session.
    """
    network, half = backbones.classifier(settings.model, layout), max(settings.batch_size // 2, 1)
    adversary = Network(Adversary, settings.model.width)

    def init(inputs: Inputs, key: Array) -> tuple[Learner, Learner]:
        rule = optimizer_of(settings, inputs.schedule.steps)
        return Learner.of(inputs.given["start"], rule), Learner.of(adversary.init(key), rule)

    def step(state: Any, inputs: Inputs, step: Array, key: Array) -> tuple[Any, Metrics]:
        (own, other), train, (augment_key, dropout_key) = state, inputs.train, jax.random.split(key)
        old = jnp.sum(train.real & (train.session < train.session[train.count - 1]))
        source = train.take(inputs.indices(step, half, old))
        new = train.take(old + inputs.indices(step, half, train.count - old))
        batches = source, new._replace(target=0 * new.target)
        halves = [
            augmentations.apply(one, batch, layout, settings.augment, settings.augment_share)
            for one, batch in zip(jax.random.split(augment_key), batches, strict=True)
        ]
        x, mask, target = jax.tree.map(lambda *both: jnp.concatenate(both), *halves)
        is_new = jnp.arange(2 * half) >= half
        weight = settings.adversary_weight * jnp.tanh(5 * step / inputs.schedule.steps)

        def loss(params: Any, of_adversary: Any) -> tuple[Array, Any]:
            seeds = jax.random.bits(dropout_key, (2 * half,))
            features, logits, stats = network.outputs(own.having(params), x, mask, seeds)
            guess = adversary.bind(other.having(of_adversary))(reversed_gradient(features, weight))
            of_label = optax.softmax_cross_entropy(logits[:half], target[:half]).mean()
            of_domain = optax.sigmoid_binary_cross_entropy(guess, is_new).mean()
            return of_label + of_domain, (stats, {"loss": of_label, "domain_loss": of_domain})

        grads, (stats, metrics) = jax.grad(loss, (0, 1), has_aux=True)(own.params, other.params)
        rule = optimizer_of(settings, inputs.schedule.steps)
        return (own.updated(rule, grads[0], stats), other.updated(rule, grads[1], {})), metrics

    return Stage(init, step, lambda n: epochs_of(settings, n), result=lambda s: s[0].weights)
