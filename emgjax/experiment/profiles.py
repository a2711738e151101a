"""Stores the profile of the trials that each classifier learned from, for live use."""

import functools
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax import backend
from emgjax.control import rest
from emgjax.control.framing import Grid
from emgjax.control.profile import Profile, Sample
from emgjax.data.loader import Loader
from emgjax.experiment.workdir import Workdir
from emgjax.records.dataset import REST
from emgjax.records.trial import TrialInfo
from emgjax.signal.windows import to_samples, window_starts
from emgjax.training import hosts

_MOST_TRIALS, _FEWEST_EACH = 200, 2  # of a profile, and of each gesture in it
_MOST_WINDOWS = 64  # of a trial


def grid_of(config: ConfigDict, loader: Loader) -> Grid:
    step = to_samples(config.task.step_ms, loader.layout.rate_hz)
    return Grid(loader.preprocessing, loader.setup.rate_hz, loader.layout.samples, step)


def rest_of(config: ConfigDict, classes: Sequence[int], names: Sequence[str]) -> int | None:
    """The class that is rest: the task's own, or else one with such a name."""
    return list(classes).index(REST) if config.task.rest and REST in classes else rest.among(names)


def path_of(folder: Workdir, entry: dict[str, Any]) -> Path:
    if "profile" in entry:
        return folder.path / "live" / f"{entry['profile']['name']}.npz"
    calibrated = [target for target in entry["targets"] if target[2]]
    target = "-subject{}-session{}-shots{}".format(*calibrated[0]) if calibrated else ""
    return folder.path / "live" / f"{entry['fold']}{target}.npz"


def load(folder: Workdir, entry: dict[str, Any], order: np.ndarray) -> Profile | None:
    """For a model whose electrodes lie in that order.

    One that heard no labelled trial of every gesture has the `profile` of an earlier model.
    """
    if not (path := path_of(folder, entry)).exists():
        return None
    then = entry["profile"]["order"] or np.arange(len(order)) if "profile" in entry else order
    return Profile.load(path).moved(np.asarray(then), order)


class Profiler:
    def __init__(self, config: ConfigDict, loader: Loader) -> None:
        self._loader, self._grid = loader, grid_of(config, loader)
        self._sample = functools.lru_cache(10 * _MOST_TRIALS)(self._new_sample)

    def profile(self, trials: Sequence[TrialInfo]) -> Profile | None:
        """None for a model that cannot run live."""
        loader, grid, chosen = self._loader, self._grid, []
        if not grid.width or grid.chain.looks_ahead:
            return None
        trials = [t for t in loader.learned(trials) if t.samples - t.onset >= grid.raw_width]
        most = max(_MOST_TRIALS // len(loader.gestures), _FEWEST_EACH)
        for gesture in loader.gestures:
            own = sorted(trial for trial in trials if trial.gesture == gesture)
            chosen += random.Random(0).sample(own, min(len(own), most))
        samples = backend.on_every_core(self._sample, chosen)
        return Profile.of(samples, grid, len(loader.gestures)) if chosen else None

    def _new_sample(self, trial: TrialInfo) -> Sample:
        loader, grid = self._loader, self._grid
        raw = loader.dataset.emg(trial)[trial.onset :]

        def cut(x: np.ndarray, width: int) -> np.ndarray:
            step = max(width // 2, len(x) // _MOST_WINDOWS, 1)
            return x[window_starts(len(x), width, step)[:, None] + np.arange(width)]

        windows = cut(loader.emg(loader.movements([trial])[0]), grid.width)
        labels = np.full(len(windows), list(loader.gestures).index(trial.gesture))
        return Sample.of(cut(raw, grid.raw_width), windows, labels, grid)


def write_profiles(folder: Workdir, loader: Loader) -> None:
    """A calibrated classifier's is that of its calibration trials."""
    profiler, folds = Profiler(folder.config, loader), folder.read("split.json")["folds"]
    models = folder.read("models.json")["models"]
    entries = {path_of(folder, entry): entry for entry in models if "profile" not in entry}
    for path, entry in hosts.share(list(entries.items())):
        fold = folds[entry["fold"]]
        calibration = [
            name
            for one in fold["targets"]
            if [one["subject"], one["session"], one["shots"]] in entry["targets"]
            for name in one["calibration"]
        ]
        trials = [loader.dataset.by_id[name] for name in calibration or fold["train"]]
        if profile := profiler.profile(trials):
            profile.save(path)
    hosts.gather()
