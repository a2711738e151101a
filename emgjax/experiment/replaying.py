"""Plays a data set's uninterrupted recordings to a workdir's classifiers, as a stream would."""

import functools
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import jax
import numpy as np

from emgjax.data.continuous import Continuous
from emgjax.data.loader import Loader
from emgjax.data.records.trial import TrialInfo
from emgjax.evaluation.command_scores import Movement
from emgjax.experiment import profiles
from emgjax.experiment.workdir import Workdir
from emgjax.methods.trained import Entry
from emgjax.model.profile import Profile
from emgjax.nn import backbones
from emgjax.online.listening import Knowledge, Listener, Replay


class Replayer:
    def __init__(self, folder: Workdir, loader: Loader) -> None:
        assert isinstance(loader.dataset, Continuous)
        self._folder, self._loader, self._dataset = folder, loader, loader.dataset
        self.grid = profiles.grid_of(folder.config, loader)
        self._classes = {gesture: label for label, gesture in enumerate(loader.gestures)}
        names = [loader.setup.gestures[gesture] for gesture in loader.gestures]
        self.rest = profiles.rest_of(folder.config, loader.gestures, names)
        self._listener = functools.cache(self._new_listener)

    def replays(
        self,
        entry: Entry,
        profile: Profile,
        stretches: Iterable[Sequence[TrialInfo]],
        scored: Collection[int],
        signals: Callable[[Sequence[TrialInfo]], Iterable[np.ndarray]] | None = None,
    ) -> Iterator[Replay]:
        """The movements of the `scored` records count. `signals` may replace what was recorded."""
        folder, listener = self._folder, self._listener(json.dumps(entry["model"]))
        network = backbones.classifier(entry["model"], self._loader.layout)
        scaling = (one.astype(np.float32) for one in folder.scaler(entry["scaler"])[:2])
        weights = network.own(folder.result(entry["weights"]))
        known = jax.device_put(Knowledge(weights, next(scaling), next(scaling), profile))
        for stretch in stretches:
            chunks = signals(stretch) if signals else map(self._dataset.emg, stretch)
            yield Replay(*listener.hear_all(known, chunks), self.movements(stretch, scored))

    def stretches(
        self, scored: Collection[int], readable: Collection[int] | None
    ) -> list[list[TrialInfo]]:
        found = self._dataset.stretches(scored, readable)
        return [one for one in found if sum(r.samples for r in one) >= self.grid.raw_width]

    def movements(self, stretch: Sequence[TrialInfo], scored: Collection[int]) -> list[Movement]:
        firsts = np.cumsum([0, *(record.samples for record in stretch)])
        return [
            Movement(
                self._classes.get(record.gesture, -1),
                *((first + np.array([0, record.onset, record.samples])) / self.grid.rate_hz),
            )
            for record, first in zip(stretch, firsts, strict=False)
            if record.record in scored
        ]

    def _new_listener(self, section: str) -> Listener:
        network = backbones.classifier(json.loads(section), self._loader.layout)
        return Listener(network.logits, self.grid, self.rest)
