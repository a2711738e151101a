"""Stores the profile of the trials that each classifier learned from, for live use."""

import contextlib
import functools
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import backend, console
from emgjax._base.errors import InputError, unknown
from emgjax.data.loader import Loader
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import hosts
from emgjax.experiment.workdir import Workdir
from emgjax.io.readers import words
from emgjax.model import rest
from emgjax.model.framing import Grid
from emgjax.model.profile import Profile, Sample
from emgjax.nn import placed
from emgjax.signal.scaling import Scaler
from emgjax.signal.windows import to_samples, window_starts

_MOST_TRIALS, _FEWEST_EACH = 200, 2  # of a profile, and of each gesture in it
_MOST_WINDOWS = 64  # of a trial


def grid_of(config: ConfigDict, loader: Loader) -> Grid:
    step = to_samples(config.task.step_ms, loader.layout.rate_hz)
    return Grid(loader.preprocessing, loader.setup.rate_hz, loader.layout.samples, step)


def rest_of(
    config: ConfigDict,
    classes: Sequence[int],
    names: Sequence[str],
    profile: Profile | None = None,
    given: str | None = None,
) -> int | None:
    """The class that is rest: the one that is named, the task's own, or one with such a name."""
    if not given and config.task.rest and REST in classes:
        return list(classes).index(REST)
    given, keys = str(given or config.task.options.get("rest", "")), list(map(words.key, names))
    if given and words.key(given) not in keys:
        raise unknown("gesture", given, names)
    found = keys.index(words.key(given)) if given else words.rest_among(names)
    if found is None or profile is None:
        return found
    return rest.checked(found, names, profile.patterns.usual, bool(given))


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
        """None if all are too short."""
        loader, grid, chosen = self._loader, self._grid, []
        trials = [t for t in loader.learned(trials) if t.samples - t.onset >= grid.judged_width]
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

        signal = loader.emg(loader.movements([trial])[0])
        windows = cut(signal, grid.width or len(signal))
        labels = np.full(len(windows), list(loader.gestures).index(trial.gesture))
        return Sample.of(cut(raw, grid.judged_width), windows, labels, grid)


def learned_by(entry: dict[str, Any], folds: dict[str, Any], loader: Loader) -> list[TrialInfo]:
    """A calibrated classifier's profile is that of its calibration trials."""
    fold = folds[entry["fold"]]
    calibration = [
        name
        for one in fold["targets"]
        if [one["subject"], one["session"], one["shots"]] in entry["targets"]
        for name in one["calibration"]
    ]
    return [loader.dataset.by_id[name] for name in calibration or fold["train"]]


def write_profiles(folder: Workdir, loader: Loader) -> None:
    profiler, folds = Profiler(folder.config, loader), folder.read("split.json")["folds"]
    models = folder.read("models.json")["models"]
    entries = {path_of(folder, entry): entry for entry in models if "profile" not in entry}
    for path, entry in hosts.share(list(entries.items())):
        if profile := profiler.profile(learned_by(entry, folds, loader)):
            profile.save(path)
    hosts.gather()


def for_live_use(
    folder: Workdir, entry: dict[str, Any], result: dict[str, Any], scaler: Scaler
) -> Profile:
    """Where none is stored, it is made from the trials or, without those, from the scaling."""
    config, layout = folder.config, folder.layout
    if profile := load(folder, entry, placed.order_of(result, layout.electrodes)):
        return profile
    if folds := folder.read("split.json")["folds"]:
        with contextlib.suppress(InputError):  # the prepared data set may be gone
            trials = learned_by(entry, folds, loader := folder.loader())
            if profile := Profiler(config, loader).profile(trials):
                return profile
    console.say(
        f"Note: {folder.path} holds no profile of its training signal, so faults are judged "
        "roughly, and there is no strength. Calibrate it with labels to add one."
    )
    mean, spread = (np.array(one[: layout.electrodes], float) for one in scaler[:2])
    if config.preprocess.log_floor:
        mean, spread = 0 * mean, np.nan * spread
    elif config.preprocess.scaling == "none":
        spread *= np.sqrt(result["stats"].get("level", np.nan))
    return Profile.rough(mean, spread, layout.classes)
