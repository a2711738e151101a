"""Reads recordings of ordinary activity, and teaches a model or a workdir to ignore them."""

import dataclasses
import io
import itertools
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.data.records.dataset import digest
from emgjax.data.records.trial import Setup
from emgjax.engine import hosts
from emgjax.experiment.loading import BACKGROUND_FILE, Models, reading_of
from emgjax.experiment.workdir import Workdir
from emgjax.io.readers.roles import Expected
from emgjax.io.readers.training_options import TrainingOptions, require_count
from emgjax.model import background, strength
from emgjax.model.model import Model
from emgjax.online import inputs, predict
from emgjax.online.timeline import Moment

_FEWEST_SECONDS = 2.0
_FOR_TRIALS = ("pattern", "ignore_labels", "label_column")


def recordings(
    model: Model, path: PathLike, reading: Mapping[str, Any]
) -> Iterator[tuple[int, Iterator[Moment]]]:
    """Yields a hash and the windows of each recording. Names and labels are not looked at."""
    options = {key: value for key, value in reading.items() if key not in _FOR_TRIALS}
    for _, rate_hz, chunks in inputs.of_folder(model, files.local(path), options):
        pieces = list(chunks)
        signal = [digest(one) for one in pieces if isinstance(one, np.ndarray)]
        yield zlib.crc32("".join(signal).encode()), inputs.moments_of(model, rate_hz, pieces)


def require_apart(path: PathLike, source: PathLike | None) -> None:
    if not (own := files.local(path)).exists():
        raise InputError(f"{path} does not exist. Give --background a recording, or a folder.")
    if source:
        pair = own.resolve(), files.local(source).resolve()
        if any(one.is_relative_to(other) for one, other in (pair, pair[::-1])):
            raise InputError(
                f"{path} and {source} overlap, so a recording would count as gestures and as "
                "background. Keep them in separate folders."
            )


def require_usable(config: ConfigDict, setup: Setup, path: PathLike) -> None:
    """Refuses before a training what could not be learned after it."""
    if not config.task.window_ms:
        raise InputError("--background needs windows. Set --config.task.window_ms=200.")
    expected = Expected(setup.channels, list(setup.channel_names))
    memory = TrainingOptions(reading_of(config), expected, setup.rate_hz, False)
    for file, recording in inputs.recordings_in(files.local(path), memory, {}):
        require_count(recording.emg.shape[1], setup.channels, file.name)


def learned(model: Model, path: PathLike, reading: Mapping[str, Any]) -> Model:
    """Returns the model with this background, in place of any earlier one."""
    model.network.layout.window("--background")
    statistics, grid, hashes = model.statistics._replace(background=None), model.grid, []

    def signals() -> Iterator[Iterator[Moment]]:
        for number, moments in recordings(model, path, reading):
            hashes.append(number)
            yield moments

    def amplitudes(windows: np.ndarray) -> np.ndarray:
        levels = strength.levels(windows, grid.chain)
        return strength.amplitudes_of(levels, statistics.patterns.base)

    plain = dataclasses.replace(model, statistics=statistics)
    found = predict.sound_stretches(plain, signals(), with_relaxed=True)
    stretches = [np.concatenate(list(map(amplitudes, blocks))) for blocks in found]
    stretches = [one for one in stretches if len(one) > background.lag(grid)]
    if (seconds := sum(map(len, stretches)) * grid.step_ms / 1000) < _FEWEST_SECONDS:
        raise InputError(
            f"{path} has {seconds:.1f} s of signal without a fault. Give --background about two "
            "minutes of ordinary activity. `emgjax predict` names the faults of a recording."
        )
    postures = background.fit(stretches, statistics.patterns, grid)
    console.say(
        f"Learned to ignore {seconds:.0f} s of background. Commands now take a steady hold."
    )
    is_alike = background.resembles(postures, statistics.patterns)
    is_alike &= np.array([name != model.rest for name in model.gestures])
    is_alike[0] = False
    if alike := list(itertools.compress(model.gestures, map(any, is_alike.T))):
        console.say(
            f"Note: the background holds what looks like {', '.join(alike)}. That still gives a "
            "command, since the gesture would otherwise be lost."
        )
    new = background.Background(postures[~is_alike.any(1)], np.array(hashes, np.uint32))
    return dataclasses.replace(model, statistics=statistics._replace(background=new))


def write(folder: Workdir, path: PathLike) -> None:
    """Stores one background for all of a workdir's models, in their training's channel order."""
    if hosts.is_first():
        models = Models(folder)
        identity, entry = next(pair for pair in models.entries.items() if not pair[1]["takes_imu"])
        model = learned(models.model(identity, entry), path, {})
        target: Path = folder.path / BACKGROUND_FILE
        arrays: Any = model.statistics.background
        np.savez(content := io.BytesIO(), **arrays._asdict())
        if target.exists() and target.read_bytes() != content.getvalue():
            console.say(f"Note: that replaces the background that {folder.path} had.")
        files.write(target, content.getvalue())
    hosts.gather()
