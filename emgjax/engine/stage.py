"""What a method hands to the engine: pure functions for one run."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from emgjax._base import backend
from emgjax._base.hashing import shuffled
from emgjax.data.examples import Batch, Examples

Metrics = dict[str, Array]


class Schedule(NamedTuple):
    """How long a stage trains: `steps = epochs steps_per_epoch`.

    Example:
        >>> plugins.Schedule(epochs=10, steps_per_epoch=50).steps
        500
    """

    epochs: Any
    steps_per_epoch: Any

    @property
    def steps(self) -> Any:
        return self.epochs * self.steps_per_epoch


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Inputs:
    """Everything that stays fixed while one run goes through one stage. No test trial is in it.

    Attributes:
        train: The run's `Examples`.
        validation: Those held out by `protocol.hold_out`, or None.
        given: The run's results of earlier stages, as named in `Cohort.fit`.
    """

    train: Examples
    validation: Examples | None
    given: dict[str, Any]
    schedule: Schedule
    swept: dict[str, Any]
    seed: Any  # two words, from the run's identity and the stage's name
    vectorised: bool = dataclasses.field(metadata={"static": True})
    batch_sharding: Any = dataclasses.field(default=None, metadata={"static": True})

    @property
    def key(self) -> Array:
        """A random key that is the same at every step, unlike the one that a step is handed."""
        return self.key_for(np.uint32(2**32 - 1))

    def key_for(self, number: Any) -> Array:
        return jax.random.fold_in(jax.random.wrap_key_data(self.seed, impl="threefry2x32"), number)

    def batch(self, step: Array, size: int) -> Batch:
        """The `Batch` of training examples for a step. Each comes once before any comes twice."""
        return self.train.take(self.indices(step, size, self.train.count))

    def indices(self, step: Array, size: int, count: Array) -> Array:
        positions = step.astype(jnp.uint32) * size + jnp.arange(size, dtype=jnp.uint32)
        rows = shuffled(self.seed[0], positions, count)
        if self.batch_sharding and size % self.batch_sharding.mesh.shape["batch"] == 0:
            # Whatever is computed from these rows is then split over the devices like them.
            return jax.lax.with_sharding_constraint(rows, self.batch_sharding)
        return rows

    def summed(self, function: Callable[..., Any], *arrays: Any, width: int = 0) -> Any:
        """`function(*arrays)`, for one that sums over a batch of training examples.

        A CPU takes large examples a few at a time, so that their activations stay in its cache.
        `width` is that of the activations, if they are wider than the signal.
        """
        size = len(jax.tree.leaves(arrays)[0])
        part = backend.part_size(size, self.train.width * max(width, self.train.columns))
        if self.vectorised or part == size:
            return function(*arrays)

        traced_once = jax.jit(function, inline=True)

        def add(total: Any, parts: Any) -> tuple[Any, None]:
            return jax.tree.map(jnp.add, total, traced_once(*parts)), None

        parts = jax.tree.map(lambda a: a.reshape(-1, part, *a.shape[1:]), arrays)
        shapes = traced_once.eval_shape(*jax.tree.map(lambda a: a[0], parts))
        return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), parts)[0]


@dataclasses.dataclass(frozen=True)
class Stage:
    """Pure functions for one run, whose state is any pytree: networks, optimisers, averages.

    Attributes:
        init: `(inputs, key) -> state`. A stage in closed form needs nothing else.
        step: `(state, inputs, step, key) -> (state, metrics)`. Metrics are scalars, and each
            epoch's means go into the curves. One that is not finite marks the run as diverged.
        schedule: `(count) -> Schedule`, given the number of training examples.
        review: `(state, inputs) -> (state, metrics)`, after each epoch. A true `stop` among its
            metrics ends the run early.
        result: What to keep of the last state, as nested dictionaries of arrays.
        conclude: `(state, inputs) -> result`, in place of `result`, where that takes the examples.

    Example:
        >>> def step(weight, inputs, step, key):
        ...     loss, gradient = jax.value_and_grad(lambda w: (w - 3) ** 2)(weight)
        ...     return weight - 0.5 * gradient, {"loss": loss}
        >>> stage = plugins.Stage(
        ...     init=lambda inputs, key: jnp.zeros(()),
        ...     step=step,
        ...     schedule=lambda count: plugins.Schedule(epochs=1, steps_per_epoch=count),
        ...     result=lambda weight: {"weight": weight},
        ... )
        >>> weight, metrics = stage.step(stage.init(None, key), None, 0, key)
        >>> float(weight), float(metrics["loss"])
        (3.0, 9.0)
    """

    init: Callable[[Inputs, Array], Any]
    step: Callable[[Any, Inputs, Array, Array], tuple[Any, Metrics]] = lambda s, *_: (s, {})
    schedule: Callable[[int], Schedule] = lambda count: Schedule(0, 1)
    review: Callable[[Any, Inputs], tuple[Any, Metrics]] | None = None
    result: Callable[[Any], dict[str, Any]] = lambda state: state
    conclude: Callable[[Any, Inputs], dict[str, Any]] | None = None
