"""A network with its weights and its input scaling: the part of a `Model` that classifies."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import backend, registry
from emgjax.data.examples import Layout
from emgjax.model import cache
from emgjax.model.adaptation.session_statistics import SessionStatistics
from emgjax.nn import placed
from emgjax.signal.scaling import Scaler

if TYPE_CHECKING:
    from emgjax.nn.network import ClassifierNetwork

MEMORY = "session_memory"  # its key in a stage's result, and among a variant's parts
BATCH = 64  # windows in one call

_ACCELERATED_MACS = 50e6  # about a millisecond of a core


@dataclasses.dataclass(frozen=True, eq=False)
class FittedNetwork:
    """Picklable. Flax is imported only when the network has to be traced."""

    architecture: Mapping[str, Any]  # a config's `model` section
    layout: Layout
    scaler: Scaler
    params: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]
    extras: Mapping[str, Any]  # the rest of its stage's result, for the method's calibration
    memory: SessionStatistics | None  # statistics of the sessions that it has learned from

    def __post_init__(self) -> None:
        for array in jax.tree.leaves([self.scaler, self.params, self.stats, self.extras]):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @classmethod
    def of(
        cls, architecture: Mapping[str, Any], layout: Layout, scaler: Scaler, result: Mapping
    ) -> "FittedNetwork":
        """Returns the network that a stage's result describes."""
        extras = dict(result)
        params, stats, memory = extras.pop("params"), extras.pop("stats"), extras.pop(MEMORY, None)
        return cls(
            architecture,
            layout,
            scaler,
            params,
            stats,
            extras,
            memory and SessionStatistics.of(memory),
        )

    @property
    def weights(self) -> dict[str, Any]:
        return {"params": dict(self.params), "stats": dict(self.stats)}

    @property
    def result(self) -> dict[str, Any]:
        """All arrays but the scaler's, as a stage's result. The inverse of `of`."""
        memory = {MEMORY: self.memory.arrays()} if self.memory else {}
        return {**self.extras, **self.weights, **memory}

    @property
    def order(self) -> np.ndarray:
        """The channel permutation that brings today's electrodes to their places in training."""
        return placed.order_of(self.weights, self.layout.electrodes)

    @property
    def is_adapted(self) -> bool:
        """Whether closed-form adaptation has given it a channel permutation."""
        return placed.PLACED in self.architecture

    @property
    def turns(self) -> np.ndarray | None:
        """The orders of the electrodes that it is tried in, if it infers how its ring is turned."""
        return self.stats[placed.TURN_ORDERS] if placed.TURNING in self.architecture else None

    def with_memory(self, memory: SessionStatistics | None) -> "FittedNetwork":
        """Returns a copy with this memory, rounded as it would be by saving and loading."""
        return dataclasses.replace(self, memory=memory and SessionStatistics.of(memory.arrays()))

    def build(self) -> "ClassifierNetwork":
        """Returns the architecture as pure functions. Equal architectures give one object."""
        from emgjax.nn.backbones import BACKBONES

        return _built(self._section, self.layout, BACKBONES.find(self.architecture["name"]))

    def logits(self, weights: Any, x: jax.Array, mask: jax.Array) -> jax.Array:
        """Returns [batch, class] or, if it has `turns`, [batch, turn, class]."""
        output = "logits" if self.turns is None else "by_turn"
        return getattr(self.build(), output)(weights, x, mask)

    def cached_logits(self, weights: Any, x: jax.Array, mask: jax.Array) -> jax.Array:
        """Returns `logits(...)`, if possible by a cached program that needs no Flax."""
        if not self._is_cached:
            return self.logits(weights, x, mask)
        return cache.called(self.logits, (self._section, self.layout), weights, x, mask)

    def fill_cache(self) -> None:
        """Caches the programs of a stream and of `predict`, so that their first use is quick."""
        for count in (1, BATCH) if self._is_cached else ():
            shape = (count, self.layout.samples, self.layout.channels)
            x, mask = jax.ShapeDtypeStruct(shape, "f4"), jax.ShapeDtypeStruct(shape[:2], bool)
            with on_device(self.device()):
                jax.eval_shape(self.cached_logits, self.weights, x, mask)

    def device(self) -> Any:
        """Returns the CPU, unless a window repays the way to a card. None is JAX's default."""
        samples, channels = self.layout.samples, self.layout.channels
        if backend.on_cpu():
            return None
        if not samples:  # its one decision takes less than compiling for a card
            return backend.cpu()

        def count() -> int:
            return self.build().cost(samples, channels).macs

        macs = cache.counted(count, (self._section, self.layout)) if self._is_cached else count()
        return backend.cpu() if macs < _ACCELERATED_MACS else None

    def batched(self, output: str) -> Callable[..., np.ndarray]:
        """Returns a function from unscaled windows to their `logits`, `by_turn` or `adapted`."""
        network = self.build()
        program, weights = _compiled(network, output), jax.device_put(network.own(self.weights))

        def apply(windows: np.ndarray, size: int = BATCH) -> np.ndarray:
            batches = backend.batches(len(windows), min(size, backend.chunk_size(windows[0].size)))
            parts = [program(weights, self.scaler.apply(windows[rows])) for rows in batches]
            return np.concatenate(parts)[: len(windows)]

        return apply

    @property
    def _section(self) -> str:
        return json.dumps(dict(self.architecture), sort_keys=True)

    @property
    def _is_cached(self) -> bool:
        """A plug-in's code may change unnoticed, and whole trials have no fixed shape."""
        is_plugin = registry.origin_of("model", self.architecture["name"]) is not None
        return bool(self.layout.samples) and not is_plugin


def on_device(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Returns a context that runs JAX on `device`, or leaves the choice alone for None."""
    return jax.default_device(device) if device else contextlib.nullcontext()


@functools.lru_cache(16)
def _built(section: str, layout: Layout, code: Any) -> "ClassifierNetwork":
    """`code` is in the key because a notebook may give a backbone's name a new class."""
    from emgjax.nn import backbones

    return backbones.classifier(json.loads(section), layout)


@functools.lru_cache(16)
def _compiled(network: "ClassifierNetwork", output: str) -> Callable[..., jax.Array]:
    def logits(weights: Any, x: jax.Array) -> jax.Array:
        return network.logits(weights, x, jnp.ones(x.shape[:2], bool))

    return backend.jit(logits if output == "logits" else getattr(network, output))
