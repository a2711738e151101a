"""The inner loop: from a start and an episode's support windows to a classifier for its query."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.hashing import mix
from emgjax.configs.overrides import changed
from emgjax.data.episodes import Labelled
from emgjax.data.examples import Layout
from emgjax.methods.emg_adapt import prototypes
from emgjax.methods.optimizers import pack
from emgjax.nn import backbones
from emgjax.nn.layers import BatchNorm, Mode
from emgjax.nn.network import ClassifierNetwork, Weights, weights_of
from emgjax.signal.scaling import standardiser


@dataclasses.dataclass(frozen=True, eq=False)
class Adapter:
    config: ConfigDict
    layout: Layout
    rule: str  # reptile, maml or nearest_centroid

    @property
    def ways(self) -> int:
        return min(self.config.meta.ways, self.layout.classes)

    @functools.cached_property
    def network(self) -> ClassifierNetwork:
        layout = dataclasses.replace(self.layout, classes=self.ways)
        return backbones.classifier(self.config.classifier.model, layout)

    def adapt(
        self, start: Weights, support: Labelled, key: Array, fresh: Array | None = None
    ) -> tuple[Weights, Array]:
        """The weights after the inner steps, each of which finds the prototypes anew, and the loss.

        With one shot each example is its own prototype, so the loss is the cross-entropy alone.
        `fresh` has values for each step, in place of the support's.
        """
        meta, maml = self.config.meta, self.config.maml
        optimizer, steps = optax.adam(meta.inner_rate), meta.inner_steps
        if self.rule == "maml":
            optimizer, steps = optax.sgd(maml.inner_rate), maml.inner_steps
        one_shot = ~support.real[self.ways :].any()
        weight = jnp.where(one_shot, 1.0, self.config.classifier.entropy_weight)
        settings = changed(self.config.classifier, entropy_weight=weight)
        stats = start["stats"] | standardiser(support.values, support.real)
        packed, unpack = pack(start["params"])

        def loss(params: Any, seed: Array, values: Array | None) -> Array:
            seeds = mix(seed, jnp.arange(len(support.real)))
            batch = support if values is None else support._replace(values=values)
            weights = {"params": unpack(params), "stats": stats}
            return prototypes.training_loss(self.network, settings, weights, batch, seeds)[0]

        def step(carry: Any, drawn: Any) -> tuple[Any, Array]:
            value, grads = jax.value_and_grad(loss)(carry[0], *drawn)
            updates, state = optimizer.update(grads, carry[1])
            return (optax.apply_updates(carry[0], updates), state), value

        first = packed, optimizer.init(packed)
        (params, _), losses = jax.lax.scan(step, first, (jax.random.bits(key, (steps,)), fresh))
        adapted = {"params": unpack(params), "stats": stats}
        return self._with_statistics_of(support, adapted), losses[-1]

    def embed(self, weights: Weights, values: Array) -> tuple[Array, Array]:
        """Embeddings and logits. No query window affects another's."""
        module = self.network.bind(weights)
        embeddings = module.embed_features(values, Mode())
        return embeddings, module.head(embeddings)

    def accuracy(
        self, start: Weights, support: Labelled, query: Labelled, key: Array, is_random: Array
    ) -> Array:
        """The control that `is_random` ignores the start. It shares the program of the others."""
        if self.rule == "nearest_centroid":
            kernel, bias = prototypes.nearest_centroid(support, self.ways)
            return prototypes.accuracy(query.values @ kernel + bias[None], query)
        own = jax.random.fold_in(key, 1)
        start = jax.lax.cond(is_random, lambda: self.network.init(own), lambda: start)
        logits = self.embed(self.adapt(start, support, key)[0], query.values)[1]
        return prototypes.accuracy(logits, query)

    def _with_statistics_of(self, support: Labelled, weights: Weights) -> Weights:
        """Running means would still remember the start after so few steps."""
        running = {path: 0 * old for path, old in weights["stats"].items() if "norms" in path}
        module = self.network.bind({**weights, "stats": weights["stats"] | running})
        module.embed_features(support.values, Mode(support.label.astype(jnp.uint32)), support.real)
        seen = weights_of(module)["stats"]
        exact = {path: seen[path] / (1 - BatchNorm.MOMENTUM) for path in running}
        return {**weights, "stats": weights["stats"] | exact}
