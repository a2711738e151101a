"""Checks that the gesture which is taken for rest is quiet."""

from collections.abc import Sequence

import numpy as np

from emgjax._base.errors import InputError

NO_REST = (
    "The model knows no rest, so it tells a relaxed arm by its level alone, which fails beside "
    "weak gestures. Record rest too or, if one of its gestures is rest, name that with --rest."
)
_LOUDEST = 2.0  # times the quietest other gesture


def checked(rest: int, names: Sequence[str], amplitudes: np.ndarray, is_given: bool) -> int | None:
    """None if it is too loud, or an error if it `is_given`. `amplitudes` are [class, electrode]."""
    levels = amplitudes.sum(1)
    others = np.where((levels > 0) & (np.arange(len(levels)) != rest), levels, np.inf)
    if not (ratio := levels[rest] / others.min()) > _LOUDEST:
        return rest
    if is_given:
        quietest = names[int(others.argmin())]
        raise InputError(
            f"{names[rest]} cannot be rest, since it is {ratio:.1f} times as loud as {quietest}. "
            "Name the gesture of a relaxed arm with --rest, or leave that out."
        )
    return None
