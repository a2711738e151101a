"""The scores of commands on an uninterrupted recording."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

SCORES = ("right", "clean", "false_per_min", "onset_ms", "commanded", "false_per_hour", "active")


class Movement(NamedTuple):
    """A movement and the rest before it, in seconds from the recording's start."""

    label: int
    rest_from: float
    start: float
    stop: float


class Replay(NamedTuple):
    """A stretch of a recording: its windows' ends and results, and the movements to score."""

    times: np.ndarray
    inferred: Any  # an `online.inference.Inferred`
    movements: list[Movement]


class Outcome(NamedTuple):
    """How the commands did in one movement, and in the rest before it."""

    right: float
    clean: bool
    wrong: int  # commands during the movement
    false: int  # and in the rest
    rest_s: float
    onset_s: float  # infinite if it was never named
    active: float  # the share of the rest with a command


def outcomes(
    commands: np.ndarray, times: np.ndarray, movements: Sequence[Movement], margin_s: float
) -> list[Outcome]:
    """`commands` are classes, with -1 for rest or none. `times` are the ends of their windows."""

    def during(start: float, stop: float) -> slice:
        # A decision belongs to the label of its window's last sample.
        return slice(*np.searchsorted(times, [start + 1e-9, stop + 1e-9]))

    found = []
    for label, rest_from, start, stop in movements:
        own, rest = during(start, stop), (rest_from + margin_s, start - margin_s)
        is_right, idle = (commands[own] == label) & (label >= 0), commands[during(*rest)]
        named, wrong = times[own][is_right], runs(np.where(is_right, -1, commands[own]))
        found.append(
            Outcome(
                right=float(is_right.mean()) if len(is_right) else 0.0,
                clean=bool(is_right.any() and not wrong),
                wrong=wrong,
                false=runs(idle),
                rest_s=max(rest[1] - rest[0], 0),
                onset_s=float(named[0] - start) if len(named) else math.inf,
                active=float(np.mean(idle >= 0)) if len(idle) else 0.0,
            )
        )
    return found


def runs(commands: np.ndarray) -> int:
    return int(np.count_nonzero((np.diff(commands, prepend=-1) != 0) & (commands >= 0)))


def scores(found: Sequence[Outcome]) -> dict[str, float]:
    right, clean, _, false, rest_s, onset_s, active = np.array(found, float).T
    per_minute = 60 * false.sum() / rest_s.sum() if rest_s.any() else math.nan
    values = right.mean(), clean.mean(), per_minute, np.round(1000 * np.median(onset_s), 3)
    share = np.average(active, weights=rest_s) if rest_s.any() else math.nan
    daily = np.isfinite(onset_s).mean(), 60 * per_minute, share
    return dict(zip(SCORES, map(float, (*values, *daily)), strict=True))
