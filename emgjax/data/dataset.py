"""A prepared data set: its index in memory, its signals read on demand."""

import functools
import json
import threading
from pathlib import Path
from typing import Any

import numpy as np

from emgjax.data.trial import Setup, TrialInfo
from emgjax.errors import InputError

FORMAT = 1
SPLIT = "trials"
INDEX_FILE = "metadata.json"


class Dataset:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        try:
            stored = json.loads((path / INDEX_FILE).read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise InputError(f"{path} was prepared by a newer emgjax. Upgrade emgjax.")
            self.name: str = stored["name"]
            self.fingerprint: str = stored["fingerprint"]
            self.setup = Setup.from_json(stored["setup"])
            self.notes: list[str] = stored["notes"]
            self.trials = sorted(TrialInfo(*row) for row in stored["trials"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from error

    def emg(self, trial: TrialInfo) -> np.ndarray:
        """The whole record, with the rest before the onset."""
        with self._lock:
            try:
                return self._records[trial.record]["emg"]
            except Exception as error:  # ArrayRecord and TFDS have no exception of their own
                raise self._damaged(error) from error

    @functools.cached_property
    def _records(self) -> Any:
        import tensorflow_datasets as tfds

        return tfds.builder_from_directory(self.path).as_data_source(split=SPLIT)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"The prepared data set {self.path} is damaged ({error}). "
            "Delete that folder and prepare it again from --source."
        )
