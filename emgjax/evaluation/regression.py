"""The scores of a regressor. A window counts for each target whose true value it has."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from emgjax.evaluation.results import METRICS, REGRESSION_METRICS, Row
from emgjax.io.readers.words import listed

FILE = "targets.csv"

_LONGEST_LAG_MS = 600
_REST_PERCENT = 20  # of the windows, from the quietest on


class Estimates(NamedTuple):
    """One entry per test window."""

    trial: np.ndarray
    start_ms: np.ndarray
    true: np.ndarray  # [window, target], with NaN for a missing value
    predicted: np.ndarray
    amplitude: np.ndarray  # the RMS of the filtered EMG

    @property
    def trials(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(self.trial[1:] != self.trial[:-1]) + 1), len(self.trial)]
        return list(map(slice, edges, edges[1:]))

    def smoothed(self, smooth_ms: float, step_ms: float) -> "Estimates":
        """Returns them as a stream that starts with each trial gives them."""
        kept = math.exp(-step_ms / smooth_ms) if smooth_ms else 0.0

        def of(x: np.ndarray) -> np.ndarray:
            sums = scipy.signal.lfilter([1 - kept], [1, -kept], x, axis=0)
            return sums / (1 - kept ** np.arange(1, len(x) + 1))[:, None]

        return self._replace(predicted=np.concatenate([of(self.predicted[x]) for x in self.trials]))


def by_target(made: Estimates, names: Sequence[str], step_ms: float, smooth_ms: float) -> list[Row]:
    """Returns each target's scores, lag and jitter: of single windows, and then of a stream."""
    rows: list[Row] = [{"target": name} for name in names]
    for prefix, some in {"": made, "smoothed_": made.smoothed(smooth_ms, step_ms)}.items():
        for row, true, said in zip(rows, some.true.T, some.predicted.T, strict=True):
            errors = _errors(true.astype(float), said.astype(float))
            own = {"r2": errors["r2"]} if prefix else errors
            own |= {"lag_ms": step_ms * _lag(true, said, some.trials, _LONGEST_LAG_MS / step_ms)}
            own |= {"jitter": _jitter(said, some)}
            row |= {prefix + name: value for name, value in own.items()}
    return rows


def scores(made: Estimates, targets: Sequence[Row]) -> Row:
    """Returns `n_test` and the means over the targets that have a score. Accuracies are empty."""
    count = int(np.isfinite(made.true).any(1).sum())
    means = {name: _defined_mean([row[name] for row in targets]) for name in REGRESSION_METRICS}
    return {"n_test": count, **dict.fromkeys(METRICS[:5], math.nan), **means}


def warnings(rows: Sequence[Row]) -> list[str]:
    """Names the targets that lack an R^2 in some rows of targets.csv."""
    names = dict.fromkeys(row["target"] for row in rows if math.isnan(row["r2"]))
    cause = "is constant or missing in some test trials, and has no R² there."
    return [f"{listed(names)} {cause}"] if names else []


def _defined_mean(values: Sequence[float]) -> float:
    defined = [value for value in values if not math.isnan(value)]
    return float(np.mean(defined)) if defined else math.nan


def _errors(true: np.ndarray, said: np.ndarray) -> Row:
    """R^2 is undefined for a constant target. A constant prediction correlates by 0."""
    true, said = true[known := np.isfinite(true)], said[known]
    if not len(true):
        return {"n_test": 0, **dict.fromkeys(REGRESSION_METRICS, math.nan)}
    mean_square, varies = np.mean((said - true) ** 2), np.ptp(true) > 0
    values = (
        1 - mean_square / true.var() if varies else math.nan,
        np.abs(said - true).mean(),
        np.sqrt(mean_square),
        _correlation(true, said) if varies else math.nan,
    )
    return {"n_test": len(true), **dict(zip(REGRESSION_METRICS, map(float, values), strict=True))}


def _correlation(true: np.ndarray, said: np.ndarray) -> float:
    true, said = true[known := np.isfinite(true)], said[known]
    return np.corrcoef(true, said)[0, 1] if len(true) and np.ptp(true) and np.ptp(said) else 0.0


def _lag(true: np.ndarray, said: np.ndarray, trials: Sequence[slice], most: float) -> float:
    """The delay in steps at which the two correlate best, or NaN if that is none within `most`."""
    number = np.repeat(range(len(trials)), [one.stop - one.start for one in trials])
    shifts, rows = np.arange(-math.ceil(most), math.ceil(most) + 1), np.arange(len(true))

    def at(shift: int) -> float:
        later = np.clip(rows + shift, 0, len(rows) - 1)
        inside = (later == rows + shift) & (number[later] == number)
        return _correlation(true[inside], said[later[inside]])

    found = np.array(list(map(at, shifts.tolist())))
    if (best := found.argmax()) in (0, len(shifts) - 1):
        return math.nan
    before, peak, after = found[best - 1 : best + 2]  # through which goes a parabola
    return float(shifts[best] + (after - before) / (2 * (2 * peak - before - after)))


def _jitter(said: np.ndarray, made: Estimates) -> float:
    """The RMS change from one value to the next, among the windows with the least EMG."""
    is_rest = made.amplitude <= np.percentile(made.amplitude, _REST_PERCENT)
    steps = np.diff(said)[is_rest[1:] & is_rest[:-1] & (made.trial[1:] == made.trial[:-1])]
    return float(np.sqrt(np.mean(steps**2))) if len(steps) else math.nan
