"""Turns markers and annotations into a label for each sample."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emgjax.io.readers import words
from emgjax.io.readers.table import Column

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


def as_column(name: str, events: Iterable[Event], times: np.ndarray) -> Column | None:
    """`times` are those of the samples, on the events' clock. None if no event names a gesture."""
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
        ending = f" These only end one: {words.listed(sorted(ends), 4)}." if ends else ""
        column.remark = f"Each marker of {name} is a label until the next.{ending}"
    return column
