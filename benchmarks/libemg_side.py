"""LibEMG's half of the benchmarks. It runs as a script in LibEMG's own environment."""

import functools
import importlib.metadata
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from libemg.emg_predictor import EMGClassifier, EMGRegressor
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestRegressor
from sklearn.metrics import r2_score
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import StandardScaler


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def features(group: str) -> list[float]:
    windows = np.random.default_rng(0).standard_normal((5000, 12, 400), np.float32)
    extractor = FeatureExtractor()
    times = [timed(lambda: extractor.extract_feature_group(group, windows))]
    while sum(times) < 3:
        times.append(timed(lambda: extractor.extract_feature_group(group, windows)))
    return [float(np.median(times))]


def decision(channels: str, samples: str) -> list[float]:
    """The median and the 99th percentile of Hudgins' features and LDA on one window."""
    windows = np.random.default_rng(0).standard_normal(
        (min(2000, 10**8 // 8 // int(channels) // int(samples)), int(channels), int(samples))
    )
    extractor = FeatureExtractor()

    def of(some: np.ndarray) -> np.ndarray:
        return extractor.extract_feature_group("HTD", some, array=True)

    model = LinearDiscriminantAnalysis().fit(of(windows), np.arange(len(windows)) % 8)
    times = [timed(lambda one=one: model.predict_proba(of(one[None]))) for one in windows]  # type: ignore[misc]
    return np.percentile(times, (50, 99)).tolist()


def commands(folder: str, width: str, step: str, group: str, *voting: str) -> list[float]:
    """For each file of benchmarks/commands.py, LDA's probabilities on the windows of each stream.

    With votes and a threshold, its decisions after rejection and voting.
    """

    def of(signal: np.ndarray) -> np.ndarray:
        windows = get_windows(signal.astype(float), int(width), int(step))
        with np.errstate(all="ignore"):  # an envelope at rest is constant
            found = FeatureExtractor().extract_feature_group(group, windows, array=True)
        return np.nan_to_num(found, posinf=0, neginf=0)

    for path in list(Path(folder).glob("*.npz")):
        signals, model = np.load(path), EMGClassifier("LDA")
        train = {name: of(signals[name]) for name in signals.files if name.startswith("train")}
        labels = [np.full(len(x), int(name.split("_")[2])) for name, x in train.items()]
        x, y = np.concatenate(list(train.values())), np.concatenate(labels)
        model.fit({"training_features": x, "training_labels": y})
        streams = (of(signals[name]) for name in signals.files if name.startswith("stream"))
        if voting:
            model.add_majority_vote(int(voting[0]))
            model.add_rejection(float(voting[1]))
        results = [model.run(x)[0] if voting else model.model.predict_proba(x) for x in streams]
        np.savez(path.with_name(f"{path.stem}-out.npz"), *results)
    return [0.0]


def version() -> list[float]:
    return list(map(float, importlib.metadata.version("libemg").split(".")))


def accuracies(folder: str) -> list[float]:
    """For each test of the fits that benchmarks/leaderboard/libemg.py wrote, by its number."""
    windows, y = (np.load(Path(folder) / f"{name}.npy") for name in "xy")

    @functools.cache
    def of(group: str) -> np.ndarray:
        parts = (part.astype(float) for part in np.array_split(windows, -(-len(windows) // 2000)))
        with np.errstate(all="ignore"):  # an envelope may be constant
            found = [FeatureExtractor().extract_feature_group(group, x, array=True) for x in parts]
        return np.nan_to_num(np.concatenate(found), posinf=0, neginf=0)

    scores = {}
    for fit in json.loads((Path(folder) / "fits.json").read_text(encoding="utf-8")):
        x, rows, is_forest = of(fit["features"]), fit["train"], fit["model"] == "RF"
        model = EMGClassifier(fit["model"], {"n_jobs": -1} if is_forest else None)
        classes, labels = np.unique(y[rows], return_inverse=True)
        model.fit({"training_features": x[rows], "training_labels": labels})
        for number, tested in fit["tests"].items():
            scores[int(number)] = float(np.mean(classes[model.run(x[tested])[0]] == y[tested]))
    return [scores[number] for number in sorted(scores)]


def fitted(folder: str, pipelines: str) -> list[float]:
    """Each pipeline's mean score on the files 1.npz and up, after training on 0.npz.

    LibEMG would fit a forest or a network for each target. One for all is 22 times as quick.
    """
    paths = sorted(Path(folder).glob("*.npz"), key=lambda path: int(path.stem))
    sets = [dict(np.load(path)) for path in paths]
    ys = [one.pop("y") for one in sets]
    regressors = {
        "LR": lambda: "LR",
        "RF": lambda: RandomForestRegressor(max_features=0.33, n_jobs=-1, random_state=0),
        "MLP": lambda: MLPRegressor(hidden_layer_sizes=126, early_stopping=True, random_state=0),
    }

    @functools.cache
    def of(group: str) -> list[np.ndarray]:
        def extracted(x: np.ndarray) -> np.ndarray:
            windows = x.reshape(-1, *x.shape[-2:]).astype(float)
            return FeatureExtractor().extract_feature_group(group, windows, array=True)

        with np.errstate(all="ignore"):  # an envelope may be constant
            found = [np.concatenate(list(map(extracted, one.values()))) for one in sets]
        found = [np.nan_to_num(x, posinf=0, neginf=0) for x in found]
        return list(map(StandardScaler().fit(found[0]).transform, found))

    def score(group: str, kind: str) -> float:
        xs, regresses = of(group), ys[0].ndim > 1
        y = list(map(StandardScaler().fit(ys[0]).transform, ys)) if regresses else ys
        model = EMGRegressor(regressors[kind]()) if regresses else EMGClassifier(kind)
        model.fit({"training_features": xs[0], "training_labels": y[0]})
        tests = zip(y[1:], map(model.run, xs[1:]), strict=True)
        return np.mean([r2_score(a, b) if regresses else np.mean(a == b[0]) for a, b in tests])

    return [score(*pipeline) for pipeline in json.loads(pipelines)]


def threedc(folder: str) -> list[float]:
    """The accuracy on `threedc_windows`. Its `OfflineDataHandler` would be slower."""
    scores = []
    for person in sorted(Path(folder).glob("Participant*")):
        sets = []
        for block in ("train", "test"):
            paths = sorted((person / block).rglob("*.txt"))
            windows = [get_windows(np.loadtxt(path, delimiter=","), 200, 40) for path in paths]
            each = [FeatureExtractor().extract_feature_group("HTD", x, array=True) for x in windows]
            gestures = [int(path.stem.rpartition("_")[2]) for path in paths]
            sets.append((np.concatenate(each), np.repeat(gestures, list(map(len, each)))))
        (x, y), (tested, true), model = *sets, EMGClassifier("LDA")
        model.fit({"training_features": x, "training_labels": y})
        scores.append(np.mean(model.run(tested)[0] == true))
    return [float(np.mean(scores))]


if __name__ == "__main__":
    print(*globals()[sys.argv[1]](*sys.argv[2:]))
