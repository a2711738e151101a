"""Synthetic windows from disk as an input to a stage, unless their generator saw test trials."""

import dataclasses
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.protocols import Fold
from emgjax.data.records.synthetic import Synthetic
from emgjax.engine.cohort import Cohort
from emgjax.engine.runs import Run


class StoredWindows:
    """A `Given` with the synthetic windows of each run's subject, scaled like its real ones."""

    def __init__(self, path: str, cohort: Cohort) -> None:
        self._stored, self._loader = Synthetic(files.locate(path)), cohort.loader
        self._require_same_signal()
        self._capacity = max(self._count(run.fold) for run in cohort.runs if run.fold)

    def has(self, run: Run) -> bool:
        return run.fold is not None

    def load(self, run: Run) -> dict[str, Any]:
        assert run.fold
        emg, gestures = self._stored.of_subject(run.fold.subjects[0])
        target = gestures[:, None] == np.array(self._loader.gestures)
        known = target.any(1)  # the task may use fewer gestures than the generator did
        scaler, spare = self._loader.scaler(run.fold), self._capacity - known.sum()
        x = scaler.apply(emg[known].reshape(-1, emg.shape[2])).reshape(-1, *emg.shape[1:])
        return {
            "x": np.pad(x, ((0, spare), (0, 0), (0, 0))),
            "target": np.pad(target[known].astype(np.float32), ((0, spare), (0, 0))),
            "count": np.int32(known.sum()),
        }

    def _require_same_signal(self) -> None:
        layout, theirs = self._loader.layout, self._stored.metadata
        ours = {"dataset": self._loader.dataset.name, "rate_hz": layout.rate_hz}
        ours |= {"samples": layout.window("Mixing in windows"), "channels": layout.channels}
        ours |= dataclasses.asdict(self._loader.preprocessing)
        ours["electrodes"] = list(self._loader.preprocessing.electrodes)
        del ours["scaling"], ours["imu_scaling"]  # the windows are stored unscaled
        for key, value in ours.items():
            if (made_with := (theirs | theirs["preprocess"]).get(key, value)) != value:
                raise InputError(
                    f"{self._stored.path} was made with {key} {made_with}, but this experiment "
                    f"has {value}. Use the same windows and preprocessing as the generator."
                )

    def _count(self, fold: Fold) -> int:
        path, number = self._stored.path, fold.subjects[0]
        subject = self._stored.metadata["subjects"].get(str(number))
        if subject is None:
            raise InputError(
                f"{path} has no windows for subject {number}. Sample them too, or leave the "
                "subject out with --config.subjects."
            )
        tested = {trial.id for target in fold.targets for trial in target.test}
        if leaked := sorted(tested.intersection(subject["trials_seen"])):
            raise InputError(
                f"The generator behind {path} saw {len(leaked)} of the trials that {fold.name} is "
                f"tested on, such as {leaked[0]}. Train the generator under this protocol."
            )
        first, end = subject["rows"]
        return end - first
