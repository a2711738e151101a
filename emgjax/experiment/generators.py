"""A workdir's generators, rebuilt from their checkpoints to draw windows on all devices."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from emgjax._base import backend, precision
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax.configs.leaves import leaves
from emgjax.experiment.workdir import Workdir
from emgjax.methods import METHODS
from emgjax.methods.trained import Entry


def choose_generators(folder: Workdir, variant: str | None, subjects: Sequence[int]) -> list[Entry]:
    """The entries of models.json to sample from: the first seed's, for each of the folds."""
    entries = folder.read("models.json")["generators"]
    if not entries and folder.method.signals:
        raise InputError(
            f"{folder.config.method} makes its signals from EMG. Give --input a recording, and "
            "--output a CSV file."
        )
    if not entries or not folder.method.sampler:
        able = ", ".join(name for name, method in METHODS.items() if method.sampler)
        raise InputError(f"{folder.path} holds no generator. Train one with: {able}.")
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
    """Draws windows from any generator of one variant, with a sampler that compiles once."""

    def __init__(
        self,
        folder: Workdir,
        entry: Entry,
        changes: dict[str, Any],
        batch_size: int,
        data_dir: PathLike | None,
    ) -> None:
        config = folder.config
        if not changes.keys() <= dict(leaves(config)).keys():
            raise InputError(
                f"{config.method} has no settings for sampling. Leave out --sampler and --steps."
            )
        config.update_from_flattened_dict({**entry["setting"], **changes})
        folder.require_plugins("model")
        assert folder.method.sampler
        self._trained = folder.trained(functools.partial(folder.loader, data_dir))
        self._sampler = folder.method.sampler(config, folder.layout, entry["recipe"])
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self._batch_size = batch_size + -batch_size % mesh.size
        whole, split = PartitionSpec(), PartitionSpec("batch")
        self._everywhere = NamedSharding(mesh, whole)
        self._windows = backend.jit(
            jax.shard_map(
                precision.full()(self._sampler.windows),
                mesh=mesh,
                in_specs=(whole, whole, split, split, split),
                out_specs=split,
                check_vma=False,
            )
        )
        self._entry: Entry | None = None

    def class_counts(self, entry: Entry) -> np.ndarray:
        """How many windows of each class the generator was trained on."""
        if self._sampler.counts:
            return self._sampler.counts(self._trained, entry)
        loader, step_ms = self._trained.loader, self._trained.config.task.train_step_ms
        trials = self._trained.training_trials(entry)
        of_class = ([t for t in trials if t.gesture == gesture] for gesture in loader.gestures)
        return np.array([loader.count(group, step_ms) for group in of_class])

    def draw(
        self, entry: Entry, key: jax.Array, labels: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Window `numbers[i]` of class `labels[i]`, in the recordings' unit."""
        self._load(entry)
        starts, batches = self._starts and self._starts(key, labels, numbers), []
        for rows in backend.batches(len(labels), self._batch_size):
            each = jax.tree.map(operator.itemgetter(rows), (labels, numbers, starts))
            batches.append(np.asarray(self._windows(self._parts, key, *each)))
        return self._scaler.undo(np.concatenate(batches)[: len(labels)])

    def _load(self, entry: Entry) -> None:
        if entry is self._entry:
            return
        trained, starts = self._trained, self._sampler.starts
        parts = {name: trained.result(path) for name, path in entry["parts"].items()}
        self._entry, self._parts = entry, jax.device_put(parts, self._everywhere)
        self._scaler = trained.scaler(entry)
        self._starts = starts(trained, entry) if starts else None
