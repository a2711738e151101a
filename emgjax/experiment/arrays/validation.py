"""Windows, labels and groups as scikit-learn's users give them."""

import contextlib
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    column_or_1d,
    validate_data,
)

from emgjax._base.errors import InputError


class ArrayError(InputError, ValueError):
    """An `InputError` that is also the `ValueError` which scikit-learn expects."""


@contextlib.contextmanager
def as_value_errors() -> Iterator[None]:
    """Turns an `InputError` into one that is a `ValueError` too. Works as a decorator."""
    try:
        yield
    except InputError as error:
        if isinstance(error, ArrayError):
            raise
        raise ArrayError(str(error)) from error


def windows(estimator: Any, X: Any, samples: int | None = None) -> np.ndarray:
    """From [window, channel, time] to [window, time, channel]. After `fit`, give `samples`."""
    x = validate_data(estimator, X, reset=samples is None, allow_nd=True, dtype=np.float32)
    if not x.size:  # scikit-learn only sees that in a table
        check_array(x.reshape(len(x), 0))
    if x.ndim != 3:
        raise ArrayError(
            f"X is {list(x.shape)}, but must be windows of [window, channel, time]. Give the "
            "signal itself, and not its features."
        )
    if samples not in (None, x.shape[2]):
        raise ArrayError(
            f"X has windows of {x.shape[2]} samples, but `fit` had {samples}. Cut them alike."
        )
    return x.swapaxes(1, 2)


def labels(y: Any, x: np.ndarray) -> np.ndarray:
    if y is None:
        raise ArrayError("This requires y to be passed, but the target y is None.")
    column = column_or_1d(_unconverted(y), warn=True)
    check_consistent_length(x, column)
    if column.dtype.kind in "fc":
        check_classification_targets(column)
    if (column != column).any():
        raise ArrayError("y holds NaN. Give every window a label, or leave it out.")
    return column


def values(y: Any, x: np.ndarray, targets: int | None = None) -> np.ndarray:
    """Returns [window, target]. NaN is allowed, but not throughout a target."""
    if y is None:
        raise ArrayError("This requires y to be passed, but the target y is None.")
    checked = check_array(
        y, ensure_2d=False, dtype=np.float32, ensure_all_finite="allow-nan", input_name="y"
    )
    check_consistent_length(x, checked)
    checked = checked.reshape(len(x), -1)
    if np.isnan(checked).all(0).any():
        raise ArrayError("Input y contains NaN. Leave out any target that has no value at all.")
    if targets not in (None, checked.shape[1]):
        raise ArrayError(f"y has {checked.shape[1]} targets, but `fit` had {targets}. Give those.")
    return checked


def classes_of(y: np.ndarray) -> np.ndarray:
    """Returns the distinct labels: sorted, or else in the order of their first windows."""
    try:
        return np.unique(y)
    except TypeError:
        return np.fromiter(dict.fromkeys(y), object)


def numbered(y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    number = {label: place for place, label in enumerate(classes.tolist())}
    if unknown := [label for label in dict.fromkeys(y.tolist()) if label not in number]:
        raise ArrayError(
            f"y holds {unknown[0]!r}, which `fit` did not see. Leave it out, or fit anew."
        )
    return np.array([number[label] for label in y.tolist()], np.int32)


def group_numbers(groups: Any, x: np.ndarray) -> np.ndarray:
    """Returns each window's group as a number, counted in the order of appearance."""
    if groups is None:
        return np.zeros(len(x), np.int32)
    column = column_or_1d(_unconverted(groups))
    if len(column) != len(x) or (column != column).any():
        raise ArrayError(f"groups must have one value, and no NaN, for each of {len(x)} windows.")
    return numbered(column, np.fromiter(dict.fromkeys(column.tolist()), object))


def _unconverted(values: Any) -> Any:
    """Returns mixed labels as objects, or NumPy would turn tuples to rows and numbers to text."""
    if not isinstance(values, list | tuple):
        return values
    alike = any(
        all(isinstance(one, kind) for one in values)
        for kind in (numbers.Number, np.generic, list, np.ndarray)
    ) or all(type(one) is str for one in values)
    return values if alike else np.fromiter(values, object)
