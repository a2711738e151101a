"""A workdir's virtual IMU signals beside the real ones, on the test trials."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax._base import backend, precision
from emgjax._base.errors import InputError
from emgjax.data.examples import Examples, Layout
from emgjax.methods.method import Findings, Measure, Row, Signals
from emgjax.methods.quality import fault_warnings, row_of
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones
from emgjax.nn.two_stream import views

_SHOWN_TRIALS = 8
_LEAST_CORRELATION = 0.3
_LEAST_SPREAD = 0.3  # which a least-squares estimate of that correlation has


def _has_generator(entry: Entry) -> bool:
    return entry["model"].get("second") == "virtual_imu"


def virtual_signals(trained: Trained, entry: Entry) -> Signals:
    """Returns the function from windows to the generator's last frame (Eq. 3), in IMU units."""
    if not _has_generator(entry):
        variants = ", ".join({e["variant"]: None for e in trained.models if _has_generator(e)})
        remedy = f"Choose --variant among {variants}" if variants else "Train an arm that does"
        raise InputError(
            f"{entry['variant']} makes no virtual IMU, so it takes no --input. {remedy}."
        )
    network, weights = trained.network(entry), trained.weights(entry)
    last_frame = backend.jit(precision.full()(lambda x: network.bind(weights).motion(x)[:, -1]))
    scaler = trained.scaler(entry).imu

    def columns(windows: np.ndarray) -> dict[str, np.ndarray]:
        values = scaler.undo(np.asarray(last_frame(windows)))
        return {f"imu{number}": column for number, column in enumerate(values.T, 1)}

    return columns


@functools.lru_cache(maxsize=4)
def _last_frames(section: str, layout: Layout) -> Callable[[Any, Examples], tuple[Any, Any]]:
    """Compiles `(weights, examples) -> (virtual IMU, real IMU)`, each as [window, channel]."""
    network = backbones.classifier(json.loads(section), layout)

    def of(module: Any, x: Any) -> tuple[Any, Any]:
        return module.motion(x)[:, -1], views(x, layout, module.rows).imu[:, -1]

    def both(weights: Any, examples: Examples) -> tuple[Any, Any]:
        return examples.map(lambda batch: of(network.bind(weights), batch.x))

    return backend.jit(precision.full()(both))


def measure(trained: Trained) -> Findings:
    """Returns Pearson's r and the ratio of spreads at the test windows' last frame, with plots."""
    from emgjax.evaluation import measures, pages, signal_plots  # late, as live use needs no plots

    uncalibrated = (e for e in trained.models if not any(one[2] for one in e["targets"]))
    if not (entries := list(filter(_has_generator, uncalibrated))):
        return Findings([])
    trained, step_ms = trained.with_imu(), trained.config.task.step_ms
    tests = list(map(trained.tested_trials, entries))
    size, rows, figures = trained.loader.size(tests, step_ms), [], dict[str, str]()
    for entry, trials in zip(entries, tests, strict=True):
        examples = trained.tested_examples(entry, size)
        both = _last_frames(json.dumps(entry["model"]), trained.layout)
        weights, scaler = trained.weights(entry), trained.scaler(entry)
        virtual, real = (np.asarray(one)[: examples.count] for one in both(weights, examples))
        each = _correlations(virtual, real)
        spread = np.mean(virtual.std(0) / np.maximum(real.std(0), 1e-12))
        rows.append(row_of(entry, correlation=float(np.mean(each)), spread=float(spread)))
        if entry["variant"] not in figures:
            of_trial = examples.trial[: examples.count]
            shown = np.isin(of_trial, range(0, len(trials), -(-len(trials) // _SHOWN_TRIALS)))
            title = f"{entry['variant']}, subject {entry['subject']}"
            virtual, real = (scaler.imu.undo(one[shown]) for one in (virtual, real))
            figures[entry["variant"]] = signal_plots.motion(
                virtual, real, of_trial[shown], each, step_ms, title
            )
    means, plots = measures.means(rows), figures.values()
    return Findings(rows, pages.render("motion.html", __package__, means=means, plots=plots))


def faults(measured: Mapping[str, float]) -> list[str]:
    """Returns a phrase for each way in which a virtual IMU is unlike the real one."""
    spread, correlation, found = measured["spread"], measured["correlation"], []
    if not _LEAST_SPREAD <= spread <= 1 / _LEAST_SPREAD:
        found.append(f"have {spread:.2f} times the real spread")
    if correlation < _LEAST_CORRELATION:
        found.append(f"do not follow the real IMU (r = {correlation:.2f})")
    return found


def warnings(rows: Sequence[Row], layout: Layout) -> list[str]:
    return fault_warnings("signals", rows, faults)


MOTION = Measure("motion", "Virtual IMU", measure, warnings=warnings)


def _correlations(a: np.ndarray, b: np.ndarray) -> Sequence[float]:
    """Returns Pearson's r for each channel, which is 0 for a constant one."""
    a, b = (x - x.mean(0, np.float64) for x in (a, b))
    norms = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return (np.sum(a * b, axis=0) / np.maximum(norms, 1e-12)).tolist()
