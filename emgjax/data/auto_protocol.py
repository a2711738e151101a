"""Chooses a protocol for recordings that come without one."""

import collections
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence

from emgjax._base.errors import InputError
from emgjax.data.conditions import grouped
from emgjax.data.protocols import Fold, Protocol
from emgjax.data.records.trial import TrialInfo

_MOST_SHOTS = 2


def choose_protocol(trials: Sequence[TrialInfo], regresses: bool = False) -> Protocol:
    """Returns a protocol across sessions if most subjects have two, else subjects, else trials."""
    if len({trial.gesture for trial in trials}) < 2 and not regresses:
        raise InputError("There is at most one gesture. Add another to tell it from, such as rest.")
    for protocol in _candidates(trials):
        folds = protocol.folds(trials)
        if folds and (regresses or all(map(_can_be_scored, folds))):
            return protocol
    raise InputError(
        "No whole trial can be held out for testing. Record each gesture at least twice, or the "
        "same gestures in a second session or with a second subject."
    )


def across_conditions(trials: Sequence[TrialInfo], condition: str) -> Protocol:
    """Returns a protocol that calibrates on up to half of a new value's repetitions."""
    series = (one for some in grouped(trials, condition).values() for one in _repetitions(some))
    shots = min(_MOST_SHOTS, statistics.median_low(map(len, series)) // 2)
    return Protocol("conditions", (), _validation(trials), tuple(range(shots + 1)))


def _candidates(trials: Sequence[TrialInfo]) -> Iterator[Protocol]:
    first = {trial.subject: trial.session for trial in sorted(trials, reverse=True)}
    earlier = [trial for trial in trials if trial.session == first[trial.subject]]
    later = [trial for trial in trials if trial.session != first[trial.subject]]
    if 2 * len({trial.subject for trial in later}) > len(first):
        yield _calibrated("sessions", earlier, later)
    if len(first) > 1:
        yield _calibrated("subjects", trials, trials)
    test = _last(_repetitions(trials), lambda count: max(round(count / 3), 1))
    validation = _validation(trial for trial in trials if trial.repetition not in test)
    yield Protocol("trials", test, validation)


def _calibrated(across: str, pool: Sequence[TrialInfo], targets: Sequence[TrialInfo]) -> Protocol:
    """Returns a protocol that calibrates on up to half of the repetitions, and tests the rest."""
    series = _repetitions(targets)
    for shots in range(min(_MOST_SHOTS, min(map(len, series)) // 2), -1, -1):
        spare = {number for numbers in series for number in numbers[:shots]}
        if all(set(numbers) - spare for numbers in series):
            break
    test = tuple(sorted({trial.repetition for trial in targets} - spare))
    # Across subjects, a tuning run drops everyone's test repetitions, so those cannot validate.
    untested = [trial for trial in pool if across == "sessions" or trial.repetition not in test]
    validation = _validation(untested) or _validation(pool)
    return Protocol(across, test, validation, tuple(range(shots + 1)))


def _repetitions(trials: Iterable[TrialInfo]) -> list[list[int]]:
    """Returns the repetition numbers of each gesture in each session, shortest list first."""
    series = collections.defaultdict(set)
    for trial in sorted(trials):
        series[trial.subject, trial.session, trial.gesture].add(trial.repetition)
    return sorted(map(sorted, series.values()), key=len)


def _last(series: Sequence[Sequence[int]], wanted: Callable[[int], int]) -> tuple[int, ...]:
    """Returns the last `wanted(count)` repetitions of each series, leaving one to train on.

    A protocol has one list for all, although each gesture may be numbered in its own way.
    """
    distinct = [set(numbers) for numbers in dict.fromkeys(map(tuple, series))]
    chosen: set[int] = set()
    for numbers in distinct:
        if not numbers & chosen:
            for number in sorted(numbers, reverse=True):
                enough = len(numbers & chosen) >= wanted(len(numbers))
                if not enough and all(other - chosen - {number} for other in distinct):
                    chosen.add(number)
    return tuple(sorted(chosen))


def _validation(trials: Iterable[TrialInfo]) -> tuple[int, ...]:
    return _last(_repetitions(trials), lambda count: 1)


def _can_be_scored(fold: Fold) -> bool:
    tested = {trial.gesture for target in fold.targets for trial in target.test}
    return len(tested & {trial.gesture for trial in fold.train}) > 1
