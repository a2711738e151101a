"""Two stages that fill a set of `sampling.ratio` times the real one, in its class proportions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from ml_collections import ConfigDict

from emgjax.data.examples import Layout
from emgjax.engine.stage import Inputs, Metrics, Schedule, Stage
from emgjax.methods.sasg_da.recipes import Recipe
from emgjax.methods.sasg_da.sampler import Sampler

State = dict[str, Array]

# DiffMix gives the class that it denoises towards the weight strength^0.8.
_DIFFMIX_EXPONENT = 0.8


def class_sizes(inputs: Inputs, ratio: float) -> Array:
    ends = jnp.floor(ratio * jnp.cumsum(inputs.given["semantics"]["counts"]) + 0.5)
    return jnp.diff(ends.astype(jnp.int32), prepend=0)


def locate(positions: Array, sizes: Array) -> tuple[Array, Array]:
    """The class and the number within it, for classes that lie end to end."""
    ends = jnp.cumsum(sizes)
    labels = jnp.minimum(jnp.searchsorted(ends, positions, side="right"), len(sizes) - 1)
    return labels, positions - (ends - sizes)[labels]


def _capacity(inputs: Inputs, ratio: float) -> int:
    return math.ceil(float(ratio) * len(inputs.train.start)) + 1


def conditioning(recipe: Recipe, config: ConfigDict, layout: Layout) -> Stage:
    """One block of conditions a step. The result has a row for each window to generate."""
    sampler, ratio, size = Sampler(recipe, config, layout), config.sampling.ratio, config.sass.block

    def init(inputs: Inputs, key: Array) -> State:
        width = jax.eval_shape(sampler.conditions, inputs.given, key, 0, 0).shape[1]
        return {"rows": jnp.zeros((_capacity(inputs, ratio), width))}

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        sizes = class_sizes(inputs, ratio)
        label, block = locate(step, -(-sizes // size))
        numbers = block * size + jnp.arange(size)
        first = (jnp.cumsum(sizes) - sizes)[label]
        rows = jnp.where(numbers < sizes[label], first + numbers, len(state["rows"]))
        conditions = sampler.conditions(inputs.given, inputs.key, label, block)
        return {"rows": state["rows"].at[rows].set(conditions, mode="drop")}, {}

    # Each class may end on a partial block.
    return Stage(init, step, lambda count: Schedule(1, int(ratio * count / size) + layout.classes))


def sampling(recipe: Recipe, config: ConfigDict, layout: Layout) -> Stage:
    """One batch of windows a step. The result has `x`, `target` and their `count`."""
    sampler, settings = Sampler(recipe, config, layout), config.sampling

    def init(inputs: Inputs, key: Array) -> State:
        capacity = _capacity(inputs, settings.ratio)
        return {
            "x": jnp.zeros((capacity, layout.samples, layout.channels)),
            "target": jnp.zeros((capacity, layout.classes)),
            "count": class_sizes(inputs, settings.ratio).sum(),
        }

    def step(state: State, inputs: Inputs, step: Array, key: Array) -> tuple[State, Metrics]:
        positions = step * settings.batch_size + jnp.arange(settings.batch_size)
        labels, numbers = locate(positions, class_sizes(inputs, settings.ratio))
        target, sources = jax.nn.one_hot(labels, layout.classes), None
        if recipe.guidance == "diffmix":
            sources, source_target = _of_other_classes(key, inputs, labels)
            weight = settings.diffmix_strength**_DIFFMIX_EXPONENT
            target = weight * target + (1 - weight) * source_target
        conditions = inputs.given["conditions"]["rows"].at[positions].get(mode="clip")
        x = sampler.windows(inputs.given, inputs.key, labels, numbers, conditions, sources)
        rows = jnp.where(positions < state["count"], positions, len(state["x"]))
        made = {"x": x, "target": target}
        return state | {k: state[k].at[rows].set(v, mode="drop") for k, v in made.items()}, {}

    def schedule(count: int) -> Schedule:
        return Schedule(1, math.ceil((settings.ratio * count + 1) / settings.batch_size))

    return Stage(init, step, schedule)


def _of_other_classes(key: Array, inputs: Inputs, labels: Array) -> tuple[Any, Any]:
    """For each label, a random training window of any other class, with its target."""
    train, counts = inputs.train, inputs.given["semantics"]["counts"]
    by_class = jnp.argsort(jnp.where(train.real, train.label, train.classes))
    beyond = jax.random.randint(key, labels.shape, 0, train.count - counts[labels])
    batch = train.take(by_class[(jnp.cumsum(counts)[labels] + beyond) % train.count])
    return batch.x, batch.target
