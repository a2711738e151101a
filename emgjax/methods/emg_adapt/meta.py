"""Meta-training (Algorithm 1): Reptile, and MAML as the paper's comparison."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from ml_collections import ConfigDict

from emgjax import fewshot
from emgjax.data import episodes
from emgjax.data.episodes import Labelled, Pool
from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.emg_adapt import prototypes
from emgjax.methods.emg_adapt.adaptation import Adapter
from emgjax.methods.emg_adapt.learning import features_of
from emgjax.nn.network import Weights

_QUERIES = 20  # a class, for MAML's outer loss and for the probe


class State(NamedTuple):
    weights: Weights
    optimizer: Any  # MAML's
    pool: Pool
    probes: dict[str, Array]  # one fixed episode after adaptation, at the end of each epoch
    epoch: Array


def decayed_step_size(first: Any, step: Array, steps: Any) -> Array:
    """Eq. 12."""
    return first * (1 - step / steps)


def meta_training(rule: str, most_shots: int, config: ConfigDict, layout: Layout) -> Stage:
    """A step is `meta.batch_size` tasks. Runs with fewer than `most_shots` mask the spare rows."""
    meta, adapter = config.meta, Adapter(config, layout, rule)
    outer = optax.adam(config.maml.learning_rate) if rule == "maml" else optax.identity()

    def episode(pool: Pool, key: Array, turn: Array | int = 0) -> tuple[Labelled, Labelled]:
        sizes = (layout.classes, adapter.ways, most_shots, _QUERIES)
        support, query = episodes.draw(key, pool, *sizes, episodes.OVERLAPPING, turn)
        used = jnp.arange(len(support.real)) < meta.shots * adapter.ways
        return support._replace(real=support.real & used), query

    def probe(weights: Weights, pool: Pool, key: Array) -> dict[str, Array]:
        support, query = episode(pool, key)
        adapted = adapter.adapt(weights, support, key)[0]
        embeddings, logits = adapter.embed(adapted, query.values)
        of_support = adapter.embed(adapted, support.values)[0]
        return {
            "embeddings": embeddings,
            "labels": jnp.where(query.real, query.label, -1),
            "prototypes": prototypes.centres_of(of_support, support, adapter.ways),
            "accuracy": prototypes.accuracy(logits, query),
        }

    def init(inputs: Inputs, key: Array) -> State:
        train, weights = inputs.train, adapter.network.init(key)
        place = train.session * layout.classes + train.label
        pool = Pool.of(features_of(config.classifier.model, train), place, train.trial, train.real)
        shapes = jax.eval_shape(probe, weights, pool, key)
        probes = {k: jnp.zeros((meta.epochs, *v.shape), v.dtype) for k, v in shapes.items()}
        return State(weights, outer.init(weights["params"]), pool, probes, jnp.array(0))

    def over_tasks(function: Callable[[Array], Any], inputs: Inputs, key: Array) -> Any:
        keys = jax.random.split(key, meta.batch_size)
        if len(keys) == 1:  # on a GPU, an axis of one makes each inner step copy the weights
            return jax.tree.map(lambda one: one[None], function(keys[0]))
        return jax.vmap(function)(keys) if inputs.vectorised else jax.lax.map(function, keys)

    def reptile(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        def task(key: Array) -> tuple[Weights, Array]:
            def values(turn: Array) -> Array:
                return episode(state.pool, key, turn)[0].values

            fresh = jax.vmap(values)(jnp.arange(meta.inner_steps)) if meta.fresh_windows else None
            return adapter.adapt(state.weights, episode(state.pool, key)[0], key, fresh)

        adapted, losses = over_tasks(task, inputs, key)
        size = decayed_step_size(meta.step_size, step, inputs.schedule.steps)
        weights = fewshot.reptile_update(state.weights, adapted, step_size=size)
        return state._replace(weights=weights), {"loss": losses.mean()}

    def maml(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        def query_loss(params: Any, key: Array) -> Array:
            support, query = episode(state.pool, key)
            adapted = adapter.adapt({**state.weights, "params": params}, support, key)[0]
            embeddings, logits = adapter.embed(adapted, query.values)
            return prototypes.loss_of(config.classifier, embeddings, logits, query)

        params = state.weights["params"]
        tasks = over_tasks(lambda key: jax.value_and_grad(query_loss)(params, key), inputs, key)
        loss, grads = jax.tree.map(lambda each: each.mean(0), tasks)
        updates, optimizer = outer.update(grads, state.optimizer)
        weights: Any = {**state.weights, "params": optax.apply_updates(params, updates)}
        return state._replace(weights=weights, optimizer=optimizer), {"loss": loss}

    def review(state: State, inputs: Inputs) -> tuple[State, Metrics]:
        seen = probe(state.weights, state.pool, inputs.key)
        probes = {name: all_.at[state.epoch].set(seen[name]) for name, all_ in state.probes.items()}
        return state._replace(probes=probes, epoch=state.epoch + 1), {"accuracy": seen["accuracy"]}

    return Stage(
        init=init,
        step=maml if rule == "maml" else reptile,
        schedule=lambda count: Schedule(meta.epochs, meta.steps_per_epoch),
        review=review,
        result=lambda state: {**state.weights, "probes": state.probes},
    )
