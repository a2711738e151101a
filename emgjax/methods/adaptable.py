"""A trained classifier as adaptation sees it: an embedding, a memory and a layer to replace."""

import dataclasses
import functools
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from emgjax._base import backend
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.data.performed import Performed
from emgjax.model.adaptation import memory as memories
from emgjax.model.adaptation.geometry import Placements
from emgjax.model.adaptation.memory import Memory
from emgjax.model.adaptation.sessions import Adapted, Adapter
from emgjax.nn import backbones, placed
from emgjax.signal.scaling import Scaler

MEMORY = "session_memory"  # in a stage's result, or among an arm's parts
_BATCH = 64


@dataclasses.dataclass(frozen=True)
class Adaptable:
    model: Mapping[str, Any]
    layout: Layout
    weights: dict[str, Any]  # with the memory, once there is one
    scaler: Scaler

    def __post_init__(self) -> None:
        self.layout.window("Adaptation")
        if not has_a_head(self.weights):
            raise InputError(
                f"The model {self.model['name']} cannot be adapted, since its `head` has no kernel "
                "and bias. Make it an nnx.Linear."
            )

    @property
    def order(self) -> np.ndarray:
        return placed.order_of(self.weights, self.layout.electrodes)

    @functools.cached_property
    def adapter(self) -> Adapter:
        memory = Memory.of(self.weights[MEMORY])
        return Adapter(memory, self.embed, self.logits, memory.placements.nearest(self.order))

    def embed(self, windows: np.ndarray, order: np.ndarray) -> np.ndarray:
        return self._through("adapted", windows, order)

    def logits(self, windows: np.ndarray, order: np.ndarray) -> np.ndarray:
        return self._through("logits", windows, order)

    def _through(self, name: str, windows: np.ndarray, order: np.ndarray) -> np.ndarray:
        function, weights = self._programs[0][name], self._programs[1]
        size = min(_BATCH, backend.chunk_size(windows[0].size))
        channels, parts = self._channels(order), []
        for rows in backend.batches(len(windows), size):
            parts.append(function(weights, self.scaler.apply(windows[rows].take(channels, 2))))
        return np.concatenate(parts)[: len(windows)]

    def remembering(self, trials: Sequence[Performed], ways: Placements, own: bool) -> "Adaptable":
        """With a memory of these trials, which are the wearer's `own` or other people's."""
        memory = memories.learned(trials, self.embed, self.layout.classes, ways, own)
        return self.with_memory(memory.arrays())

    def with_memory(self, arrays: Mapping[str, Any]) -> "Adaptable":
        return dataclasses.replace(self, weights=self.weights | {MEMORY: arrays})

    def labelled(self, trials: Sequence[Performed]) -> tuple["Adaptable", Adapted]:
        """One session after another."""
        model = self
        for _, session in itertools.groupby(trials, lambda trial: trial.session):
            found = model.adapter.labelled(list(session))
            model = model.after(found)
        return model, found

    def unlabelled(
        self, recordings: Iterable[Iterable[np.ndarray]], step_ms: float
    ) -> tuple["Adaptable", Adapted]:
        """One session, whose recordings each come in blocks of windows."""
        use = self.adapter.use(step_ms)
        for recording in recordings:
            for block in recording:
                use.hear(block)
            use.end()
        found = self.adapter.unlabelled(use)
        return self.after(found), found

    def for_another_day(self) -> "Adaptable":
        memory, (kernel, bias, _) = self.adapter.memory, self.adapter.for_another_day()
        stats = self._placement(memory.orders[memory.usual_placement]) | placed.days(kernel, bias)
        weights = self.weights | {"stats": self.weights["stats"] | stats}
        return dataclasses.replace(
            self, model=backbones.with_placement(self.model), weights=weights
        )

    def after(self, found: Adapted) -> "Adaptable":
        params = dict(self.weights["params"])
        if head := found.head:
            kernel = (1 - head.share) * np.array(params["head.kernel"], np.float32)
            kernel[: len(head.kernel)] += head.share * head.kernel
            bias = (1 - head.share) * np.asarray(params["head.bias"]) + head.share * head.bias
            params |= {"head.kernel": kernel.astype("f4"), "head.bias": bias.astype("f4")}
        order = found.memory.orders[found.placement] if head else self.order
        stats = placed.faded(self.weights["stats"], 1 - head.share if head else 1)
        stats |= self._placement(order)
        weights = {"params": params, "stats": stats, MEMORY: found.memory.arrays()}
        return dataclasses.replace(
            self, model=backbones.with_placement(self.model), weights=weights
        )

    def _placement(self, order: np.ndarray) -> dict[str, np.ndarray]:
        scaling = (np.broadcast_to(one, self.layout.channels) for one in self.scaler[:2])
        return placed.placement(self._channels(order), *scaling)

    def _channels(self, order: np.ndarray) -> np.ndarray:
        return np.concatenate([order + view * len(order) for view in range(self.layout.views)])

    @functools.cached_property
    def _programs(self) -> tuple[dict[str, Callable[..., Any]], Any]:
        section = {key: value for key, value in self.model.items() if key != backbones.PLACED}
        code = backbones.BACKBONES.find(section["name"])  # which a notebook may replace
        own, functions = _compiled(json.dumps(section, sort_keys=True), self.layout, code)
        return functions, jax.device_put(own(self.weights))


def has_a_head(weights: Mapping[str, Any]) -> bool:
    return {"head.kernel", "head.bias"} <= weights["params"].keys()


@functools.lru_cache(8)
def _compiled(section: str, layout: Layout, code: Any) -> tuple[Any, dict[str, Any]]:
    network = backbones.classifier(json.loads(section), layout)

    def logits(weights: Any, x: jax.Array) -> jax.Array:
        return network.logits(weights, x, jax.numpy.ones(x.shape[:2], bool))

    return network.own, {"adapted": backend.jit(network.adapted), "logits": backend.jit(logits)}
