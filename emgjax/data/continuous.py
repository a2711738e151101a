"""A data set as the uninterrupted recordings that its trials were cut from."""

import functools
from collections.abc import Collection, Iterator

from emgjax._base.errors import InputError
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo

# Data sets with one recording per gesture, and how many samples after the cue their onsets lie.
_CUED = {"myo_readings": 200}


class WithTargets(Dataset):
    """A data set for regression, in which a trial includes the rest before its movement."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset.path, dataset.gain)
        if not self.setup.targets:
            raise InputError(
                f"This copy of {self.name} has no values to regress on. If an earlier release "
                "prepared it, give --source again. For your own files, give --targets."
            )
        self.trials = [trial._replace(onset=0) for trial in self.trials]


class Continuous(Dataset):
    """A data set in which each movement starts at its cue, and all signal before that is rest."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset.path, dataset.gain)
        if not (self._uninterrupted or self.name in _CUED):
            raise InputError(
                f"The trials of {self.name} do not join into recordings, which a continuous task "
                "needs. Choose another task or, for your own files, `own_continuous`."
            )
        late = _CUED.get(self.name, 0)
        self.trials = [
            trial._replace(onset=0 if trial.gesture == REST else trial.onset - late)
            for trial in self.trials
        ]

    @functools.cached_property
    def rests(self) -> list[TrialInfo]:
        return self._rests_before_movements()

    def follows(self, record: int) -> bool:
        if self.name not in _CUED:
            return super().follows(record)
        trials = self.by_record
        return 0 < record < len(trials) and trials[record][:3] == trials[record - 1][:3]

    def stretches(
        self, wanted: Collection[int], readable: Collection[int] | None = None
    ) -> Iterator[list[TrialInfo]]:
        """Returns the trials of each recording, from its start to its last `wanted` record.

        A stretch never reaches back over a record that is not `readable`.
        """
        left = set(wanted)
        found = []
        while left:
            first = last = max(left)
            while self.follows(first) and (readable is None or first - 1 in readable):
                first -= 1
            found.append(self.by_record[first : last + 1])
            left -= set(range(first, last + 1))
        return reversed(found)
