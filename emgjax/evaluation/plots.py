"""The report's figures, each as a PNG data URL."""

import base64
import io
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from emgjax.evaluation.results import Summary


def figure(width: float, height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure with its size in inches, and its axes as [row, column]."""
    canvas = Figure(figsize=(width, height), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas, grid


def data_url(canvas: Figure) -> str:
    png = io.BytesIO()
    canvas.savefig(png, format="png", dpi=110, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def literal(name: str) -> str:
    """The name, escaped so that Matplotlib does not set text between dollar signs as maths."""
    return name.replace("$", r"\$")


def legend(canvas: Figure, handles: Mapping[str, Any]) -> None:
    """Puts a legend above the axes, and makes the figure taller if it has over two rows."""
    columns = max(1, min(len(handles), 90 // (8 + max(map(len, handles)))))
    labels = [literal(name) for name in handles]
    more_rows = max(0, math.ceil(len(labels) / columns) - 2)
    canvas.set_figheight(canvas.get_figheight() + 0.21 * more_rows)
    canvas.legend(handles.values(), labels, loc="outside upper left", ncols=columns, frameon=False)


def _colours(names: Collection[str]) -> dict[str, Any]:
    """A distinct colour for each name. Matplotlib's default colours repeat after ten."""
    if len(names) <= 10:
        return {name: f"C{number}" for number, name in enumerate(names)}
    return dict(zip(names, colormaps["turbo"](np.linspace(0, 1, len(names))), strict=True))


def scores_by_subject(summary: Sequence[Summary], metric: str = "accuracy") -> str:
    """A panel for each number of shots, in which each subject has a bar for each variant."""
    all_shots = sorted({entry.shots for entry in summary})
    subjects = sorted({subject for entry in summary for subject in entry.by_subject})
    colours, handles = _colours(dict.fromkeys(entry.variant for entry in summary)), {}
    canvas, grid = figure(9, 0.9 + 1.9 * len(all_shots), rows=len(all_shots))
    width = 0.8 / len(colours)
    for axes, shots in zip(grid[:, 0], all_shots, strict=True):
        entries = [entry for entry in summary if entry.shots == shots]
        for number, entry in enumerate(entries):
            offset = width * (number - (len(entries) - 1) / 2)
            places = [subjects.index(subject) + offset for subject in entry.by_subject]
            heights = [100 * score for score in entry.by_subject.values()]
            handles[entry.variant] = axes.bar(places, heights, width, color=colours[entry.variant])
        axes.set(xlim=(-0.5, len(subjects) - 0.5), ylim=(0, 100))
        axes.set_ylabel(f"{metric.replace('_', ' ')} (%)")
        axes.set_xticks(range(len(subjects)), map(str, subjects))
        if any(all_shots):
            axes.set_title(f"{shots} calibration trial{'s' * (shots != 1)}", fontsize=10)
    grid[-1, 0].set_xlabel("subject")
    legend(canvas, {variant: handles[variant] for variant in colours})
    return data_url(canvas)


def scores_by_shots(summary: Sequence[Summary]) -> str:
    points = [(entry.variant, entry.shots, entry.means["accuracy"]) for entry in summary]
    ticks = {entry.shots: str(entry.shots) for entry in summary}
    return _accuracy_lines(points, ticks, "calibration trials per gesture")


def scores_by_setting(summaries: Mapping[str, Sequence[Summary]]) -> str:
    """Accuracy against swept values. Keys are like `task.window_ms=125`, of the same settings."""
    points, ticks = [], {}
    for place, (name, summary) in enumerate(summaries.items()):
        settings = dict(pair.split("=") for pair in name.split(","))
        ticks[place] = ", ".join(settings.values())
        for entry in summary:
            line = f"{entry.variant}, {entry.shots} trials" if entry.shots else entry.variant
            points.append((line, place, entry.means["accuracy"]))
    return _accuracy_lines(points, ticks, ", ".join(settings))


def _accuracy_lines(
    points: Sequence[tuple[str, int, float]], ticks: Mapping[int, str], xlabel: str
) -> str:
    """A line for each name among the (name, x, accuracy) points."""
    canvas, ((axes,),) = figure(9, 3.6)
    handles = {}
    for line, colour in _colours(dict.fromkeys(name for name, _, _ in points)).items():
        own = [(x, 100 * accuracy) for name, x, accuracy in points if name == line]
        (handles[line],) = axes.plot(*zip(*own, strict=True), marker="o", color=colour)
    axes.set_xticks(list(ticks), ticks.values())
    axes.set(xlabel=xlabel, ylabel="accuracy (%)")
    legend(canvas, handles)
    return data_url(canvas)


def confusion(counts: Mapping[tuple[int, int], int], names: Mapping[int, str]) -> str:
    """The confusion matrix of counts by (true, predicted) gesture, each row scaled to 100%."""
    gestures = sorted({gesture for pair in counts for gesture in pair})
    matrix = np.array([[counts.get((true, said), 0) for said in gestures] for true in gestures])
    shares = 100 * matrix / np.maximum(matrix.sum(1, keepdims=True), 1)
    side = min(3.2 + 0.22 * len(gestures), 10)
    canvas, ((axes,),) = figure(side + 0.7, side)
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    canvas.colorbar(image, label="% of the true gesture", shrink=0.7)
    labels = [literal(names[gesture]) for gesture in gestures]
    axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=8)
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.set(xlabel="predicted", ylabel="true")
    if len(gestures) <= 24:
        for row, column in np.argwhere(shares >= 0.5):
            share = shares[row, column]
            colour = "white" if share > 55 else "black"
            axes.text(column, row, f"{share:.0f}", ha="center", va="center", size=7, color=colour)
    return data_url(canvas)


def curves(histories: Sequence[Mapping[str, Any]]) -> str:
    """Training curves: a panel per metric, with a line per run."""
    names = [name for name in histories[0] if name != "step"]
    canvas, grid = figure(9, 2.4, columns=len(names))
    for axes, name in zip(grid[0], names, strict=True):
        for history in histories:
            axes.plot(history["step"], history[name], marker=".", markersize=3, linewidth=0.9)
        axes.set(xlabel="step", ylabel=name.replace("_", " "))
    return data_url(canvas)
