"""The table of scores: one row per subject, session, seed, variant and number of shots."""

import collections
import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgjax._base.errors import InputError, unknown

Row = dict[str, Any]

METRICS = ("accuracy", "balanced_accuracy", "precision", "recall", "f1", "auc", "ece")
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
    variant: str
    shots: int
    means: dict[str, float]  # of each metric, over rows
    by_subject: dict[int, float]  # of the chosen metric
    spread: float  # its standard deviation over subjects


def scores(predictions: Predictions, classes: Sequence[int]) -> Row:
    """Precision, recall, F1 and AUC are means over the gestures that were tested."""
    true, predicted = predictions.gesture, predictions.predicted
    are, said = (x[:, None] == np.unique(true) for x in (true, predicted))
    hits, are, said = (are & said).sum(0), are.sum(0), said.sum(0)
    precision, recall, f1 = np.mean(hits / [np.maximum(said, 1), are, (are + said) / 2], axis=1)
    auc = _auc(true[:, None] == np.array(classes), predictions.probabilities)
    values: tuple[Any, ...] = (np.mean(true == predicted), recall, precision, recall, f1, auc)
    values += (_calibration_error(predictions.confidence, true == predicted),)
    return {"n_test": len(true), **dict(zip(METRICS, map(float, values), strict=True))}


def _auc(members: np.ndarray, probabilities: np.ndarray) -> float:
    """Each class against the rest, from ranks as in Mann and Whitney's U."""
    inside, outside = members.sum(0), (~members).sum(0)
    u = np.array([_ranks(p)[own].sum() for p, own in zip(probabilities.T, members.T, strict=True)])
    u -= inside * (inside + 1) / 2
    pairs = inside * outside
    return float(np.mean(u[pairs > 0] / pairs[pairs > 0])) if pairs.any() else math.nan


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 1, and equal values share theirs. Importing SciPy's takes longer than all scoring."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[places]


def _calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    """The mean gap between confidence and accuracy, over ten equally wide bins of confidence."""
    bins = np.minimum(10 * confidence, 9).astype(int)
    return float(np.abs(np.bincount(bins, confidence - right)).sum() / len(right))


def require_metric(metric: str) -> None:
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)


def in_order(rows: Sequence[Row]) -> list[Row]:
    """Variants keep the order in which they first appear, so the main arm leads."""
    variants = list(dict.fromkeys(row["variant"] for row in rows))
    keys = ("shots", "subject", "session", "seed")
    return sorted(rows, key=lambda row: (variants.index(row["variant"]), *(row[k] for k in keys)))


def by_subject(rows: Iterable[Row], metric: str) -> dict[int, float]:
    values = collections.defaultdict(list)
    for row in rows:
        values[row["subject"]].append(row[metric])
    return {subject: float(np.mean(values[subject])) for subject in sorted(values)}


def summarise(rows: Sequence[Row], metric: str = "accuracy") -> list[Summary]:
    groups = collections.defaultdict(list)
    for row in in_order(rows):
        groups[row["variant"], row["shots"]].append(row)
    summaries = []
    for (variant, shots), group in groups.items():
        means = {name: float(np.mean([row[name] for row in group])) for name in METRICS}
        subjects = by_subject(group, metric)
        spread = float(np.std(list(subjects.values()), ddof=1)) if len(subjects) > 1 else math.nan
        summaries.append(Summary(variant, shots, means, subjects, spread))
    return summaries


def to_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns := list(dict.fromkeys(key for row in rows for key in row)))
    writer.writerows([_cell(row.get(key, "")) for key in columns] for row in rows)
    return text.getvalue()


def read_csv(path: Path) -> list[Row]:
    try:
        with io.StringIO(path.read_bytes().decode("utf-8-sig"), newline="") as file:
            return [
                {"variant": row["variant"]}
                | {name: int(row[name]) for name in _COUNTS}
                | {name: float(row[name] or math.nan) for name in METRICS}
                for row in csv.DictReader(file)
            ]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error!r}). `emgjax evaluate` writes it again."
        ) from error


def _cell(value: Any) -> Any:
    """An undefined number stays empty, and a spreadsheet must not take a name for a formula."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
