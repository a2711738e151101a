"""Keeps a recording out of the test when a copy of it is learned from."""

import collections
import dataclasses
from collections.abc import Sequence

from emgjax.data.protocols import Fold, pooling_leaks
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.io.readers.words import listed


def originals(dataset: Dataset, notes: list[str]) -> list[TrialInfo]:
    """Returns the trials without later copies of the same gesture, and notes those left out."""
    first: dict[tuple[int, int], TrialInfo] = {}
    kept, pairs = [], []
    for trial in dataset.trials:
        record = trial.record
        while record in dataset.copies:
            record = dataset.copies[record]
        if (original := first.setdefault((record, trial.gesture), trial)) is trial:
            kept.append(trial)
        else:
            pairs.append(f"{trial.id} = {original.id}")
    if pairs:
        notes.append(f"Left out, as a copy of an earlier trial: {listed(pairs)}.")
    return kept


def without_duplicates(
    folds: Sequence[Fold], dataset: Dataset
) -> tuple[list[Fold], dict[TrialInfo, TrialInfo]]:
    """Returns the folds without test trials that copy a learned one, and the original of each.

    Training stays as it is. A fold may be left without a target.
    """
    if len(set(dataset.digests)) == len(dataset.digests):
        return list(folds), {}

    def learned(some: Sequence[Fold]) -> dict[str, TrialInfo]:
        trials = (t for fold in some for t in (*fold.train, *fold.validation, *fold.spare))
        return by_digest(list(trials))

    def by_digest(trials: Sequence[TrialInfo]) -> dict[str, TrialInfo]:
        # A rest shares its record with a movement, and is kept or dropped with that.
        return {dataset.digests[t.record]: dataset.by_record[t.record] for t in trials}

    # Every method is tested on the same trials, so this counts all that any may pretrain on.
    shared = learned([f for f in folds if not f.targets] if pooling_leaks(folds) else folds)
    kept, copies = [], dict[TrialInfo, TrialInfo]()
    for fold in folds:
        seen: dict[tuple[int, int], dict[str, TrialInfo]] = collections.defaultdict(
            (shared | learned([fold])).copy
        )
        for target in fold.targets:  # so that every number of shots has the same test
            seen[target.subject, target.session] |= by_digest(target.calibration)
        targets = []
        for target in fold.targets:
            known = seen[target.subject, target.session]
            copies |= {
                dataset.by_record[trial.record]: known[digest]
                for trial in target.test
                if (digest := dataset.digests[trial.record]) in known
            }
            test = tuple(t for t in target.test if dataset.digests[t.record] not in known)
            if test:
                targets.append(dataclasses.replace(target, test=test))
        kept.append(dataclasses.replace(fold, targets=tuple(targets)))
    return kept, copies


def describe(copies: dict[TrialInfo, TrialInfo]) -> list[str]:
    """Returns a note for each session that has test trials left out as copies."""
    pairs = collections.defaultdict(list)
    for tested, copy in sorted(copies.items()):
        pairs[tested.subject, tested.session].append(f"{tested.id} = {copy.id}")
    return [
        f"Session {session} of subject {subject} is not tested on {len(own)} "
        f"trial{'s' * (len(own) > 1)} whose signal is identical to one that is learned from: "
        f"{', '.join(own)}."
        for (subject, session), own in pairs.items()
    ]
