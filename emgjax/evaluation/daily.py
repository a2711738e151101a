"""Sets commands that nobody meant against meant gestures that get theirs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgjax.evaluation import pages, plots
from emgjax.evaluation.command_scores import runs
from emgjax.evaluation.results import Row

HEADLINES = ("commanded", "false_per_hour", "active")
_TITLES = {
    "caution": "caution",
    "commanded": "commanded %",
    "clean": "clean %",
    "onset_ms": "onset ms",
    "false_per_hour": "false an hour",
    "active": "active %",
    "woken": "woken %",
    "wakes_per_hour": "false wakes an hour",
}


class Idle(NamedTuple):
    """What happened while no gesture was meant."""

    seconds: float
    false: float  # commands
    active_s: float
    wakes: float


class Meant(NamedTuple):
    """What one meant gesture got."""

    onset_s: float  # infinite without its command
    clean: bool
    woken: bool | None  # if it is the wake gesture


def idle(commands: np.ndarray, awake: np.ndarray, step_s: float) -> Idle:
    """`commands` are classes, with -1 for rest or none."""
    active_s = step_s * np.count_nonzero(commands >= 0)
    return Idle(step_s * len(commands), runs(commands), active_s, runs(awake - 1))


def meant(label: int, times: np.ndarray, commands: np.ndarray, woken: bool | None) -> Meant:
    """`times` count from the gesture's start."""
    is_right = commands == label
    is_clean = is_right.any() and (is_right | (commands < 0)).all()
    return Meant(float(times[is_right][0]) if is_right.any() else math.inf, bool(is_clean), woken)


def scores(gestures: Sequence[Meant], activity: Idle, wakes: bool) -> Row:
    """Returns the columns of commands.csv. One that nothing was measured for is NaN."""
    onsets, clean, woken = np.array(gestures, float).reshape(-1, len(Meant._fields)).T
    seconds, onsets = activity.seconds or math.nan, 1000 * onsets

    def mean(values: np.ndarray) -> float:
        return float(values.mean()) if len(values) else math.nan

    row = {
        "gestures": len(gestures),
        "commanded": mean(np.isfinite(onsets)),
        "clean": mean(clean),
        "onset_ms": float(np.median(onsets).round(3)) if gestures else math.nan,
        "activity_s": round(activity.seconds, 3),
        "false_per_hour": 3600 * activity.false / seconds,
        "active": activity.active_s / seconds,
    }
    waking = {"woken": mean(woken[woken >= 0]), "wakes_per_hour": 3600 * activity.wakes / seconds}
    return row | waking if wakes else row


def cells(rows: Sequence[Row]) -> list[list[str]]:
    """Returns a header, and the scores as text."""

    def text(name: str, value: float) -> str:
        if not math.isfinite(value):
            return "n/a" if math.isnan(value) else "never"
        if "%" in _TITLES[name]:
            return pages.percent(value)
        return format(value, {"caution": "g", "onset_ms": ".0f"}.get(name, ".1f"))

    names = [name for name in _TITLES if name in rows[0]]
    return [[_TITLES[name] for name in names], *([text(n, row[n]) for n in names] for row in rows)]


def plot(lines: dict[str, Sequence[Row]], marked: Row) -> str:
    """Plots the share of commanded gestures against false commands, for each decoder's settings."""
    canvas, (panels,) = plots.figure(8, 3.4, columns=2)
    titles = {"false_per_hour": "false commands an hour", "active": "time with one active (%)"}
    handles = {}
    for axes, (score, title), factor in zip(panels, titles.items(), (1, 100), strict=True):
        for name, own in lines.items():
            points = [factor * one[score] for one in own], [100 * one["commanded"] for one in own]
            (handles[name],) = axes.plot(*points, marker="o", markersize=4, clip_on=False)
        point = factor * marked[score], 100 * marked["commanded"]
        style = {"markersize": 10, "fillstyle": "none", "clip_on": False}
        (handles[f"caution {marked['caution']:g}"],) = axes.plot(*point, "ko", **style)
        axes.set(xlabel=title, ylabel="meant gestures commanded (%)", ylim=(0, 103))
        axes.set_xlim(0, max(1.1 * axes.dataLim.x1, 1))
    plots.legend(canvas, handles)
    return plots.data_url(canvas)


def section(rows: Sequence[Row], caution: float, activity: str) -> str:
    """Returns the report's part on commands. `activity` says where false ones were counted."""
    (marked,) = (row for row in rows if row["caution"] == caution)
    has_both = marked["gestures"] and marked["activity_s"]
    trade = has_both and plot({"steady, by caution": rows}, marked)
    return pages.render("daily.html", cells=cells(rows), row=marked, trade=trade, activity=activity)
