"""The signal statistics of the trials that each classifier learned from, in a workdir's live/."""

import contextlib
import functools
import io
import random
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import backend, console, files
from emgjax._base.errors import InputError
from emgjax.data.conditions import in_file_names
from emgjax.data.loader import Loader
from emgjax.data.protocols import key_of
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import hosts
from emgjax.experiment import migrate
from emgjax.experiment.workdir import Workdir
from emgjax.model.background import Background
from emgjax.model.framing import Grid
from emgjax.model.network import FittedNetwork
from emgjax.model.statistics import SignalStatistics, WindowStatistics
from emgjax.signal.windows import to_samples, window_starts

_MOST_TRIALS, _FEWEST_EACH = 200, 2  # in all, and of each gesture
_MOST_WINDOWS = 64  # of a trial


def grid_of(config: ConfigDict, loader: Loader) -> Grid:
    step = to_samples(config.task.step_ms, loader.layout.rate_hz)
    return Grid(loader.preprocessing, loader.setup.rate_hz, loader.layout.samples, step)


def path_of(folder: Workdir, entry: dict[str, Any]) -> Path:
    if "profile" in entry:
        return folder.path / "live" / f"{entry['profile']['name']}.npz"
    calibrated = [target for target in entry["targets"] if target[2]]
    target = "-subject{}-session{}-shots{}".format(*calibrated[0]) if calibrated else ""
    target += "".join(f"-{in_file_names(value)}" for one in calibrated[:1] for value in one[3:])
    return folder.path / "live" / f"{entry['fold']}{target}.npz"


def save(statistics: SignalStatistics, path: Path) -> None:
    arrays: dict[str, Any] = statistics.arrays()
    np.savez(content := io.BytesIO(), **arrays)
    files.write(path, content.getvalue())


def _load(path: Path) -> SignalStatistics:
    try:
        stored = dict(np.load(io.BytesIO(path.read_bytes())))
        return SignalStatistics.from_arrays(migrate.converted_statistics(stored))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). `emgjax evaluate` writes it again. For a "
            "calibrated model, calibrate again."
        ) from error


def with_background(
    statistics: SignalStatistics, path: Path, order: np.ndarray
) -> SignalStatistics:
    """Returns them with a training's background, whose postures follow a channel permutation."""
    try:
        known = Background(**np.load(io.BytesIO(path.read_bytes())))
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Delete it, and repeat the train command."
        ) from error
    moved = statistics._replace(background=known).moved(np.arange(len(order)), order)
    return statistics._replace(background=moved.background)


class Collector:
    """Computes signal statistics, and each trial's part of them only once."""

    def __init__(self, config: ConfigDict, loader: Loader) -> None:
        self._loader, self._grid = loader, grid_of(config, loader)
        self._sample = functools.lru_cache(10 * _MOST_TRIALS)(self._new_sample)

    def of(self, trials: Sequence[TrialInfo]) -> SignalStatistics | None:
        """Returns the statistics of some of the trials, or None if all are too short."""
        loader, grid, chosen = self._loader, self._grid, []
        trials = [t for t in loader.align(trials) if t.samples - t.onset >= grid.judged_width]
        most = max(_MOST_TRIALS // len(loader.gestures), _FEWEST_EACH)
        for gesture in loader.gestures:
            own = sorted(trial for trial in trials if trial.gesture == gesture)
            chosen += random.Random(0).sample(own, min(len(own), most))
        samples = backend.on_every_core(self._sample, chosen)
        return SignalStatistics.of(samples, grid, len(loader.gestures)) if chosen else None

    def _new_sample(self, trial: TrialInfo) -> WindowStatistics:
        loader, grid = self._loader, self._grid
        raw = loader.dataset.emg(trial)[trial.onset :]

        def cut(x: np.ndarray, width: int) -> np.ndarray:
            step = max(width // 2, len(x) // _MOST_WINDOWS, 1)
            return x[window_starts(len(x), width, step)[:, None] + np.arange(width)]

        columns = loader.layout.electrodes * grid.chain.views
        signal = loader.emg(loader.movements([trial])[0])[:, :columns]
        windows = cut(signal, grid.width or len(signal))
        labels = np.full(len(windows), list(loader.gestures).index(trial.gesture))
        return WindowStatistics.of(cut(raw, grid.judged_width), windows, labels, grid)


def learned_by(entry: dict[str, Any], folds: dict[str, Any], loader: Loader) -> list[TrialInfo]:
    """Returns a classifier's calibration trials or, without any, its training trials."""
    fold = folds[entry["fold"]]
    calibration = [
        name
        for one in fold["targets"]
        if key_of(one) in entry["targets"]
        for name in one["calibration"]
    ]
    return [loader.dataset.by_id[name] for name in calibration or fold["train"]]


def write_all(folder: Workdir, loader: Loader) -> None:
    collector, folds = Collector(folder.config, loader), folder.read("split.json")["folds"]
    models = folder.read("models.json")["models"]
    entries = {path_of(folder, entry): entry for entry in models if "profile" not in entry}
    for path, entry in hosts.share(list(entries.items())):
        if found := collector.of(learned_by(entry, folds, loader)):
            save(found, path)
    hosts.gather()


def of_entry(folder: Workdir, entry: dict[str, Any], network: FittedNetwork) -> SignalStatistics:
    """Returns a classifier's stored statistics, or else those of its trials, or of its scaling.

    One that learned from no labelled trial of every gesture has an earlier model's `profile`.
    """
    if (path := path_of(folder, entry)).exists():
        now = network.order
        then = entry["profile"]["order"] or np.arange(len(now)) if "profile" in entry else now
        return _load(path).moved(np.asarray(then), now)
    config, layout, scaler = folder.config, network.layout, network.scaler
    if folds := folder.read("split.json")["folds"]:
        with contextlib.suppress(InputError):  # the prepared data set may be gone
            trials = learned_by(entry, folds, loader := folder.loader())
            if found := Collector(config, loader).of(trials):
                return found
    console.say(
        f"Note: {folder.path} holds no statistics of its training signal, so faults are judged "
        "roughly, and there is no strength. Calibrate it with labels to add one."
    )
    mean, spread = (np.array(one[: layout.electrodes], float) for one in scaler[:2])
    if config.preprocess.log_floor:
        mean, spread = 0 * mean, np.nan * spread
    elif config.preprocess.scaling == "none":
        spread *= np.sqrt(network.stats.get("level", np.nan))
    return SignalStatistics.rough(mean, spread, layout.classes)
