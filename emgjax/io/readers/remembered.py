"""Reads new recordings with the options of the training, as far as those still fit."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from emgjax._base.errors import InputError
from emgjax.io.readers import words
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.roles import Expected

# A live signal has no labels, and what `record` writes needs no flag.
_SIDE, _FORM = (
    ("label_column", "imu_columns"),
    ("encoding", "decimal", "channels", "dtype", "axes", "sheet"),
)
_DROPPED = (
    (),
    _SIDE,
    (*_SIDE, "emg_columns"),
    ("pattern",),
    (*_SIDE, "emg_columns", *_FORM),
    (*_SIDE, "emg_columns", "pattern"),
    (*_SIDE, "emg_columns", "pattern", *_FORM),
)


@dataclasses.dataclass(frozen=True)
class Memory:
    options: Mapping[str, Any]  # those that the training was given
    expected: Expected
    rate_hz: float  # of the model
    overrode_rate: bool  # then the files' clock is not to be trusted

    def read(
        self, read: Callable[[Options], Recording], given: Mapping[str, Any], labelled: bool = False
    ) -> tuple[Options, Recording]:
        """The reading that suits the model best. What is `given` always holds."""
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
        notes = [*recording.notes, *self.dropped(options, ["emg_columns"])]
        if options.emg_columns and not given.get("emg_columns") and not has_names:
            notes.append(
                f"The training's --emg_columns={options.emg_columns} chooses "
                f"{words.listed(recording.channels)}. If those are others, give your own."
            )
        return options, dataclasses.replace(recording, notes=tuple(notes))

    def dropped(self, used: Options, names: Iterable[str]) -> list[str]:
        return [
            f"The training's --{name}={self.options[name]} does not fit, and is not used."
            for name in names
            if self.options.get(name) and not getattr(used, name)
        ]

    def _attempts(self, given: Mapping[str, Any], labelled: bool) -> Iterator[Options]:
        for dropped in _DROPPED:
            kept = {name: value for name, value in self.options.items() if name not in dropped}
            if not labelled:
                kept |= {"pattern": ""} | (
                    {"label_column": "none"} if "label_column" in dropped else {}
                )
            yield Options.checked(kept | dict(given))

    def _fit(self, recording: Recording) -> tuple[bool, bool, bool]:
        ours, theirs = (
            set(map(words.channel_key, one)) for one in (self.expected.names, recording.channels)
        )
        has_count = len(recording.channels) == self.expected.count
        return has_count, has_count and not recording.has_misfits, not ours or ours == theirs


def require_count(count: int, expected: int, origin: object) -> None:
    if count != expected:
        raise InputError(
            f"{origin} has {count} EMG channels, but the model takes {expected}. Choose them with "
            "--emg_columns, or train on these."
        )
