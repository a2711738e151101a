"""A finished experiment, as a method's measures and samplers see it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from emgjax.data.examples import Examples, Layout
from emgjax.data.loader import Loader, Size
from emgjax.data.protocols import key_of
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import storage
from emgjax.nn import backbones
from emgjax.nn.network import ClassifierNetwork
from emgjax.signal.scaling import Scaler

Entry = dict[str, Any]  # one of the `models`, `learners` or `generators` in models.json


@dataclasses.dataclass(frozen=True)
class Trained:
    """A finished experiment.

    Attributes:
        config: Its settings.
        layout: The `Layout` of its examples.
    """

    config: ConfigDict
    layout: Layout
    path: Path
    manifest: dict[str, Any]
    folds: dict[str, Any]  # as in split.json
    open_loader: Callable[[], Loader]

    @property
    def models(self) -> list[Entry]:
        """A dictionary for each classifier, with its `variant`, `subject`, `seed` and `targets`.

        A target is a `[subject, session, shots]` that it is tested on.
        """
        return self.manifest["models"]

    def network(self, entry: Entry) -> ClassifierNetwork:
        """The network of one of the `models`."""
        return backbones.classifier(entry["model"], self.layout)

    def weights(self, entry: Entry) -> dict[str, Any]:
        """The result of its last stage."""
        return jax.device_put(self.result(entry["weights"]))

    def test_examples(self, entry: Entry) -> Examples:
        """The `Examples` that it is scored on, preprocessed and scaled."""
        return jax.device_put(self.tested_examples(entry))

    @functools.cached_property
    def loader(self) -> Loader:
        """The prepared data set. It is opened late, since much can be done without it."""
        return self.open_loader()

    def result(self, checkpoint: str) -> dict[str, Any]:
        return storage.load(self.path / checkpoint)["result"]

    def scaler(self, entry: Entry) -> Scaler:
        return Scaler(**storage.load(self.path / entry["scaler"]))

    def training_trials(self, entry: Entry) -> list[TrialInfo]:
        by_id, names = self.loader.dataset.by_id, self.folds[entry["fold"]]["train"]
        return list(self.loader.align(by_id[name] for name in names))

    def training_examples(self, entry: Entry) -> Examples:
        """The training windows of its fold, as its stages saw them."""
        return self.examples(entry, self.training_trials(entry), self.config.task.train_step_ms)

    def tested_trials(self, entry: Entry) -> list[TrialInfo]:
        """The test trials of its targets or, if it has none, of its whole fold."""
        names = dict.fromkeys(
            name
            for one in self.folds[entry["fold"]]["targets"]
            if not entry.get("targets") or key_of(one) in entry["targets"]
            for name in one["test"]
        )
        return [self.loader.dataset.by_id[name] for name in names]

    def tested_examples(self, entry: Entry, size: Size | None = None) -> Examples:
        trials, testing = self.tested_trials(entry), not self.config.protocol.tune
        return self.examples(entry, trials, self.config.task.step_ms, testing, size)

    def examples(
        self,
        entry: Entry,
        trials: Sequence[TrialInfo],
        step_ms: float,
        testing: bool = False,
        size: Size | None = None,
    ) -> Examples:
        """Loads trials under the entry's scaler. Examples of one `size` share programs."""
        scaler, size = self.scaler(entry), size or self.loader.size([trials], step_ms)
        return self.loader.load(((trial, scaler) for trial in trials), step_ms, size, testing)

    def with_imu(self) -> "Trained":
        loader = dataclasses.replace(self.loader, with_imu=True)
        return dataclasses.replace(self, open_loader=lambda: loader)
