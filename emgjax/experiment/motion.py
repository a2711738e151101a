"""A workdir's virtual IMU signals beside the real ones, on the test trials."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from emgjax import models, precision
from emgjax.data.examples import Examples, Layout
from emgjax.data.loader import Loader
from emgjax.evaluation import signal_plots
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir
from emgjax.models.two_stream import views
from emgjax.records.trial import TrialInfo

_SHOWN_TRIALS = 8
_LEAST_CORRELATION = 0.3
_LEAST_SPREAD = 0.3  # which a least-squares estimate of that correlation has


def generating(folder: Workdir) -> list[dict[str, Any]]:
    """The uncalibrated classifiers that hold a generator."""
    return [
        entry
        for entry in folder.read("models.json")["models"]
        if entry["model"].get("second") == "virtual_imu" and not any(t[2] for t in entry["targets"])
    ]


@functools.lru_cache(maxsize=4)
def motion_of(section: str, layout: Layout) -> Callable[[Any, Examples], tuple[Any, Any]]:
    """(weights, examples) -> each window's virtual and real IMU, as [window, frame, channel]."""
    network = models.classifier(json.loads(section), layout)

    @jax.jit
    @precision.full()
    def both(weights: Any, examples: Examples) -> tuple[Any, Any]:
        def of(batch: Any) -> tuple[Any, Any]:
            module = network.bind(weights)
            return module.motion(batch.x), views(batch.x, layout, module.rows).imu

        return examples.map(of)

    return both


def tested_trials(folder: Workdir, loader: Loader, entry: dict[str, Any]) -> list[TrialInfo]:
    targets = folder.read("split.json")["folds"][entry["fold"]]["targets"]
    names = dict.fromkeys(name for target in targets for name in target["test"])
    return [loader.dataset.by_id[name] for name in names]


def measure(folder: Workdir, loader: Loader) -> tuple[list[Row], dict[str, str]]:
    """Pearson's r and the ratio of spreads at the test windows' last frame, and the plots."""
    if not (entries := generating(folder)):
        return [], {}
    loader, step_ms = dataclasses.replace(loader, with_imu=True), folder.config.task.step_ms
    testing = not folder.config.protocol.tune
    tests = [tested_trials(folder, loader, entry) for entry in entries]
    size, rows, figures = loader.size(tests, step_ms), [], dict[str, str]()
    for entry, trials in zip(entries, tests, strict=True):
        scaler = folder.scaler(entry["scaler"])
        examples = loader.load(((trial, scaler) for trial in trials), step_ms, size, testing)
        both = motion_of(json.dumps(entry["model"]), loader.layout)
        weights = folder.result(entry["weights"])
        virtual, real = (np.asarray(one)[: examples.count, -1] for one in both(weights, examples))
        each = _correlations(virtual, real)
        identity = {key: entry[key] for key in ("subject", "fold", "seed", "variant")}
        spread = np.mean(virtual.std(0) / np.maximum(real.std(0), 1e-12))
        rows.append(identity | {"correlation": float(np.mean(each)), "spread": float(spread)})
        if entry["variant"] not in figures:
            of_trial = examples.trial[: examples.count]
            shown = np.isin(of_trial, range(0, len(trials), -(-len(trials) // _SHOWN_TRIALS)))
            title = f"{entry['variant']}, subject {entry['subject']}"
            virtual, real = (scaler.imu.undo(one[shown]) for one in (virtual, real))
            figures[entry["variant"]] = signal_plots.motion(
                virtual, real, of_trial[shown], each, step_ms, title
            )
    return rows, figures


def faults(measured: Mapping[str, float]) -> list[str]:
    """What is wrong with a virtual IMU whose row says this."""
    spread, correlation = measured["spread"], measured["correlation"]
    cases = {
        f"have {spread:.2f} times the real spread": not (
            _LEAST_SPREAD <= spread <= 1 / _LEAST_SPREAD
        ),
        f"do not follow the real IMU (r = {correlation:.2f})": correlation < _LEAST_CORRELATION,
    }
    return [text for text, applies in cases.items() if applies]


def _correlations(a: np.ndarray, b: np.ndarray) -> Sequence[float]:
    """For each channel. A constant one correlates with nothing."""
    a, b = (x - x.mean(0, np.float64) for x in (a, b))
    norms = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return (np.sum(a * b, axis=0) / np.maximum(norms, 1e-12)).tolist()
