"""A workdir's generators, rebuilt from their checkpoints to draw windows on all devices."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from emgjax.data.examples import Layout
from emgjax.errors import InputError, look_up
from emgjax.experiment.workdir import Workdir
from emgjax.methods import SAMPLERS

Entry = dict[str, Any]  # one of the `generators` in models.json


def choose_generators(folder: Workdir, variant: str | None, subjects: Sequence[int]) -> list[Entry]:
    """One for each fold of the subjects, from the first seed that it was trained with."""
    entries = folder.read("models.json")["generators"]
    if not entries:
        raise InputError(
            f"{folder.path} holds no generator. Train one with: {', '.join(SAMPLERS)}."
        )
    variant = variant or entries[0]["variant"]
    look_up("generating variant", variant, {entry["variant"]: None for entry in entries})
    by_fold: dict[str, Entry] = {}
    for entry in entries:
        if entry["variant"] == variant and (not subjects or entry["subject"] in subjects):
            by_fold.setdefault(entry["fold"], entry)
    if missing := set(subjects) - {entry["subject"] for entry in by_fold.values()}:
        known = ", ".join(map(str, sorted({entry["subject"] for entry in entries})))
        raise InputError(
            f"{folder.path} has no generator for subject {min(missing)}. Choose among {known}."
        )
    return list(by_fold.values())


class Drawer:
    """Compiled once for all generators of one variant."""

    def __init__(
        self,
        folder: Workdir,
        entry: Entry,
        layout: Layout,
        changes: dict[str, Any],
        batch_size: int,
    ) -> None:
        config = folder.config
        config.update_from_flattened_dict({**entry["setting"], **changes})
        self._folder = folder
        self._sampler = SAMPLERS[config.method](entry["recipe"], config, layout)
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self._batch_size = batch_size + -batch_size % mesh.size
        whole, split = PartitionSpec(), PartitionSpec("batch")
        self._everywhere = NamedSharding(mesh, whole)
        self._conditions = jax.jit(self._sampler.conditions)
        self._windows = jax.jit(
            jax.shard_map(
                self._sampler.windows,
                mesh=mesh,
                in_specs=(whole, whole, split, split, split),
                out_specs=split,
                check_vma=False,
            )
        )
        self._load = functools.lru_cache(maxsize=1)(self._load_parts)

    def class_counts(self, entry: Entry) -> np.ndarray:
        """Of the windows that the generator was trained on."""
        return np.asarray(self._parts(entry)["semantics"]["counts"])

    def draw(
        self, entry: Entry, key: jax.Array, labels: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Window `numbers[i]` of class `labels[i]`, in the recordings' unit."""
        parts, size = self._parts(entry), self._sampler.block
        block = functools.lru_cache(maxsize=1)(
            lambda label, number: np.asarray(self._conditions(parts, key, label, number))
        )
        conditions = np.stack(
            [block(y, n // size)[n % size] for y, n in zip(labels, numbers, strict=True)]
        )
        batches = []
        for first in range(0, len(labels), self._batch_size):
            rows = np.minimum(first + np.arange(self._batch_size), len(labels) - 1)
            drawn = self._windows(parts, key, labels[rows], numbers[rows], conditions[rows])
            batches.append(np.asarray(drawn))
        scaler = self._folder.scaler(entry["scaler"])
        return scaler.undo(np.concatenate(batches)[: len(labels)])

    def _parts(self, entry: Entry) -> dict[str, Any]:
        return self._load(tuple(entry["parts"].items()))

    def _load_parts(self, paths: tuple[tuple[str, str], ...]) -> dict[str, Any]:
        parts = {name: self._folder.result(path) for name, path in paths}
        return jax.device_put(parts, self._everywhere)
