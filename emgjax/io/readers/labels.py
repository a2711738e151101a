"""A label for each sample: from a column's values, or from markers and annotations."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.table import Column

_PULSE_SECONDS = 0.02
_RARE = 0.01  # of the samples
_EDGE = re.compile(
    r"(?:(.*?)[-_ :./]+)?(?:(start|starts|started|begin|onset)|end|ends|ended|stop|stopped|offset)"
    r"|(?:(start|begin)|end|stop)[-_ :./]+(.*)",
    re.IGNORECASE,
)
_NO_GESTURE = re.compile(
    r"(?:(?:trial|block|run|session|experiment|recording|task)[-_ ]?\d*)?", re.I
)


class Event(NamedTuple):
    onset: float
    duration: float  # 0 for a marker, which holds until the next
    text: str


def as_names(values: np.ndarray) -> np.ndarray:
    """Each value as a str, which is empty where there is none."""
    import pandas as pd

    codes, distinct = pd.factorize(values if values.dtype == object else values.astype(float))
    # Programs that keep labels among their signals write 3 as 3.0.
    names = [re.sub(r"^(-?\d+)[.,]0+$|^(?:nan|NaN)$", r"\1", words.clean(str(x))) for x in distinct]
    return np.array([*map(_whole, names), ""], object)[codes]


def _whole(name: str) -> str:
    """The name, with 3.000000000000000000e+00, as np.savetxt writes it, shortened to 3."""
    is_float = re.fullmatch(r"-?\d\.\d+e\+0\d", name)
    return str(int(float(name))) if is_float and float(name).is_integer() else name


def repaired(
    column: Column, labels: np.ndarray, rate_hz: float | None, assumed: Assumptions
) -> tuple[np.ndarray, list[int]]:
    """The labels with pulses held and garbled ones replaced, and where a label begins anew."""
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    names, lengths = labels[starts], np.diff(starts, append=len(labels))
    is_set = (names != "") & (names != "0")
    if column.cuts or not is_set.any():
        return labels, list(column.cuts)
    longest_pulse = max(_PULSE_SECONDS * (rate_hz or 0), 1)
    if lengths[is_set].max() <= longest_pulse and lengths[is_set].sum() < 10 * _RARE * len(labels):
        assumed.add(Kind.PULSES, column=column.name)
        held = np.repeat(["", *names[is_set]], np.diff([0, *starts[is_set], len(labels)]))
        return held.astype(object), starts[is_set].tolist()
    lasting = set(names[lengths > 1])
    garbled = [at for at in starts[is_set] if labels[at] not in lasting]
    if 0 < len(garbled) <= max(_RARE * len(labels), 2):
        shown = dict.fromkeys(repr(labels[at][:20]) for at in garbled)
        assumed.add(Kind.GARBLED_LABELS, labels=list(shown))
        for at in garbled:
            labels[at] = labels[at - 1 if at else 1]
    return labels, []


def from_events(name: str, events: Iterable[Event], times: np.ndarray) -> Column | None:
    """A label column for samples at these `times`, or None if no event names a gesture."""
    times = np.maximum.accumulate(np.nan_to_num(times, nan=-np.inf))
    steps = np.diff(times[np.isfinite(times)])
    slack = 0.5 * np.median(steps) if len(steps) else 0
    spans, ends = [], set[str]()
    for onset, duration, written in sorted(events, key=lambda event: event.onset):
        text = words.clean(written)
        if not duration and (edge := _EDGE.fullmatch(text)):
            text = edge[1] or edge[4] or ""
            if not (edge[2] or edge[3]):
                text, ends = "", ends | {words.clean(written)}
            elif _NO_GESTURE.fullmatch(text):
                continue
        spans.append(Event(onset, duration, text))
    labels, cuts = np.full(len(times), "", object), []
    for (onset, duration, text), following in itertools.pairwise([*spans, Event(np.inf, 0, "")]):
        end = onset + duration if duration else following.onset
        start, stop = np.searchsorted(times, [onset - slack, end - slack]).tolist()
        if text and start < stop:
            cuts += [start] if start and labels[start - 1] == text else []
            labels[start:stop] = text
    if not (labels != "").any():
        return None
    column = Column(name, labels, role="label", cuts=cuts)
    if any(text and not duration for _, duration, text in spans):
        kind = Kind.MARKERS_WITH_ENDS if ends else Kind.MARKERS
        column.if_labels = Assumption(kind, column=name, ends=sorted(ends))
    return column
