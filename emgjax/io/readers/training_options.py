"""Reads new recordings with the options of the training, as far as those still fit."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from emgjax._base.errors import InputError
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.roles import Expected

_SIDE = ("label_column", "imu_columns", "targets")
_COLUMNS = (*_SIDE, "emg_columns")
_FORMAT = ("encoding", "decimal", "channels", "dtype", "axes", "sheet")
# The training's options that each attempt leaves out: a live signal has no labels, and what
# `record` writes needs no flag.
_DROPPED = (
    (),
    _SIDE,
    _COLUMNS,
    ("pattern",),
    (*_COLUMNS, *_FORMAT),
    (*_COLUMNS, "pattern"),
    (*_COLUMNS, "pattern", *_FORMAT),
)


@dataclasses.dataclass(frozen=True)
class TrainingOptions:
    """How a model's training files were read, and the channels and the rate that it takes."""

    options: Mapping[str, Any]  # those that the training was given
    expected: Expected
    rate_hz: float  # of the model
    overrode_rate: bool  # then the files' clock is not to be trusted

    def read(
        self, read: Callable[[Options], Recording], given: Mapping[str, Any], labelled: bool = False
    ) -> tuple[Options, Recording]:
        """The options whose recording fits the model best, and that. Those `given` always hold."""
        found, errors = [], []
        for options in dict.fromkeys(self._attempts(Options.checked(given).given, labelled)):
            try:
                recording = read(options)
            except InputError as error:
                errors.append(error)
                continue
            found.append((self._fit(recording), options, recording))
            if all(found[-1][0]):
                break
        if not found:
            raise errors[0]
        (_, _, has_names), options, recording = max(found, key=lambda attempt: attempt[0])
        own_hz = recording.rate.own_hz
        is_remembered = options.rate_hz and not given.get("rate_hz") and not self.overrode_rate
        if is_remembered and own_hz and abs(own_hz / options.rate_hz - 1) > 2 * RATE_TOLERANCE:
            recording = read(options := dataclasses.replace(options, rate_hz=0.0))
        assumed = Assumptions([*recording.assumptions, *self.dropped(options, ["emg_columns"])])
        if (flag := options.emg_columns) and not given.get("emg_columns") and not has_names:
            assumed.add(Kind.TRAINING_COLUMNS, flag=flag, channels=list(recording.channels))
        return options, dataclasses.replace(recording, assumptions=tuple(assumed))

    def dropped(self, used: Options, names: Iterable[str]) -> list[Assumption]:
        """An assumption for each of these options that the training had, but `used` lacks."""
        lacking = (name for name in names if self.options.get(name) and not getattr(used, name))
        return [
            Assumption(Kind.TRAINING_FLAG_DROPPED, flag=name, value=self.options[name])
            for name in lacking
        ]

    def _attempts(self, given: Mapping[str, Any], labelled: bool) -> Iterator[Options]:
        for dropped in _DROPPED:
            kept = {name: value for name, value in self.options.items() if name not in dropped}
            if not labelled:
                kept["pattern"] = ""
                kept |= {"label_column": "none"} if "label_column" in dropped else {}
            yield Options.checked(kept | dict(given))

    def _fit(self, recording: Recording) -> tuple[bool, bool, bool]:
        """Whether it has the model's number of channels, no clock among them, and their names."""
        ours = set(map(words.channel_key, self.expected.names))
        has_names = not ours or ours == set(map(words.channel_key, recording.channels))
        has_count = len(recording.channels) == self.expected.count
        return has_count, has_count and not recording.assumes(Kind.CLOCK_AS_EMG), has_names


def require_count(count: int, expected: int, origin: object) -> None:
    if count != expected:
        raise InputError(
            f"{origin} has {count} EMG channels, but the model takes {expected}. Choose them with "
            "--emg_columns, or train on these."
        )
