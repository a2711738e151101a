"""The scores of commands as a table, and as their section of the report."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from emgjax.evaluation import daily, pages, plots
from emgjax.evaluation.command_scores import SCORES, Replay
from emgjax.evaluation.results import Row

FILE = "commands.csv"
_SETTING = ("decoder", "caution", "votes", "min_confidence")
KEYS = ("subject", "session", "seed", "variant", "shots", *_SETTING)
_HEADLINE = ("steady, caution 1", "5 votes, confidence 0.5", "each window alone")
_PANELS, _BEFORE_S = 12, 4.0  # of a timeline, and of the rest in each
_COLOURS = {"no command": "#c4cad3", "this gesture": "#0072b2", "another": "#d55e00"}


def means(rows: Sequence[Row]) -> dict[str, float]:
    """Returns each score's mean, but the median for the onset, which may be infinite."""
    table = pd.DataFrame(rows)[list(SCORES)]
    onset_ms = float(np.median(table.pop("onset_ms")))
    return table.mean().to_dict() | {"onset_ms": onset_ms}


def summarise(rows: Sequence[Row]) -> list[Row]:
    groups, keys = collections.defaultdict(list), ("variant", "shots", "decoder", "name")
    for row in rows:
        groups[row["variant"], row["shots"], row["decoder"], _named(row)].append(row)
    return [dict(zip(keys, key, strict=True)) | means(group) for key, group in groups.items()]


def _named(row: Row) -> str:
    if row["decoder"] == "steady":
        return f"steady, caution {row['caution']:g}"
    if row["votes"] == 1 and not row["min_confidence"]:
        return "each window alone"
    return f"{row['votes']:g} votes, confidence {row['min_confidence']:g}"


def cells(entry: Row) -> tuple[str, ...]:
    false, onset = entry["false_per_min"], entry["onset_ms"]
    return (
        *(pages.percent(entry[name]) for name in ("right", "clean")),
        "n/a" if math.isnan(false) else f"{false:.1f}",
        "never" if math.isinf(onset) else f"{onset:.0f}",
        pages.percent(entry["commanded"]),
        *(
            ("n/a",) * 2
            if math.isnan(false)
            else (f"{60 * false:.0f}", pages.percent(entry["active"]))
        ),
    )


def _headlines(summary: Sequence[Row]) -> list[Row]:
    order = list(dict.fromkeys((one["variant"], one["shots"]) for one in summary))
    return sorted(
        (one for one in summary if one["name"] in _HEADLINE),
        key=lambda one: (order.index((one["variant"], one["shots"])), _HEADLINE.index(one["name"])),
    )


def table(rows: Sequence[Row]) -> str:
    header: tuple[str, ...] = (
        "variant",
        "decisions",
        "shots",
        "right %",
        "clean %",
        "false a minute",
        "onset ms",
    )
    header += ("commanded %", "false an hour", "active %")
    lines = [(e["variant"], e["name"], e["shots"], *cells(e)) for e in _headlines(summarise(rows))]
    return pages.aligned([header, *lines], text_columns=2)


@dataclasses.dataclass
class Timeline:
    """What one classifier decided around each movement that it is scored on."""

    key: Row
    panels: list[tuple[Any, ...]] = dataclasses.field(default_factory=list)

    def add(self, replay: Replay, labels: np.ndarray, strengths: np.ndarray) -> None:
        for label, rest_from, start, stop in replay.movements:
            rows = (replay.times > max(rest_from, start - _BEFORE_S)) & (replay.times <= stop)
            alone = replay.inferred.probabilities[rows].argmax(1)
            series = replay.times[rows] - start, alone, labels[rows], strengths[rows]
            self.panels.append((label, stop - start, *series))


def section(
    rows: Sequence[Row],
    timeline: Timeline | None,
    names: Sequence[str],
    rest: int | None,
    margin_ms: float,
    fitted: bool,
) -> str:
    summary = summarise(rows)
    first = summary[0]
    main = [e for e in summary if (e["variant"], e["shots"]) == (first["variant"], first["shots"])]
    return pages.render(
        "commands.html",
        headlines=[(entry, cells(entry)) for entry in _headlines(summary)],
        settings=[(entry, cells(entry)) for entry in main],
        trade=_trade(main),
        quiet=_quiet(main),
        timeline=timeline and _timeline(timeline, names, rest),
        shown=timeline and timeline.key,
        margin_ms=f"{margin_ms:g}",
        fitted=fitted,
    )


def _lines(summary: Sequence[Row]) -> dict[str, Sequence[Row]]:
    return {
        "steady, by caution": [one for one in summary if one["decoder"] == "steady"],
        "5 votes, by confidence": [one for one in summary if one["name"].startswith("5 votes")],
        "each window alone": [one for one in summary if one["name"] == "each window alone"],
    }


def _quiet(summary: Sequence[Row]) -> str:
    (usual,) = (one | {"caution": 1} for one in summary if one["name"] == _HEADLINE[0])
    return "" if math.isnan(usual["active"]) else daily.plot(_lines(summary), usual)


def _trade(summary: Sequence[Row]) -> str:
    canvas, (panels,) = plots.figure(9, 3.2, columns=3)
    titles = {
        "clean": "clean (%)",
        "right": "right (%)",
        "false_per_min": "false commands a minute",
    }
    lines, handles = _lines(summary), {}
    for axes, (score, title) in zip(panels, titles.items(), strict=True):
        factor = 100 if "%" in title else 1
        for name, own in lines.items():
            points = [e["onset_ms"] for e in own], [factor * e[score] for e in own]
            (handles[name],) = axes.plot(*points, marker="o", markersize=4)
        for entry in (one for one in summary if one["name"] == _HEADLINE[0]):
            point = entry["onset_ms"], factor * entry[score]
            (handles["caution 1"],) = axes.plot(*point, "ko", markersize=10, fillstyle="none")
        axes.set(xlabel="onset (ms)", ylabel=title, xlim=(0, None))
        axes.set_ylim(0, 103 if factor > 1 else None)
    plots.legend(canvas, handles)
    return plots.data_url(canvas)


def _timeline(timeline: Timeline, names: Sequence[str], rest: int | None) -> str:
    count = min(len(timeline.panels), _PANELS)
    chosen = np.linspace(0, len(timeline.panels) - 1, count).round().astype(int)
    canvas, grid = plots.figure(9, 0.7 + 1.35 * -(-count // 3), rows=-(-count // 3), columns=3)
    handles = {}
    for axes, number in zip(grid.flat, chosen, strict=False):
        label, seconds, times, alone, commands, strengths = timeline.panels[number]
        handles["movement"] = axes.axvspan(0, seconds, color="#e8eef7")
        (handles["strength"],) = axes.plot(times, strengths, color="black", linewidth=1)
        for height, said in ((-0.25, commands), (-0.6, alone)):
            is_none = (said < 0) | (said == rest)
            kinds = is_none, ~is_none & (said == label), ~is_none & (said != label)
            for (name, colour), where in zip(_COLOURS.items(), kinds, strict=True):
                dots = times[where], np.full(where.sum(), height)
                (handles[name],) = axes.plot(*dots, "|", color=colour, ms=8, mew=1.5)
        axes.set_title(plots.literal(names[label]) if label >= 0 else "unknown", fontsize=9)
        axes.set_yticks([-0.6, -0.25, 1], ["window", "steady", "1"], fontsize=8)
        axes.tick_params("x", labelsize=8)
        axes.set(ylim=(-0.8, 1.05))
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    canvas.supxlabel("seconds from the movement's start", fontsize=10)
    plots.legend(canvas, handles)
    return plots.data_url(canvas)
