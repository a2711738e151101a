"""Measures each generated set against the training windows, and its distance from the test ones."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from emgjax._base import backend, console, precision
from emgjax.data.examples import Examples, Layout, evenly
from emgjax.methods.method import Findings, Measure, Row
from emgjax.methods.trained import Entry, Trained
from emgjax.nn import backbones

# Larger sets are thinned evenly, since the measures compare every pair of windows.
_MAX_GENERATED = 4000

Labelled = tuple[np.ndarray, np.ndarray]


def measure(trained: Trained) -> Findings:
    """Returns a row for each generated set, and the figures of the first."""
    # Imported late, as live use needs no plots.
    from emgjax.evaluation import measures, pages, quality, signal_plots

    if not (entries := trained.manifest["generators"]):
        return Findings([])
    loader = trained.loader
    gestures = np.array(loader.gestures)
    step_ms, layout, setup = trained.config.task.train_step_ms, loader.layout, loader.setup
    progress, rows = console.Progress("Quality", len(entries), "sets"), []
    figures: dict[str, str] = {}
    for entry in entries:
        trials, scaler = trained.training_trials(entry), trained.scaler(entry)
        examples = trained.training_examples(entry)
        shown, real, real_labels = _thinned(examples, layout.compared_windows)
        counts = [loader.count([trial], step_ms) for trial in trials]
        of_trial = np.repeat(range(len(trials)), counts)[shown]
        stored = trained.result(entry["windows"])
        count = int(stored["count"])
        kept = np.linspace(0, count - 1, min(count, _MAX_GENERATED)).astype(int)
        made, labels = stored["x"][kept], stored["target"][kept].argmax(1)

        encode = functools.partial(_encoded, entry, trained.result(entry["encoder"]), layout)
        (real_features, _), (features, logits) = encode(real), encode(made)
        most = min(layout.compared_windows, _MAX_GENERATED)
        _, tested, test_labels = _thinned(trained.tested_examples(entry), most)
        test = encode(tested)[0], test_labels
        ratio = count / int(examples.count)
        augmented = _together((real_features, real_labels), (features, labels), ratio)
        row = row_of(
            entry,
            fid=quality.fid(features, real_features),
            class_fid=quality.class_fid(features, labels, real_features, real_labels),
            cas=float(np.mean(logits.argmax(1) == labels)),
            inception_score=quality.inception_score(logits),
            **quality.sparsity(features, real_features),
            **quality.copying(made, real, of_trial),
            **quality.faithfulness(made, labels, real, real_labels),
            test_fid=quality.class_fid(*augmented, *test),
            test_fid_real=quality.class_fid(real_features, real_labels, *test),
        )
        rows.append(row)
        if not figures:
            pair = (
                signal_plots.Windows(scaler.undo(real), gestures[real_labels], real_features),
                signal_plots.Windows(scaler.undo(made), gestures[labels], features),
            )
            figures = {
                "title": f"{entry['variant']}, subject {entry['subject']}",
                "waveforms": signal_plots.waveforms(*pair, layout.rate_hz, setup.gestures),
                "statistics": signal_plots.statistics(*pair, layout.rate_hz, setup.unit),
            }
            if setup.grids:
                figures["maps"] = signal_plots.activation_maps(*pair, setup.grids, setup.gestures)
        progress.advance()
    progress.close()
    html = pages.render("quality.html", __package__, means=measures.means(rows), **figures)
    return Findings(rows, html)


def row_of(entry: Entry, **measured: float) -> Row:
    """Returns the row of a measure's table that names this entry's run and variant."""
    return {key: entry[key] for key in ("subject", "fold", "seed", "variant")} | measured


def _thinned(examples: Examples, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the numbers, windows and labels of evenly spaced examples."""
    rows = np.unique(evenly(int(examples.count), most))
    windows = examples.signal[examples.start[rows, None] + np.arange(examples.width)]
    return rows, windows, examples.label[rows]


def _together(real: Labelled, made: Labelled, ratio: float) -> Labelled:
    """Joins two thinned sets, with `ratio` generated features for each real one."""
    count = min(len(real[0]), len(made[0]) / ratio)
    first = np.linspace(0, len(real[0]) - 1, round(count)).astype(int)
    second = np.linspace(0, len(made[0]) - 1, round(count * ratio)).astype(int)
    return np.vstack([real[0][first], made[0][second]]), np.append(real[1][first], made[1][second])


def warnings(rows: Sequence[Row], layout: Layout) -> list[str]:
    from emgjax.evaluation.quality import faults

    return fault_warnings("windows", rows, lambda means: faults(means, layout.classes))


def fault_warnings(kind: str, rows: Sequence[Row], faults: Any) -> list[str]:
    """Returns a sentence for each variant in whose mean row `faults(row)` finds something wrong."""
    from emgjax.evaluation import measures

    return [
        f"The generated {kind} of {variant} {', and '.join(found)}. "
        "Its score says little about what sound ones would bring."
        for variant, means in measures.means(rows).items()
        if (found := faults(means))
    ]


QUALITY = Measure("quality", "Generated windows", measure, warnings=warnings)


def _encoded(entry: Entry, weights: Any, layout: Layout, x: np.ndarray) -> tuple[Any, Any]:
    """Returns the encoder's features and logits."""
    encode = _encoder(json.dumps(entry["encoder_model"]), layout)
    batches = backend.batches(len(x), backend.chunk_size(x[0].size))
    features, logits = zip(*(encode(weights, x[rows]) for rows in batches), strict=True)
    return np.concatenate(features)[: len(x)], np.concatenate(logits)[: len(x)]


@functools.lru_cache(maxsize=4)
def _encoder(section: str, layout: Layout) -> Callable[[Any, np.ndarray], Any]:
    network = backbones.classifier(json.loads(section), layout)

    @backend.jit
    @precision.full()
    def encode(weights: Any, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        features = network.embed(weights, x, jax.numpy.ones(x.shape[:2], bool))
        return features, network.bind(weights).head(features)

    return encode
