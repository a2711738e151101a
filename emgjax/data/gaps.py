"""Says which sessions lack which gestures."""

import collections
from collections.abc import Collection, Iterable, Iterator

from emgjax.data.trial import TrialInfo


def missing_gestures(trials: Iterable[TrialInfo], expected: Collection[int]) -> Iterator[str]:
    """One sentence for all sessions that lack the same gestures."""
    recorded = collections.defaultdict(set)
    for trial in trials:
        recorded[trial.subject, trial.session].add(trial.gesture)
    lacking: dict[str, dict[int, list[int]]] = {}
    for (subject, session), gestures in sorted(recorded.items()):
        if absent := set(expected) - gestures:
            lacking.setdefault(spans(absent), {}).setdefault(subject, []).append(session)
    for numbers, sessions in lacking.items():
        places = (f"subject {s}, session {spans(own)}" for s, own in sessions.items())
        yield f"Gesture {numbers} is missing from {'; '.join(places)}."


def spans(numbers: Iterable[int]) -> str:
    """As in "1, 2, 5 to 9"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
    )
