"""The report's section on a regressor: its traces, each target's score, its lag and its jitter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from emgjax.evaluation import pages, plots
from emgjax.evaluation.regression import Estimates
from emgjax.evaluation.results import Row
from emgjax.evaluation.statistics import half_interval

_MOST_TARGETS, _MOST_SECONDS = 6, 50
_OVER_TIME = ["r2", "lag_ms", "jitter", "smoothed_r2", "smoothed_lag_ms", "smoothed_jitter"]


class Shown(NamedTuple):
    """The row of results.csv whose traces are drawn."""

    key: Row
    made: Estimates


def section(rows: Sequence[Row], shown: Shown | None, step_ms: float, smooth_ms: float) -> str:
    """Returns the HTML for the rows of targets.csv, whose first variant is the main one."""
    table = pd.DataFrame(rows)
    main = table[table.variant == rows[0]["variant"]]
    main = main[main.shots == main.shots.max()]
    columns = ["r2", "mae", "rmse", "correlation", "lag_ms", "jitter"]
    by_subject = main.groupby(["target", "subject"], sort=False).r2.mean().dropna()
    intervals = by_subject.groupby("target").agg(lambda x: half_interval(x.to_numpy()))
    targets = main.groupby("target", sort=False)[columns].mean().assign(interval=intervals)
    over_time = table.groupby(["variant", "shots"], sort=False)[_OVER_TIME].mean()
    return pages.render(
        "traces.html",
        main=main.iloc[0],
        targets=targets.to_dict("index"),
        over_time=over_time.to_dict("index"),
        bars=_bars(targets),
        shown=shown and shown.key,
        traces=shown and _traces(shown.made, list(targets.index), step_ms, smooth_ms),
        smooth_ms=smooth_ms,
    )


def _bars(targets: pd.DataFrame) -> str:
    canvas, ((axes,),) = plots.figure(min(3 + 0.3 * len(targets), 9), 3.2)
    places, names = range(len(targets)), map(plots.literal, targets.index)
    axes.bar(places, targets.r2.fillna(0), yerr=targets.interval.fillna(0), ecolor="0.3")
    axes.set_xticks(places, names, rotation=90 * (len(targets) > 3))
    axes.set(ylabel="R²", ylim=(max(min(axes.get_ylim()[0], 0), -1), 1))
    return plots.data_url(canvas)


def _traces(made: Estimates, names: Sequence[str], step_ms: float, smooth_ms: float) -> str:
    """Draws evenly spaced targets and trials, so that none is picked for its looks."""

    def spaced(count: int, most: float) -> np.ndarray:
        return np.unique(np.linspace(0, count - 1, max(int(most), 1)).round().astype(int))

    most, trials = int(1000 * _MOST_SECONDS / step_ms), made.trials
    some = [trials[n] for n in spaced(len(trials), most * len(trials) / len(made.trial))]
    rows = np.concatenate([np.arange(one.start, one.stop) for one in some])[:most]
    seconds, columns = np.arange(len(rows)) * step_ms / 1000, spaced(len(names), _MOST_TARGETS)
    canvas, grid = plots.figure(9, 1.5 + 1.2 * len(columns), rows=len(columns))
    lines = {
        "single windows": (made.predicted, {"color": "C0", "alpha": 0.35, "linewidth": 0.7}),
        "smoothed": (
            made.smoothed(smooth_ms, step_ms).predicted,
            {"color": "C0", "linewidth": 1.1},
        ),
        "true": (made.true, {"color": "black", "linewidth": 1.1}),
    }
    for axes, column in zip(grid[:, 0], columns, strict=True):
        drawn = {
            k: axes.plot(seconds, y[rows, column], **kind)[0] for k, (y, kind) in lines.items()
        }
        for second in seconds[1:][np.diff(made.start_ms[rows]) <= 0]:
            axes.axvline(second, color="0.8", linewidth=0.8)
        axes.set(ylabel=plots.literal(names[column][:24]), xmargin=0)
        axes.label_outer()
    grid[-1, 0].set_xlabel("seconds, with a line between trials")
    plots.legend(canvas, drawn)
    return plots.data_url(canvas)
