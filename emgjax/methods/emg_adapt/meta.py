"""Meta-learning (Algorithm 1) by Reptile, and by MAML as the paper's comparison."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax import fewshot
from emgjax._base.hashing import mix
from emgjax.configs.overrides import changed
from emgjax.data import episodes
from emgjax.data.episodes import Labelled, Pool
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.descent import Learner
from emgjax.methods.emg_adapt import prototypes
from emgjax.methods.lda import features_of
from emgjax.methods.optimizers import pack
from emgjax.nn import backbones
from emgjax.nn.layers import BatchNorm, Mode
from emgjax.nn.network import Weights, weights_of
from emgjax.signal.scaling import standardiser

_QUERIES = 20  # a class, for MAML's outer loss and for the probe


class InnerLoop:
    """Adapts a start to an episode's support windows, by the `rule` reptile or maml."""

    def __init__(self, config: ConfigDict, layout: Layout, rule: str) -> None:
        self.config, self.rule, self.ways = config, rule, min(config.meta.ways, layout.classes)
        of_episode = dataclasses.replace(layout, classes=self.ways)
        self.network = backbones.classifier(config.classifier.model, of_episode)

    def adapt(
        self, start: Weights, support: Labelled, key: Array, fresh: Array | None = None
    ) -> tuple[Weights, Array]:
        """Returns the adapted weights and the last loss. Each step finds the prototypes anew.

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
            return prototypes.training_loss(self.network, settings, weights, batch, seeds).value

        def step(carry: Any, drawn: Any) -> tuple[Any, Array]:
            value, grads = jax.value_and_grad(loss)(carry[0], *drawn)
            updates, state = optimizer.update(grads, carry[1])
            return (optax.apply_updates(carry[0], updates), state), value

        first = packed, optimizer.init(packed)
        (params, _), losses = jax.lax.scan(step, first, (jax.random.bits(key, (steps,)), fresh))
        return self._with_statistics_of(support, unpack(params), stats), losses[-1]

    def embed(self, weights: Weights, values: Array) -> tuple[Array, Array]:
        """Returns embeddings and logits. No query window affects another's."""
        module = self.network.bind(weights)
        embeddings = module.embed_features(values, Mode())
        return embeddings, module.head(embeddings)

    def _with_statistics_of(self, support: Labelled, params: Any, stats: Any) -> Weights:
        """Sets the batch statistics exactly, as running means would still recall the start."""
        running = {path: 0 * old for path, old in stats.items() if "norms" in path}
        module = self.network.bind({"params": params, "stats": stats | running})
        module.embed_features(support.values, Mode(support.label.astype(jnp.uint32)), support.real)
        seen = weights_of(module)["stats"]
        exact = {path: seen[path] / (1 - BatchNorm.MOMENTUM) for path in running}
        return {"params": params, "stats": stats | exact}


def meta_training(rule: str, most_shots: int, config: ConfigDict, layout: Layout) -> Stage:
    """Learns a start, from `meta.batch_size` tasks a step. Shots beyond a run's own are masked.

    The result also has `probes` for the report: one fixed episode, adapted to after each epoch.
    """
    meta, inner = config.meta, InnerLoop(config, layout, rule)
    outer = optax.adam(config.maml.learning_rate) if rule == "maml" else optax.identity()

    def episode(pool: Pool, key: Array, turn: Array | int = 0) -> tuple[Labelled, Labelled]:
        sizes = (layout.classes, inner.ways, most_shots, _QUERIES)
        support, query = episodes.draw(key, pool, *sizes, episodes.OVERLAPPING, turn)
        used = jnp.arange(len(support.real)) < meta.shots * inner.ways
        return support._replace(real=support.real & used), query

    def probe(weights: Weights, pool: Pool, key: Array) -> dict[str, Array]:
        support, query = episode(pool, key)
        adapted = inner.adapt(weights, support, key)[0]
        embeddings, logits = inner.embed(adapted, query.values)
        of_support = inner.embed(adapted, support.values)[0]
        return {
            "embeddings": embeddings,
            "labels": jnp.where(query.real, query.label, -1),
            "prototypes": prototypes.centres_of(of_support, support, inner.ways),
            "accuracy": prototypes.accuracy(logits, query),
        }

    def init(inputs: Inputs, key: Array) -> Learner:
        train, weights = inputs.train, inner.network.init(key)
        place = train.session * layout.classes + train.label
        pool = Pool.of(features_of(config.classifier.model, train), place, train.trial, train.real)
        shapes = jax.eval_shape(probe, weights, pool, key)
        probes = {k: jnp.zeros((meta.epochs, *v.shape), v.dtype) for k, v in shapes.items()}
        return Learner(weights, outer.init(weights["params"]), (pool, probes, jnp.array(0)))

    def over_tasks(function: Callable[[Array], Any], inputs: Inputs, key: Array) -> Any:
        keys = jax.random.split(key, meta.batch_size)
        if len(keys) == 1:  # on a GPU, an axis of one makes each inner step copy the weights
            return jax.tree.map(lambda one: one[None], function(keys[0]))
        return jax.vmap(function)(keys) if inputs.vectorised else jax.lax.map(function, keys)

    def reptile(state: Learner, inputs: Inputs, step: Array, key: Array) -> tuple[Learner, Metrics]:
        pool, *_ = state.extra

        def task(key: Array) -> tuple[Weights, Array]:
            supports = jax.vmap(lambda turn: episode(pool, key, turn)[0].values)
            fresh = supports(jnp.arange(meta.inner_steps)) if meta.fresh_windows else None
            return inner.adapt(state.weights, episode(pool, key)[0], key, fresh)

        adapted, losses = over_tasks(task, inputs, key)
        size = meta.step_size * (1 - step / inputs.schedule.steps)  # Eq. 12
        weights = fewshot.reptile_update(state.weights, adapted, step_size=size)
        return state._replace(weights=weights), {"loss": losses.mean()}

    def maml(state: Learner, inputs: Inputs, step: Array, key: Array) -> tuple[Learner, Metrics]:
        pool, *_ = state.extra

        @jax.value_and_grad
        def query_loss(params: Any, key: Array) -> Array:
            support, query = episode(pool, key)
            adapted = inner.adapt(state.having(params), support, key)[0]
            return prototypes.loss_of(config.classifier, *inner.embed(adapted, query.values), query)

        tasks = over_tasks(lambda key: query_loss(state.params, key), inputs, key)
        loss, grads = jax.tree.map(lambda each: each.mean(0), tasks)
        return state.updated(outer, grads, {}), {"loss": loss}

    def end_epoch(state: Learner, inputs: Inputs) -> tuple[Learner, Metrics]:
        pool, probes, epoch = state.extra
        seen = probe(state.weights, pool, inputs.key)
        probes = {name: each.at[epoch].set(seen[name]) for name, each in probes.items()}
        return state._replace(extra=(pool, probes, epoch + 1)), {"accuracy": seen["accuracy"]}

    return Stage(
        init=init,
        step=maml if rule == "maml" else reptile,
        schedule=lambda count: Schedule(meta.epochs, meta.steps_per_epoch),
        review=end_epoch,
        result=lambda state: {**state.weights, "probes": state.extra[1]},
    )
