"""Where SASG-DA's conditions lie among the training features, beside the real test windows."""

import collections
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from emgjax.experiment.workdir import Workdir
from emgjax.nn import backbones
from emgjax.nn.diffusion.conditions import rarity


def measure(path: Path) -> dict[str, list[float]]:
    """The distance from the class's mean, the rarity, and the share that is in no k-NN ball.

    These are means over runs and classes, for each kind of point. The first two are in RMS radii of
    the class.
    """
    folder, measured = Workdir(path), collections.defaultdict(list)
    k = folder.config.sass.k
    for kind, points, references in _clouds(folder):
        real = jnp.ones(len(references), bool)
        rarities = np.asarray(rarity(jnp.asarray(points), jnp.asarray(references), real, k))
        unit, inside = np.sqrt(references.var(0).sum()), rarities > 0
        distance = np.linalg.norm(points - references.mean(0), axis=1).mean()
        rare = rarities[inside].mean() if inside.any() else np.nan
        measured[kind].append([distance / unit, rare / unit, 1 - inside.mean()])
    return {kind: np.nanmean(rows, 0).tolist() for kind, rows in measured.items()}


def _clouds(folder: Workdir) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each run and class: a kind of point, those points, and the real references."""
    trained = folder.trained()
    config, loader, step_ms = trained.config, trained.loader, trained.config.task.step_ms
    network = backbones.classifier(config.encoder.model, loader.layout)
    embed = jax.jit(lambda w, examples: examples.map(lambda b: network.embed(w, b.x, b.mask)))
    entries = folder.read("models.json")["generators"]
    size = loader.size(map(trained.tested_trials, entries), step_ms)
    for entry in entries:
        recipe, semantics = entry["recipe"], folder.result(entry["parts"]["semantics"])
        made = folder.result(entry["windows"])
        rows = folder.result(entry["windows"].replace("windows_", "conditions_"))["rows"]
        points = rows[: made["count"]] * semantics["spread"] + semantics["centre"]
        sets = {recipe: (points, made["target"][: made["count"]].argmax(1))}
        if recipe == "sass":
            test = trained.examples(entry, trained.tested_trials(entry), step_ms, True, size)
            features = np.asarray(embed(folder.result(entry["encoder"]), test))
            sets["real"] = features[: test.count], test.label[: test.count]
        for kind, (points, labels) in sets.items():
            for label in np.unique(labels):
                references = semantics["references"][label][semantics["real"][label]]
                yield kind, points[labels == label], references
