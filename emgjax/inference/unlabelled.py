"""Recordings of ordinary use, as the windows that a model takes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgjax import console
from emgjax.data.performed import blocks
from emgjax.errors import InputError
from emgjax.experiment import profiles
from emgjax.inference.model import Model
from emgjax.readers import formats
from emgjax.readers.companions import Folder, path_of
from emgjax.readers.options import Options
from emgjax.signal.resampling import resample


class Recordings:
    """Each file is one stretch of use. Names and label columns are not looked at."""

    def __init__(self, model: Model, source: Path, reading: Mapping[str, Any]) -> None:
        self._model, self._source, self._reading = model, source, reading
        self.names: list[str] = []

    def __iter__(self) -> Iterator[Iterator[np.ndarray]]:
        model, said = self._model, set[str]()

        def say(note: str) -> None:  # once for all files
            if (kind := note.replace(file.name, "")) not in said:
                said.add(kind)
                console.say(note)

        options = Options.checked({**model.memory.options, **self._reading})
        with formats.find(self._source, options) as found:
            folder = Folder(found)
            for file in folder.recordings:
                recording, rate_hz = model.read_with(
                    lambda own, file=file: formats.certain(
                        file, folder, own, model.memory.expected
                    ),  # type: ignore[misc]
                    self._reading,
                    file.name,
                    say,
                )
                self.names.append(path_of(file))
                emg = resample(recording.emg.astype(np.float64), rate_hz, model.rate_hz)
                signal = model.chain.apply(emg, model.rate_hz).astype(np.float32)
                yield blocks([signal], model.layout.samples, model.step)
        if not self.names:
            raise InputError(f"{self._source} holds no recording. Give --source one or more.")


def note_if_it_knows_no_rest(model: Model) -> None:
    classes = model.folder.read("split.json")["classes"]
    if profiles.rest_of(model.config, classes, model.gestures) is None:
        console.say(
            "Note: none of the model's gestures is called rest. Unless one of them is, pauses in "
            "the signal are taken for a gesture, and spoil that one."
        )
