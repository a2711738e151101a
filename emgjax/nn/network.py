"""An NNX module as pure functions of plain dictionaries, which vmap and Orbax take as they are."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from emgjax._base import precision
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.nn.cost import Cost, count_macs
from emgjax.nn.fresh import drawn_together
from emgjax.nn.layers import Mode

# {"params": {path: array}, "stats": {path: array}}, with paths such as "blocks.0.shortcut.kernel".
Weights = dict[str, dict[str, jax.Array]]

_KEPT_MODULES = 32
_KINDS = {"params": nnx.Param, "stats": nnx.BatchStat}


class Network:
    def __init__(self, build: Callable[..., nnx.Module]) -> None:
        """`build(rngs=...)` makes the module."""
        self._build = build

    def init(self, key: jax.Array) -> Weights:
        """Fresh weights: `params` and `stats`, each a dictionary of arrays by dotted path."""
        return drawn_together(lambda own: weights_of(self._build(rngs=nnx.Rngs(params=own))), key)

    def bind(self, weights: Weights) -> Any:
        """The module with these weights. `weights_of` reads back its updated statistics.

        Under mixed precision, each layer with a `dtype` computes in bfloat16, but for the head.
        """
        graph, state = self._abstract
        arrays = {**weights["params"], **weights["stats"]}
        filled = nnx.map_state(
            lambda path, variable: variable.replace(jnp.asarray(arrays[_dotted(path)])), state
        )
        module = nnx.merge(graph, filled)
        if dtype := precision.activations():
            module.set_attributes(_may_round, dtype=dtype, raise_if_not_found=False)
        return module

    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Its weights, out of a stage's result that may hold more."""
        arrays = {**stored["params"], **stored["stats"]}
        return {kind: {path: arrays[path] for path in self._paths(kind)} for kind in _KINDS}

    def _paths(self, kind: str) -> dict[str, Any]:
        flat = nnx.to_flat_state(nnx.filter_state(self._abstract[1], _KINDS[kind]))
        return {_dotted(path): variable for path, variable in flat}

    @functools.cached_property
    def _abstract(self) -> tuple[Any, Any]:
        build, plain = self._build, (int, float, str, tuple, Layout)
        if isinstance(build, functools.partial) and isinstance(build.func, type):
            values = (*build.args, *build.keywords.values())
            if all(isinstance(one, plain) for one in (*values, *jax.tree.leaves(values))):
                return _known_abstract(build.func, *build.args, **build.keywords)
        return _abstract_of(build)

    @property
    def shapes(self) -> dict[str, dict[str, Any]]:
        """Of the weights."""
        return {
            kind: {path: jax.tree.leaves(one)[0] for path, one in self._paths(kind).items()}
            for kind in _KINDS
        }

    @property
    def sizes(self) -> dict[str, int]:
        """Of each parameter, by its path."""
        return {path: one.size for path, one in self.shapes["params"].items()}

    @property
    def parameter_count(self) -> int:
        return sum(self.sizes.values())


class ClassifierNetwork(Network):
    """A network whose module has `embed(x, mask, mode)` and a linear `head`."""

    def __init__(self, build: Callable[..., nnx.Module], dropout: Any) -> None:
        super().__init__(build)
        self._dropout = dropout

    @precision.full()
    def embed(self, weights: Weights, x: jax.Array, mask: jax.Array) -> jax.Array:
        """What the head sees, as `[batch, features]`."""
        return self.bind(weights).embed(x, mask, Mode())

    @precision.full()
    def adapted(self, weights: Weights, x: jax.Array) -> jax.Array:
        """The columns of the embedding that adaptation works on, for windows."""
        module, mask = self.bind(weights), jnp.ones(x.shape[:2], bool)
        return (
            module.adapted(x, mask) if hasattr(module, "adapted") else module.embed(x, mask, Mode())
        )

    def cost(self, samples: int, channels: int) -> Cost:
        def decide(weights: Weights, x: jax.Array) -> jax.Array:
            return self.logits(weights, x, jnp.ones(x.shape[:2], bool))

        window = jax.ShapeDtypeStruct((1, samples, channels), jnp.float32)
        return Cost(self.parameter_count, count_macs(decide, self.shapes, window))

    @precision.full()
    def logits(self, weights: Weights, x: jax.Array, mask: jax.Array) -> jax.Array:
        """`[batch, classes]`, from `[batch, time, channel]` and a `mask` of `[batch, time]`."""
        return self.forward(weights, x, mask, seeds=None)[0]

    def forward(
        self, weights: Weights, x: jax.Array, mask: jax.Array, seeds: jax.Array | None
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The logits and the new `stats`. With `seeds`, this is a training pass.

        Those are `jax.random.bits(key, (batch,))`, and decide each example's dropout.
        """
        return self.outputs(weights, x, mask, seeds)[1:]

    def outputs(
        self, weights: Weights, x: jax.Array, mask: jax.Array, seeds: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        """Like `forward`, with the embeddings first."""
        module = self.bind(weights)
        embeddings = module.embed(x, mask, Mode(seeds, self._dropout))
        return embeddings, module.head(embeddings), weights_of(module)["stats"]


@functools.lru_cache(_KEPT_MODULES, typed=True)
def _known_abstract(module: Any, *arguments: Any, **sizes: Any) -> tuple[Any, Any]:
    """Each function of each stage builds its networks anew."""
    return _abstract_of(functools.partial(module, *arguments, **sizes))


def _abstract_of(build: Callable[..., nnx.Module]) -> tuple[Any, Any]:
    module = nnx.eval_shape(lambda: build(rngs=nnx.Rngs(0)))
    graph, state = nnx.split(module)
    for path, variable in nnx.to_flat_state(state):
        if not isinstance(variable, tuple(_KINDS.values())):
            raise InputError(
                f"{type(module).__name__} holds {_dotted(path)}, which is no nnx.Param or "
                "nnx.BatchStat. Make it one of those or, for dropout, call `mode.drop(x)`."
            )
    return graph, state


def weights_of(module: nnx.Module) -> Weights:
    return {
        kind: {
            _dotted(path): variable[...]
            for path, variable in nnx.to_flat_state(nnx.state(module, variable_type))
        }
        for kind, variable_type in _KINDS.items()
    }


def _may_round(path: tuple[Any, ...], layer: Any) -> bool:
    return path != ("head",) and not isinstance(layer, nnx.BatchNorm)


def _dotted(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))
