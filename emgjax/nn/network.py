"""An NNX module as pure functions of plain dictionaries, which vmap and Orbax take as they are."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from emgjax._base import precision
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.nn.cost import Cost, count_macs
from emgjax.nn.fresh import drawn_together
from emgjax.nn.layers import Mode
from emgjax.nn.placed import DAYS, GAIN, OFFSET, ORDER, TURN_ORDERS, TURN_PRIOR

# {"params": {path: array}, "stats": {path: array}}, with paths such as "blocks.0.shortcut.kernel".
Weights = dict[str, dict[str, Array]]

TARGETS = ("target_centre", "target_spread", "target_low", "target_high")

_KINDS = {"params": nnx.Param, "stats": nnx.BatchStat}


class Network:
    """Initialises and applies `module(*arguments, **sizes, rngs=...)`."""

    def __init__(self, module: Callable[..., nnx.Module], /, *arguments: Any, **sizes: Any) -> None:
        self._build = functools.partial(module, *arguments, **sizes)

    def init(self, key: Array) -> Weights:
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

    def apply(self, weights: Weights, *arguments: Any) -> tuple[Any, dict[str, Array]]:
        """Calls the module, and returns its output and its updated `stats`."""
        module = self.bind(weights)
        return module(*arguments), weights_of(module)["stats"]

    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Picks this network's weights out of a stage's result, which may hold more."""
        arrays = {**stored["params"], **stored["stats"]}
        return {kind: {path: arrays[path] for path in self.shapes[kind]} for kind in _KINDS}

    @functools.cached_property
    def _abstract(self) -> tuple[Any, Any]:
        """The module's graph and abstract state. Networks of equal, plain settings share them."""
        build, plain = self._build, (int, float, str, tuple, Layout)
        values = (*build.args, *build.keywords.values())
        is_plain = all(isinstance(one, plain) for one in (*values, *jax.tree.leaves(values)))
        return (_cached_trace if is_plain else _trace)(build.func, *build.args, **build.keywords)

    @functools.cached_property
    def shapes(self) -> dict[str, dict[str, Any]]:
        """The shape and type of each weight, in the structure of the weights."""
        return weights_of(self._abstract[1])

    @property
    def sizes(self) -> dict[str, int]:
        """The number of values in each parameter, by its path."""
        return {path: one.size for path, one in self.shapes["params"].items()}

    @property
    def parameter_count(self) -> int:
        return sum(self.sizes.values())


class ClassifierNetwork(Network):
    """A network whose module has `embed(x, mask, mode)` and a linear `head`."""

    def __init__(self, module: Any, layout: Layout, /, dropout: Any = 0.0, **sizes: Any) -> None:
        super().__init__(module, layout, **sizes)
        self._dropout = dropout

    @precision.full()
    def embed(self, weights: Weights, x: Array, mask: Array) -> Array:
        """What the head sees, as `[batch, features]`."""
        return self.bind(weights).embed(x, mask, Mode())

    @precision.full()
    def adapted(self, weights: Weights, x: Array) -> Array:
        """The columns of the embedding that adaptation works on, for windows."""
        module, mask = self.bind(weights), jnp.ones(x.shape[:2], bool)
        if hasattr(module, "adapted"):
            return module.adapted(x, mask)
        return module.embed(x, mask, Mode())

    def cost(self, samples: int, channels: int) -> Cost:
        def decide(weights: Weights, x: Array) -> Array:
            return self.logits(weights, x, jnp.ones(x.shape[:2], bool))

        window = jax.ShapeDtypeStruct((1, samples, channels), jnp.float32)
        return Cost(self.parameter_count, count_macs(decide, self.shapes, window))

    @precision.full()
    def logits(self, weights: Weights, x: Array, mask: Array) -> Array:
        """Logits of `[batch, classes]`, from `[batch, time, channel]` and its `mask`."""
        return self.forward(weights, x, mask, seeds=None)[0]

    def forward(
        self, weights: Weights, x: Array, mask: Array, seeds: Array | None
    ) -> tuple[Array, dict[str, Array]]:
        """The logits and the new `stats`. With `seeds`, this is a training pass.

        `seeds` are `jax.random.bits(key, (batch,))`, and decide each example's dropout.
        """
        return self.outputs(weights, x, mask, seeds)[1:]

    def outputs(
        self, weights: Weights, x: Array, mask: Array, seeds: Array | None
    ) -> tuple[Array, Array, dict[str, Array]]:
        """Like `forward`, with the embeddings first."""
        module = self.bind(weights)
        embeddings = module.embed(x, mask, Mode(seeds, self._dropout))
        return embeddings, module.head(embeddings), weights_of(module)["stats"]


