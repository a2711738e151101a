"""Tells which gesture is rest by its name."""

import re
from collections.abc import Sequence

NO_REST = (
    "The model knows no rest, so live it may take a relaxed arm for a gesture, and hold that. "
    "Record rest too, and train again."
)
_NAMES = (  # the likeliest first
    *("rest", "resting", "relax", "relaxed", "nomotion", "nomovement", "nogesture"),
    *("neutral", "idle", "none", "0"),
)


def among(names: Sequence[str]) -> int | None:
    keys = [re.sub(r"[\s_-]", "", name.casefold()) for name in names]
    return next((keys.index(name) for name in _NAMES if name in keys), None)
