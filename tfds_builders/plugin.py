"""The builder behind a plug-in's data set, which is a function from one file to its trials."""

import hashlib
import inspect
import io
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from emgjax._base.errors import InputError
from emgjax._base.keywords import first_line
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile

_SHARD_BYTES = 1 << 27


class FromFunction(TrialBuilder, skip_registration=True):  # type: ignore[call-arg]
    READ: Callable[..., Iterable[Trial]]

    def shards(self) -> list[list[RawFile]]:
        groups: dict[int, list[RawFile]] = {}
        size = 0
        for file in self.files:
            groups.setdefault(size // _SHARD_BYTES, []).append(file)
            size += file.checksum[0]
        return list(groups.values())

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        remedy, found = f"Mend the file, or the function that reads {self.name}.", False
        for file in files:
            content = io.BytesIO(file.read())
            try:
                trials = list(type(self).READ(content, **file.fields, **file.words))
            except Exception as error:  # it is the user's own code
                raise file.refusal(f"{type(error).__name__}: {error}", remedy) from error
            for trial in trials:
                if flaw := _flaw(trial, self.SETUP):
                    raise file.refusal(flaw, remedy)
                found = True
                yield trial
        if not found:
            raise InputError(f"{files[0].name} and the files after it give no trial. {remedy}")


def builder_of(
    name: str, read: Callable[..., Iterable[Trial]], pattern: str, setup: Setup
) -> type[TrialBuilder]:
    """Returns a builder whose fingerprint covers the function's text, so none is reused wrongly."""
    try:
        code = inspect.getsource(read)
    except (OSError, TypeError):  # typed at a prompt, or no function
        code = repr(getattr(getattr(read, "__code__", None), "co_code", ""))
    reader = hashlib.sha256(repr((code, pattern, setup)).encode()).hexdigest()[:16]
    members: dict[str, Any] = {"READ": read, "SETUP": setup, "OPTIONS": {"reader": f"r{reader}"}}
    members |= {"PATTERN": f"(?:{pattern})", "EXAMPLE": pattern, "name": name}
    members |= {"__doc__": first_line(read), "__module__": __name__}
    # TFDS would refuse the name for a second time, or if one of its own data sets has it.
    return type(name, (FromFunction,), members, skip_registration=True)


def _flaw(trial: Any, setup: Setup) -> str | None:
    if not isinstance(trial, Trial):
        return f"it gives {type(trial).__name__} instead of a Trial"
    for field in ("subject", "session", "gesture", "repetition", "onset"):
        if not isinstance(value := getattr(trial, field), numbers.Integral) or int(value) < 0:
            return f"a trial's {field} is {value!r}, which is no whole number from 0 on"
    if trial.gesture not in setup.gestures:
        return f"gesture {trial.gesture} is not among those declared"
    if trial.targets is not None:
        return "a trial has targets, which only `--targets` and NinaPro's builders give"
    for field, channels in {"emg": setup.channels, "imu": setup.imu_channels}.items():
        signal, rows = getattr(trial, field), np.shape(trial.emg)[:1]
        if np.shape(signal) != ((*rows, channels) if channels else ()):
            return f"a trial's {field} is {list(np.shape(signal))}, not [time, {channels}]"
        if channels and not np.isfinite(signal).all():
            return f"a trial's {field} holds NaN or infinity"
    return None if trial.onset < len(trial.emg) else "a trial has no sample from its onset on"
