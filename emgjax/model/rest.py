"""Finds the class that is a relaxed arm, and checks that it is quiet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgjax._base.errors import InputError, unknown
from emgjax.data.records.dataset import REST
from emgjax.io.readers import words

NO_REST = (
    "The model knows no rest, so it tells a relaxed arm by its level alone, which fails beside "
    "weak gestures. Record rest too or, if one of its gestures is rest, name that with --rest."
)
_LOUDEST = 2.0  # times the quietest other gesture


def find(
    task: Any,
    numbers: Sequence[int],
    names: Sequence[str],
    amplitudes: np.ndarray | None = None,
    given: str | None = None,
) -> int | None:
    """Returns the class that is `given`, or the task's own rest, or one with a name like rest.

    With `amplitudes` of [class, electrode], a loud class is no rest, and naming it is an error.
    """
    if not given and task["rest"] and REST in numbers:
        return list(numbers).index(REST)
    given, keys = str(given or task["options"].get("rest", "")), list(map(words.key, names))
    if given and words.key(given) not in keys:
        raise unknown("gesture", given, names)
    found = keys.index(words.key(given)) if given else words.rest_among(names)
    if found is None or amplitudes is None:
        return found
    levels = amplitudes.sum(1)
    others = np.where((levels > 0) & (np.arange(len(levels)) != found), levels, np.inf)
    if not (ratio := levels[found] / others.min()) > _LOUDEST:
        return found
    if given:
        raise InputError(
            f"{names[found]} cannot be rest, since it is {ratio:.1f} times as loud as "
            f"{names[int(others.argmin())]}. Name the gesture of a relaxed arm with --rest, or "
            "leave that out."
        )
    return None
