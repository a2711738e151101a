"""The report's figures, each as an SVG data URL."""

import base64
import io
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from natsort import natsorted

from emgjax.evaluation.results import Summary, in_percent, title_of

# The PDF of each figure by its URL, until `publishing` writes it beside its page.
pdfs: dict[str, bytes] = {}
# The same figure gives the same bytes, and publishers refuse the default fonts of type 3.
_STYLE: Any = {"svg.hashsalt": "emgjax", "pdf.fonttype": 42}


def figure(width: float, height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure with its size in inches, and its axes as [row, column]."""
    canvas = Figure(figsize=(width, height), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas, grid


def data_url(canvas: Figure) -> str:
    with rc_context(_STYLE):
        canvas.savefig(svg := io.BytesIO(), format="svg", dpi=200, metadata={"Date": None})
        canvas.set_layout_engine(None)  # which has placed everything, and takes half the time
        canvas.savefig(pdf := io.BytesIO(), format="pdf", dpi=200, metadata={"CreationDate": None})
    url = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    pdfs[url] = pdf.getvalue()
    return url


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


def _axis(metric: str) -> tuple[float, str]:
    """The factor with which a score is drawn, and its label."""
    return (100, f"{title_of(metric)} (%)") if in_percent(metric) else (1, title_of(metric))


def scores_by_subject(summary: Sequence[Summary]) -> str:
    """A panel for each number of shots, with a bar for each subject and variant, and their mean."""
    all_shots = sorted({entry.shots for entry in summary})
    subjects: list[Any] = sorted({subject for entry in summary for subject in entry.by_subject})
    subjects += ["mean"] * (len(subjects) > 1)
    colours, handles = _colours(dict.fromkeys(entry.variant for entry in summary)), {}
    canvas, grid = figure(9, 0.9 + 1.9 * len(all_shots), rows=len(all_shots))
    width, (factor, label) = 0.8 / len(colours), _axis(metric := summary[0].metric)
    for axes, shots in zip(grid[:, 0], all_shots, strict=True):
        entries = [entry for entry in summary if entry.shots == shots]
        for number, entry in enumerate(entries):
            offset = width * (number - (len(entries) - 1) / 2)
            scores: dict[Any, float] = dict(entry.by_subject)
            if "mean" in subjects:
                scores["mean"] = mean = float(np.mean(list(scores.values())))
                at = len(subjects) - 1 + offset
                axes.errorbar(at, factor * mean, factor * entry.interval, color="0.2", linewidth=1)
            places = [subjects.index(subject) + offset for subject in scores]
            heights = [factor * score for score in scores.values()]
            handles[entry.variant] = axes.bar(places, heights, width, color=colours[entry.variant])
        axes.set(xlim=(-0.5, len(subjects) - 0.5), ylabel=label)
        if metric not in ("mae", "rmse"):
            axes.set_ylim(0 if in_percent(metric) else np.clip(axes.get_ylim()[0], -1, 0), factor)
        axes.set_xticks(
            range(len(subjects)), map(str, subjects), rotation=90 * (len(subjects) > 15)
        )
        if any(all_shots):
            axes.set_title(f"{shots} calibration trial{'s' * (shots != 1)}", fontsize=10)
    grid[-1, 0].set_xlabel("subject")
    legend(canvas, {variant: handles[variant] for variant in colours})
    return data_url(canvas)


def scores_by_shots(summary: Sequence[Summary]) -> str:
    points = [(entry.variant, entry.shots, entry) for entry in summary]
    ticks = {entry.shots: str(entry.shots) for entry in summary}
    return _lines(points, ticks, "calibration trials per gesture")


def scores_by_value(summaries: Mapping[str, Sequence[Summary]], xlabel: str) -> str:
    """The scores at each value of a condition or a setting."""
    points = [
        (
            f"{one.variant}, {one.shots} trial{'s' * (one.shots > 1)}"
            if one.shots
            else one.variant,
            x,
            one,
        )
        for x, summary in enumerate(summaries.values())
        for one in summary
    ]
    return _lines(points, dict(enumerate(summaries)), xlabel)


def scores_by_setting(summaries: Mapping[str, Sequence[Summary]]) -> str:
    """Scores against swept values. Keys are like `task.window_ms=125`, of the same settings."""
    settings = [dict(pair.split("=") for pair in name.split(",")) for name in summaries]
    values = (", ".join(one.values()) for one in settings)
    return scores_by_value(
        dict(zip(values, summaries.values(), strict=True)), ", ".join(settings[0])
    )


def _lines(
    points: Sequence[tuple[str, int, Summary]], ticks: Mapping[int, str], xlabel: str
) -> str:
    """A line for each name among the (name, x, scores) points, with intervals over subjects."""
    canvas, ((axes,),) = figure(9, 3.6)
    colours, handles = _colours(dict.fromkeys(name for name, _, _ in points)), {}
    factor, label = _axis(metric := points[0][2].metric)
    for number, (line, colour) in enumerate(colours.items()):
        own = [(x, one.means[metric], one.interval) for name, x, one in points if name == line]
        x, mean, half = np.array(own).T
        x += 0.2 * (number - (len(colours) - 1) / 2) / len(colours)  # so that no bar hides another
        style = {"marker": "o", "color": colour, "elinewidth": 1}
        handles[line] = axes.errorbar(x, factor * mean, factor * np.nan_to_num(half), **style)
    axes.set_xticks(list(ticks), map(literal, ticks.values()))
    axes.set(xlabel=literal(xlabel), ylabel=label)
    if in_percent(metric):
        axes.set_ylim(np.clip(axes.get_ylim(), -1, 101))
    legend(canvas, handles)
    return data_url(canvas)


def differences(tests: Sequence[Mapping[str, Any]]) -> str:
    """The difference in each row of comparison.csv, with its interval."""
    canvas, ((axes,),) = figure(9, 1 + 0.28 * len(tests))
    factor, label = _axis(tests[0]["metric"])
    gain, high = (factor * np.array([one[k] for one in tests]) for k in ("difference", "ci95_high"))
    axes.errorbar(gain, range(len(tests)), xerr=np.nan_to_num(high - gain).clip(0), fmt="o")
    axes.axvline(0, color="0.6", linewidth=0.8)
    names = ("{a:.40}@{shots} - {b:.40}@{shots_b}".format(**one) for one in tests)
    axes.set_yticks(range(len(tests)), map(literal, names), fontsize=8)
    axes.set(xlabel=f"difference in {label}", ylim=(len(tests) - 0.5, -0.5))
    return data_url(canvas)


def matrix(cells: Mapping[tuple[str, str], Summary], condition: str) -> str:
    """One variant's scores by the values that it was (trained, tested) on."""
    rows, columns = (natsorted(set(values)) for values in zip(*cells, strict=True))
    canvas, ((axes,),) = figure(min(2.8 + 0.8 * len(columns), 10), min(1.4 + 0.55 * len(rows), 9))
    factor, label = _axis(metric := next(iter(cells.values())).metric)
    scores, digits = np.full((len(rows), len(columns)), np.nan), 1 if in_percent(metric) else 2
    for (trained, tested), one in cells.items():
        row, column = rows.index(trained), columns.index(tested)
        scores[row, column] = score = factor * one.means[metric]
        half = f"\n± {factor * one.interval:.{digits}f}" * (len(one.by_subject) > 1)
        style = {
            "ha": "center",
            "va": "center",
            "color": "white" if score > 0.55 * factor else "black",
        }
        if len(columns) <= 12:
            axes.text(column, row, f"{score:.{digits}f}{half}", size=8, **style)
    image = axes.imshow(scores, cmap="Blues", vmin=0, vmax=factor, aspect="auto")
    canvas.colorbar(image, label=label)
    axes.set_xticks(
        range(len(columns)), map(literal, columns), rotation=90 * (max(map(len, columns)) > 9)
    )
    axes.set_yticks(range(len(rows)), map(literal, rows))
    axes.set(xlabel=f"tested {literal(condition)}", ylabel="trained on")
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
