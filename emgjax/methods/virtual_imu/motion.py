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
from emgjax.methods.quality import unfaithful
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones
from emgjax.nn.two_stream import views

_SHOWN_TRIALS = 8
_LEAST_CORRELATION = 0.3
_LEAST_SPREAD = 0.3  # which a least-squares estimate of that correlation has


def generating(trained: Trained) -> list[Entry]:
    """The classifiers that hold a generator."""
    return [entry for entry in trained.models if entry["model"].get("second") == "virtual_imu"]


def virtual_signals(trained: Trained, entry: Entry) -> Signals:
    """The generator's last frame for each window (Eq. 3), in the IMU's unit."""
    if entry not in generating(trained):
        variants = ", ".join({one["variant"]: None for one in generating(trained)})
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
def motion_of(section: str, layout: Layout) -> Callable[[Any, Examples], tuple[Any, Any]]:
    """(weights, examples) -> each window's virtual and real IMU, as [window, frame, channel]."""
    network = backbones.classifier(json.loads(section), layout)

    @backend.jit
    @precision.full()
    def both(weights: Any, examples: Examples) -> tuple[Any, Any]:
        def of(batch: Any) -> tuple[Any, Any]:
            module = network.bind(weights)
            return module.motion(batch.x), views(batch.x, layout, module.rows).imu

        return examples.map(of)

    return both


def measure(trained: Trained) -> Findings:
    """Pearson's r and the ratio of spreads at the test windows' last frame, and the plots."""
    from emgjax.evaluation import measures, pages, signal_plots  # late, as live use needs no plots

    entries = [one for one in generating(trained) if not any(t[2] for t in one["targets"])]
    if not entries:
        return Findings([])
    trained, step_ms = trained.with_imu(), trained.config.task.step_ms
    tests, testing = list(map(trained.tested_trials, entries)), not trained.config.protocol.tune
    size, rows, figures = trained.loader.size(tests, step_ms), [], dict[str, str]()
    for entry, trials in zip(entries, tests, strict=True):
        examples = trained.examples(entry, trials, step_ms, testing, size)
        both = motion_of(json.dumps(entry["model"]), trained.layout)
        weights, scaler = trained.weights(entry), trained.scaler(entry)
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
    means, plots = measures.means(rows), figures.values()
    return Findings(rows, pages.render("motion.html", __package__, means=means, plots=plots))


def warnings(rows: Sequence[Row], layout: Layout) -> list[str]:
    from emgjax.evaluation import measures

    return [
        unfaithful("signals", variant, found)
        for variant, means in measures.means(rows).items()
        if "spread" in means and (found := faults(means))  # the first release did not measure it
    ]


MOTION = Measure("motion", "Virtual IMU", measure, warnings=warnings)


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
