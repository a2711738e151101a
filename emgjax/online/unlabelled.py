"""Recordings of ordinary use, as the windows that a model takes."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.io.readers import formats
from emgjax.io.readers.companions import Folder, path_of
from emgjax.io.readers.options import Options
from emgjax.model.model import Model
from emgjax.online import inputs
from emgjax.online.listening import Listener

_BLOCK = 2048  # windows


class Recordings:
    """The stretches of use between gaps and faults. Names and label columns are not looked at."""

    def __init__(self, model: Model, source: Path, reading: Mapping[str, Any]) -> None:
        self._model, self._source, self._reading = model, source, reading
        self.names: list[str] = []

    def __iter__(self) -> Iterator[Iterator[np.ndarray]]:
        model, said = self._model, set[str]()

        def say(note: str) -> None:  # once for all files
            if (kind := note.replace(file.name, "")) not in said:
                said.add(kind)
                console.say(note)

        listener = Listener(model.logits, model.grid, model.rest(say=lambda note: None))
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
                moments = inputs.moments_of(model, rate_hz, inputs.chunks_of(recording))
                sound = (
                    moment.frame if heard and not heard.fault else None
                    for moment, heard in inputs.heard(model, listener, moments)
                )
                runs = itertools.groupby(sound, lambda frame: frame is not None)
                yield from (_blocks(frames) for is_sound, frames in runs if is_sound)
        if not self.names:
            raise InputError(f"{self._source} holds no recording. Give --source one or more.")


def _blocks(frames: Iterator[Any]) -> Iterator[np.ndarray]:
    while some := list(itertools.islice(frames, _BLOCK)):
        yield np.array([frame.window for frame in some], np.float32)
