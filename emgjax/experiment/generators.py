"""A workdir's generators, rebuilt from their checkpoints to draw windows on all devices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from emgjax import precision
from emgjax.data.examples import Examples
from emgjax.data.loader import Loader
from emgjax.errors import InputError, look_up
from emgjax.experiment.plan import make_loader
from emgjax.experiment.workdir import Workdir
from emgjax.files import PathLike
from emgjax.hashing import shuffled
from emgjax.methods import SAMPLERS
from emgjax.records.trial import TrialInfo

Entry = dict[str, Any]  # one of the `generators` in models.json


def choose_generators(folder: Workdir, variant: str | None, subjects: Sequence[int]) -> list[Entry]:
    """One for each fold of the subjects, from the first seed that it was trained with."""
    entries = folder.read("models.json")["generators"]
    if not entries and folder.config.method == "virtual_imu":
        raise InputError(
            "A virtual IMU is made from EMG. Give --input a recording, and --output a CSV file."
        )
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
    """Compiled once for all generators of one variant.

    Each window starts from a row of its own: SASG-DA's condition, or DiffHGR's real window.
    """

    def __init__(
        self,
        folder: Workdir,
        entry: Entry,
        changes: dict[str, Any],
        batch_size: int,
        data_dir: PathLike | None,
    ) -> None:
        config = folder.config
        if changes and "sampling" not in config:
            raise InputError(
                f"{config.method} denoises in one step. Leave out --sampler and --steps."
            )
        config.update_from_flattened_dict({**entry["setting"], **changes})
        self._folder, self._data_dir = folder, data_dir
        self._sampler = SAMPLERS[config.method](entry["recipe"], config, folder.layout)
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self._batch_size = batch_size + -batch_size % mesh.size
        whole, split = PartitionSpec(), PartitionSpec("batch")
        self._everywhere = NamedSharding(mesh, whole)
        self._windows = jax.jit(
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
        """Of the windows that the generator was trained on."""
        if not self._sampler.from_recordings:
            return np.asarray(self._folder.result(entry["parts"]["semantics"])["counts"])
        loader, step_ms = self._loader, self._folder.config.task.train_step_ms
        trials = training_trials(self._folder, loader, entry)
        of_class = ([t for t in trials if t.gesture == gesture] for gesture in loader.gestures)
        return np.array([loader.count(group, step_ms) for group in of_class])

    def draw(
        self, entry: Entry, key: jax.Array, labels: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Window `numbers[i]` of class `labels[i]`, in the recordings' unit."""
        self._load(entry)
        rows_of = self._sources if self._sampler.from_recordings else self._conditions
        starts, batches = rows_of(key, labels, numbers), []
        for first in range(0, len(labels), self._batch_size):
            rows = np.minimum(first + np.arange(self._batch_size), len(labels) - 1)
            drawn = self._windows(self._parts, key, labels[rows], numbers[rows], starts[rows])
            batches.append(np.asarray(drawn))
        return self._scaler.undo(np.concatenate(batches)[: len(labels)])

    def _load(self, entry: Entry) -> None:
        if entry is self._entry:
            return
        parts = {name: self._folder.result(path) for name, path in entry["parts"].items()}
        self._entry, self._parts = entry, jax.device_put(parts, self._everywhere)
        self._scaler = self._folder.scaler(entry["scaler"])
        if self._sampler.from_recordings:
            self._real = training_examples(self._folder, self._loader, entry)

    def _conditions(self, key: jax.Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        size = self._sampler.block
        block = functools.lru_cache(maxsize=1)(
            lambda label, number: np.asarray(self._block(self._parts, key, label, number))
        )
        return np.stack(
            [block(y, n // size)[n % size] for y, n in zip(labels, numbers, strict=True)]
        )

    def _sources(self, key: jax.Array, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """A class's real windows in shuffled passes, so that each serves before any does twice."""
        real = self._real
        by_class, counts = np.argsort(real.label, kind="stable"), np.bincount(real.label)
        ranks = np.asarray(shuffled(jax.random.bits(key), numbers, counts[labels]))
        rows = by_class[(np.cumsum(counts) - counts)[labels] + ranks]
        return real.signal[real.start[rows, None] + np.arange(real.width)]

    @functools.cached_property
    def _block(self) -> Callable[..., jax.Array]:
        return jax.jit(self._sampler.conditions)

    @functools.cached_property
    def _loader(self) -> Loader:
        classes = self._folder.read("split.json")["classes"]
        return make_loader(self._folder.config, self._folder.dataset(self._data_dir), classes)


def training_trials(folder: Workdir, loader: Loader, entry: Entry) -> list[TrialInfo]:
    ids = folder.read("split.json")["folds"][entry["fold"]]["train"]
    return [loader.dataset.by_id[name] for name in ids]


def training_examples(folder: Workdir, loader: Loader, entry: Entry) -> Examples:
    """The windows that a generator saw, as it saw them."""
    trials, step_ms = training_trials(folder, loader, entry), folder.config.task.train_step_ms
    scaler = folder.scaler(entry["scaler"])
    return loader.load(((t, scaler) for t in trials), step_ms, loader.size([trials], step_ms))
