"""The meta-test's summary and figures."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.decomposition import PCA

from emgjax.evaluation.pages import aligned, percent
from emgjax.evaluation.plots import data_url, figure, legend
from emgjax.evaluation.results import Row

_PANELS = 4


def summarise(rows: Sequence[Row]) -> list[Row]:
    """Averages over sessions and seeds. The interval covers the draw of episodes, not subjects."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row["sampling"], row["variant"], row["ways"], row["shots"]].append(row)
    return [
        dict(zip(("sampling", "variant", "ways", "shots"), key, strict=True))
        | {"accuracy": float(np.mean([row["accuracy"] for row in group]))}
        | {"ci95": math.hypot(*(row["ci95"] for row in group)) / len(group)}
        for key, group in sorted(groups.items(), key=lambda item: item[0][0])
    ]


def table(summary: Sequence[Row]) -> str:
    shots = sorted({row["shots"] for row in summary})
    lines: dict[tuple[str, str], dict[int, float]] = {}
    for row in summary:
        lines.setdefault((row["variant"], row["sampling"]), {})[row["shots"]] = row["accuracy"]
    header = (f"{summary[0]['ways']}-way episodes", "support", *(f"K={k}" for k in shots))
    cells = [(*key, *(percent(line.get(k)) for k in shots)) for key, line in lines.items()]
    return aligned([header, *cells], text_columns=2)


def accuracy_by_shots(summary: Sequence[Row]) -> str:
    samplings = list(dict.fromkeys(row["sampling"] for row in summary))
    variants = list(dict.fromkeys(row["variant"] for row in summary))
    canvas, (panels,) = figure(9, 3.4, columns=len(samplings))
    handles, ticks = {}, sorted({row["shots"] for row in summary})
    for axes, sampling in zip(panels, samplings, strict=True):
        for number, variant in enumerate(variants):
            own = [r for r in summary if (r["sampling"], r["variant"]) == (sampling, variant)]
            mean, half = (100 * np.array([r[key] for r in own]) for key in ("accuracy", "ci95"))
            shots = [row["shots"] for row in own]
            handles[variant] = axes.errorbar(shots, mean, half, fmt=f"o-C{number}")
        axes.set(xscale="log", xlabel="support windows per gesture", ylabel="accuracy (%)")
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.set_title(sampling.replace("_", " "), fontsize=10)
    for axes in panels[1:]:
        axes.sharey(panels[0])
    panels[0].autoscale()
    legend(canvas, handles)
    return data_url(canvas)


def prototype_paths(probes: Mapping[str, Any], steps: Sequence[float]) -> str:
    """Plots one episode's queries and prototypes, on two principal components of all panels."""
    epochs = np.unique(np.linspace(0, len(steps) - 1, _PANELS).round().astype(int))
    real = probes["labels"][0] >= 0
    labels = probes["labels"][0][real]
    plane = PCA(2).fit(np.concatenate(probes["embeddings"][epochs][:, real]))
    paths = np.array([plane.transform(points) for points in probes["prototypes"]])
    canvas, (panels,) = figure(9, 2.7, columns=len(epochs))
    for axes, epoch in zip(panels, epochs, strict=True):
        points = plane.transform(probes["embeddings"][epoch][real])
        for label in np.unique(labels):
            colour = f"C{label}"
            axes.scatter(*points[labels == label].T, s=6, color=colour, alpha=0.5, linewidths=0)
            axes.plot(*paths[: epoch + 1, label].T, color=colour, linewidth=1)
            axes.plot(*paths[epoch, label], "*", color=colour, markersize=12, mec="black")
        axes.set(xticks=[], yticks=[])
        axes.set_title(f"step {steps[epoch]:.0f}: {probes['accuracy'][epoch]:.0%}", fontsize=10)
    return data_url(canvas)
