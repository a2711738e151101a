"""Reads a data set's MAT files, and refuses by name those that do not hold what they should."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from emgjax.io.fetching.source import RawFile


def load(
    file: RawFile, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """The named variables that are not empty. No other is read, as a file may reach a gigabyte."""
    content, names = io.BytesIO(file.read()), (*required, *optional)
    try:
        loaded = scipy.io.loadmat(content, variable_names=names)
    except Exception as error:  # SciPy raises whatever its parser trips over
        raise file.refusal(f"it is cut short or not a version 5 MAT file ({error})") from error
    variables = {name: loaded[name] for name in names if np.size(loaded.get(name, ()))}
    for name in required:
        if name not in variables:
            cause = f"it has no variable `{name}`, so it is cut short or from another data set"
            raise file.refusal(cause)
    return variables


def matrix(
    file: RawFile, name: str, value: Any, rows: int | None = None, columns: int | None = None
) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.ndim != 2:
        raise file.refusal(f"`{name}` is not a matrix of numbers")
    for axis, found, expected in (("rows", len(value), rows), ("columns", value.shape[1], columns)):
        if expected not in (None, found):
            raise file.refusal(f"`{name}` has {found} {axis} in place of {expected}")
    if not np.isfinite(value).all():
        raise file.refusal(f"`{name}` holds values that are NaN or infinite")
    return value
