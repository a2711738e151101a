"""Measures each generated set against the training windows that its generator saw."""

import functools
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from emgjax import console, models
from emgjax.data.examples import Layout
from emgjax.data.loader import Loader
from emgjax.evaluation import quality, signal_plots
from emgjax.evaluation.results import Row
from emgjax.evaluation.signal_plots import Windows
from emgjax.experiment.workdir import Workdir

# Larger sets are thinned evenly, since the measures compare every pair of windows.
_MAX_GENERATED = 4000
_BATCH = 128


def measure(folder: Workdir, loader: Loader) -> tuple[list[Row], dict[str, Any]]:
    """A row for each generated set, and the figures of the first."""
    entries, folds = folder.read("models.json")["generators"], folder.read("split.json")["folds"]
    if not entries:
        return [], {}
    by_id, gestures = (
        {trial.id: trial for trial in loader.dataset.trials},
        np.array(loader.gestures),
    )
    step_ms, layout, setup = folder.config.task.train_step_ms, loader.layout, loader.dataset.setup
    progress, rows = console.Progress("Quality", len(entries), "sets"), []
    figures: dict[str, str] = {}
    for entry in entries:
        trials = [by_id[name] for name in folds[entry["fold"]]["train"]]
        scaler = folder.scaler(entry["scaler"])
        examples = loader.load(
            ((t, scaler) for t in trials), step_ms, loader.size([trials], step_ms)
        )
        real = examples.signal[examples.start[:, None] + np.arange(layout.samples)]
        of_trial = np.repeat(range(len(trials)), [loader.count([t], step_ms) for t in trials])
        stored = folder.result(entry["windows"])
        count = int(stored["count"])
        kept = np.linspace(0, count - 1, min(count, _MAX_GENERATED)).astype(int)
        made, labels = stored["x"][kept], stored["target"][kept].argmax(1)

        encode = functools.partial(_encoded, entry, folder.result(entry["encoder"]), layout)
        (real_features, _), (features, logits) = encode(real), encode(made)
        rows.append(
            {key: entry[key] for key in ("subject", "fold", "seed", "variant")}
            | {
                "fid": quality.fid(features, real_features),
                "class_fid": quality.class_fid(features, labels, real_features, examples.label),
                "cas": float(np.mean(logits.argmax(1) == labels)),
                "inception_score": quality.inception_score(logits),
                **quality.sparsity(features, real_features),
                **quality.copying(made, real, of_trial),
            }
        )
        if not figures:
            pair = (
                Windows(scaler.undo(real), gestures[examples.label], real_features),
                Windows(scaler.undo(made), gestures[labels], features),
            )
            figures = {
                "title": f"{entry['variant']}, subject {entry['subject']}",
                "waveforms": signal_plots.waveforms(*pair, layout.rate_hz, setup.gestures),
                "statistics": signal_plots.statistics(*pair, layout.rate_hz, setup.unit),
            }
        progress.advance()
    progress.close()
    return rows, figures


def _encoded(
    entry: dict[str, Any], weights: Any, layout: Layout, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The encoder's features and logits."""
    encode = _encoder(json.dumps(entry["encoder_model"]), layout)
    batches = np.minimum(np.arange(len(x) + -len(x) % _BATCH), len(x) - 1).reshape(-1, _BATCH)
    features, logits = zip(*(encode(weights, x[rows]) for rows in batches), strict=True)
    return np.concatenate(features)[: len(x)], np.concatenate(logits)[: len(x)]


@functools.lru_cache(maxsize=4)
def _encoder(section: str, layout: Layout) -> Callable[[Any, np.ndarray], Any]:
    network = models.classifier(json.loads(section), layout)

    @jax.jit
    def encode(weights: Any, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        features = network.embed(weights, x, jax.numpy.ones(x.shape[:2], bool))
        return features, network.bind(weights).head(features)

    return encode
