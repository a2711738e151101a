"""The table of scores: one row per subject, session, seed, variant and number of shots.

`predict` uses `to_csv` and must start quickly, so pandas, SciPy and scikit-learn are imported late.
"""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]

METRICS = ("accuracy", "balanced_accuracy", "precision", "recall", "f1", "auc", "ece")
REGRESSION_METRICS = ("r2", "mae", "rmse", "correlation")
CONDITIONS = ("trained_on", "condition")  # columns that follow the scores, under such a protocol
_COUNTS = ("subject", "session", "seed", "shots", "n_test")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Predictions(NamedTuple):
    """One entry per test example. Gestures are the data set's own numbers."""

    trial: np.ndarray
    start_ms: np.ndarray
    gesture: np.ndarray
    predicted: np.ndarray
    confidence: np.ndarray
    probabilities: np.ndarray  # [example, class]


class Summary(NamedTuple):
    """The scores of one variant at one number of shots."""

    variant: str
    shots: int
    means: dict[str, float]  # of each metric, over rows
    by_subject: dict[int, float]  # of the chosen metric
    spread: float  # its standard deviation over subjects
    metric: str = "accuracy"

    @property
    def interval(self) -> float:
        """Half the width of the 95% t interval over subjects."""
        from emgjax.evaluation.statistics import half_interval

        return half_interval(np.array(list(self.by_subject.values())))


def scores(predictions: Predictions, classes: Sequence[int]) -> Row:
    """`n_test` and the `METRICS`. Precision, recall, F1 and AUC average the tested gestures."""
    from sklearn.metrics import precision_recall_fscore_support

    true, predicted = predictions.gesture, predictions.predicted
    precision, recall, f1, _ = precision_recall_fscore_support(
        true, predicted, labels=np.unique(true), average="macro", zero_division=0
    )
    auc = _auc(true[:, None] == np.array(classes), predictions.probabilities)
    ece = _expected_calibration_error(predictions.confidence, true == predicted)
    values = (np.mean(true == predicted), recall, precision, recall, f1, auc, ece)
    return {"n_test": len(true), **dict(zip(METRICS, map(float, values), strict=True))}


def _auc(members: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean one-against-rest AUC, from Mann and Whitney's U. `roc_auc_score` is far slower."""
    from scipy.stats import rankdata

    areas = [
        (rankdata(p.astype(float))[own].mean() - (own.sum() + 1) / 2) / (~own).sum()
        for p, own in zip(probabilities.T, members.T, strict=True)
        if own.any() and not own.all()
    ]
    return fmean(areas) if areas else math.nan


def _expected_calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    """The mean gap between confidence and accuracy, over ten equally wide bins of confidence."""
    bins = np.minimum(10 * confidence, 9).astype(int)
    return np.abs(np.bincount(bins, confidence - right)).sum() / len(right)


def row_of(key: Row, scored: Row) -> Row:
    """Returns a row of results.csv, whose first columns are the same for every task."""
    return {k: v for k, v in key.items() if k not in CONDITIONS} | scored | key


def metrics_of(rows: Sequence[Row]) -> tuple[str, ...]:
    """The scores that the rows have. The first is the main one."""
    return REGRESSION_METRICS if "r2" in rows[0] else METRICS


def in_percent(metric: str) -> bool:
    return metric in METRICS


def title_of(metric: str) -> str:
    capitals = metric in ("f1", "auc", "ece", "mae", "rmse")
    return "R²" if metric == "r2" else metric.upper() if capitals else metric.replace("_", " ")


def in_order(rows: Sequence[Row]) -> list[Row]:
    """The rows, sorted. Variants stay in order of first appearance, so the main one leads."""
    variants = list(dict.fromkeys(row["variant"] for row in rows))
    keys = ("shots", "subject", "session", *CONDITIONS, "seed")
    return sorted(rows, key=lambda r: (variants.index(r["variant"]), *(r.get(k, "") for k in keys)))


def summarise(rows: Sequence[Row], metric: str = "") -> list[Summary]:
    """A summary for each variant and number of shots. An undefined score makes its means NaN."""
    import pandas as pd

    metrics, summaries = metrics_of(rows), []
    table = pd.DataFrame(in_order(rows), columns=["variant", *_COUNTS, *metrics])
    metric = metric or metrics[0]
    for (variant, shots), group in table.groupby(["variant", "shots"], sort=False):
        means = group[list(metrics)].mean(skipna=False).to_dict()
        subjects = group.groupby("subject")[metric].agg(fmean)
        spread = float(subjects.std(skipna=False))
        summaries.append(Summary(variant, int(shots), means, subjects.to_dict(), spread, metric))
    return summaries


def summarise_by(rows: Sequence[Row], column: str) -> dict[str, list[Summary]]:
    """The summaries of the rows with each value in a column."""
    from natsort import natsorted

    values = natsorted({row[column] for row in rows})
    return {
        str(value): summarise([row for row in rows if row[column] == value]) for value in values
    }


def read_csv(path: Path) -> list[Row]:
    """The rows of a results.csv, without any further columns."""
    from emgjax.evaluation import measures

    header = (
        path.read_bytes().partition(b"\n")[0].decode().strip().split(",") if path.exists() else []
    )
    scored = REGRESSION_METRICS if "r2" in header else METRICS
    types = {"variant": str} | dict.fromkeys(_COUNTS, int) | dict.fromkeys(scored, float)
    return measures.read_csv(path, types | {name: str for name in CONDITIONS if name in header})


def to_csv(rows: Sequence[Row]) -> str:
    """The rows as CSV text, with a column for each key that any of them has."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return lines_to_csv([columns, *([row.get(key, "") for key in columns] for row in rows)])


def lines_to_csv(lines: Sequence[Sequence[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(_cell, x) for x in lines)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """The value for a CSV cell: NaN is empty, and text that looks like a formula is escaped."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula and not re.fullmatch(r"-\d+(\.\d+)?", value) else value