class RegressorNetwork(ClassifierNetwork):
    """A backbone whose head gives standardised targets, and whose `logits` are their values.

    The `stats` of `TARGETS` have each target's mean, spread and range in training. Values stay in
    that range, so that an odd signal cannot drive a joint beyond it.
    """

    def init(self, key: Array) -> Weights:
        weights, zeros = super().init(key), jnp.zeros(self.shapes["stats"][TARGETS[0]].shape)
        weights["stats"] |= dict(zip(TARGETS, (zeros, zeros + 1, zeros, zeros), strict=True))
        return weights

    @functools.cached_property
    def shapes(self) -> dict[str, dict[str, Any]]:
        shapes, layout = weights_of(self._abstract[1]), self._build.args[0]
        shapes["stats"] |= dict.fromkeys(TARGETS, jax.ShapeDtypeStruct((layout.classes,), "f4"))
        return shapes

    def logits(self, weights: Weights, x: Array, mask: Array) -> Array:
        centre, spread, low, high = (weights["stats"][name][None] for name in TARGETS)
        return jnp.minimum(
            jnp.maximum(centre + spread * super().logits(weights, x, mask), low), high
        )


class PlacedNetwork(ClassifierNetwork):
    """A classifier that was adapted in closed form, by the `stats` of `emgjax.nn.placed`.

    It first permutes the channels to their positions in training. A model for a new day also has a
    head for each earlier day, and mixes those: `logits = log sum_d exp(logits_d)`.
    """

    def own(self, stored: dict[str, Any]) -> dict[str, Any]:
        weights = super().own(stored)
        names = (ORDER, GAIN, OFFSET, *DAYS, TURN_ORDERS, TURN_PRIOR)
        weights["stats"] |= {name: x for name, x in stored["stats"].items() if name in names}
        return weights

    def outputs(
        self, weights: Weights, x: Array, mask: Array, seeds: Array | None
    ) -> tuple[Array, Array, dict[str, Array]]:
        stats = weights["stats"]
        embeddings, logits, new = super().outputs(weights, _permute(stats, x), mask, seeds)
        return embeddings, _with_days(stats, embeddings, logits), new

    def embed(self, weights: Weights, x: Array, mask: Array) -> Array:
        return super().embed(weights, _permute(weights["stats"], x), mask)


class TurningNetwork(PlacedNetwork):
    """A `Ring` that is tried at every turn, which makes it equivariant to them.

    `logits = log sum_t prior_t exp(logits_t)`, and a stream replaces that prior as it goes.
    """

    @precision.full()
    def by_turn(self, weights: Weights, x: Array, mask: Array | None = None) -> Array:
        """Logits of `[batch, turn, classes]`, without the prior."""
        stats, module = weights["stats"], self.bind(weights)
        mask = jnp.ones(x.shape[:2], bool) if mask is None else mask
        embeddings = module.embed_permuted(_permute(stats, x), mask, stats[TURN_ORDERS])
        logits = _with_days(stats, embeddings, module.head(embeddings))
        return logits.reshape(len(x), -1, logits.shape[1])

    def logits(self, weights: Weights, x: Array, mask: Array) -> Array:
        prior = weights["stats"][TURN_PRIOR][None, :, None]
        return jax.nn.logsumexp(self.by_turn(weights, x, mask) + prior, 1)

    def cost(self, samples: int, channels: int) -> Cost:
        """An upper bound, since the turns share their features."""
        build = self._build
        once = ClassifierNetwork(build.func, *build.args, **build.keywords).cost(samples, channels)
        return once._replace(macs=2 * channels * once.macs)


def _with_days(stats: dict[str, Any], embeddings: Array, logits: Array) -> Array:
    if DAYS[0] not in stats:
        return logits
    kernel, bias, share = (stats[name] for name in DAYS)
    by_day = embeddings[:, : len(kernel)] @ kernel + bias[None]
    by_day = by_day.reshape(len(logits), -1, logits.shape[1])
    most = by_day.max(1)
    mixed = most + jnp.log(jnp.exp(by_day - most[:, None]).sum(1))
    return logits + share * (mixed - logits)


def _permute(stats: dict[str, Any], x: Array) -> Array:
    if ORDER not in stats:  # in fresh weights
        return x
    moved = jnp.take(x, stats[ORDER], axis=2, mode="clip")
    return moved * stats[GAIN][None, None] + stats[OFFSET][None, None]


def _trace(build: Callable[..., nnx.Module], /, *arguments: Any, **sizes: Any) -> tuple[Any, Any]:
    module = nnx.eval_shape(lambda: build(*arguments, **sizes, rngs=nnx.Rngs(0)))
    graph, state = nnx.split(module)
    for path, variable in nnx.to_flat_state(state):
        if not isinstance(variable, tuple(_KINDS.values())):
            raise InputError(
                f"{type(module).__name__} holds {_dotted(path)}, which is no nnx.Param or "
                "nnx.BatchStat. Make it one of those or, for dropout, call `mode.drop(x)`."
            )
    return graph, state


# Each function of each stage builds its networks anew.
_cached_trace: Any = functools.lru_cache(32, typed=True)(_trace)


def weights_of(module: nnx.Module | nnx.State) -> dict[str, dict[str, Any]]:
    """The `Weights` of a module or of its state, which may be abstract."""
    flat = nnx.to_flat_state(nnx.state(module))
    return {
        kind: {_dotted(path): one.get_value() for path, one in flat if isinstance(one, kind_type)}
        for kind, kind_type in _KINDS.items()
    }


def _may_round(path: tuple[Any, ...], layer: Any) -> bool:
    return path != ("head",) and not isinstance(layer, nnx.BatchNorm)


def _dotted(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))
