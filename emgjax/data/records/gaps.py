"""Says which sessions lack which gestures."""

import collections
from collections.abc import Collection, Iterable, Iterator

from emgjax._base.console import spans
from emgjax.data.records.trial import TrialInfo


def missing_gestures(trials: Iterable[TrialInfo], expected: Collection[int]) -> Iterator[str]:
    """Yields one sentence for all sessions that lack the same gestures."""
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
