"""A column's values as names, one for each sample."""

import re

import numpy as np

from emgjax.io.readers import words
from emgjax.io.readers.table import Column

_PULSE_SECONDS = 0.02
_RARE = 0.01  # of the samples


def as_names(values: np.ndarray) -> np.ndarray:
    """Empty where there is none."""
    import pandas as pd

    codes, distinct = pd.factorize(values if values.dtype == object else values.astype(float))
    # Programs that keep labels among their signals write 3 as 3.0.
    names = [re.sub(r"^(-?\d+)[.,]0+$|^(?:nan|NaN)$", r"\1", words.clean(str(x))) for x in distinct]
    return np.array([*map(_whole, names), ""], object)[codes]


def _whole(name: str) -> str:
    """np.savetxt writes 3 as 3.000000000000000000e+00."""
    is_float = re.fullmatch(r"-?\d\.\d+e\+0\d", name)
    return str(int(float(name))) if is_float and float(name).is_integer() else name


def mended(
    column: Column, labels: np.ndarray, rate_hz: float | None, notes: list[str]
) -> tuple[np.ndarray, list[int]]:
    """With pulses held and garbled cells replaced. Also the rows at which a label begins anew."""
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    names, lengths = labels[starts], np.diff(starts, append=len(labels))
    is_set = (names != "") & (names != "0")
    if column.cuts or not is_set.any():
        return labels, list(column.cuts)
    longest_pulse = max(_PULSE_SECONDS * (rate_hz or 0), 1)
    if lengths[is_set].max() <= longest_pulse and lengths[is_set].sum() < 10 * _RARE * len(labels):
        notes.append(f"{column.name} only marks moments, so each mark is a label until the next.")
        held = np.repeat(["", *names[is_set]], np.diff([0, *starts[is_set], len(labels)]))
        return held.astype(object), starts[is_set].tolist()
    lasting = set(names[lengths > 1])
    strays = [
        at for at, name in zip(starts[is_set], names[is_set], strict=True) if name not in lasting
    ]
    if 0 < len(strays) <= max(_RARE * len(labels), 2):
        shown = words.listed(dict.fromkeys(repr(labels[at][:20]) for at in strays), 4)
        notes.append(f"Labels of a single sample are taken for garbled, and replaced: {shown}.")
        for at in strays:
            labels[at] = labels[at - 1 if at else 1]
    return labels, []
