"""Data sets that pool the subjects of others."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

from emgjax._base.errors import InputError
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.myo_readings import MyoReadings
from emgjax.tfds_builders.ssstm import Ssstm


class Pool(TrialBuilder, skip_registration=True):  # type: ignore[call-arg]
    """The trials of its `MEMBERS` that show one of `GESTURES`. Subjects keep their numbers."""

    GESTURES: ClassVar[tuple[str, ...]]  # as the members name them, and numbered from 0

    def __init_subclass__(cls, **named: Any) -> None:
        setups = [member.SETUP for member in cls.MEMBERS]
        shared = {(one.rate_hz, one.channels, one.unit, one.rings) for one in setups}
        if len(shared) != 1:
            raise ValueError(f"The members differ in rate, channels, unit or rings: {shared}.")
        if unknown := set(cls.GESTURES).difference(*(one.gestures.values() for one in setups)):
            raise ValueError(f"No member has the gesture {min(unknown)!r}.")
        rate_hz, channels, unit, rings = shared.pop()
        cls.SETUP = Setup(rate_hz, channels, unit, dict(enumerate(cls.GESTURES)), rings)
        # One search finds all files. The names of a file's groups tell whose it is.
        patterns = (one.PATTERN.replace("(?P<", f"(?P<{one.name}__") for one in cls.MEMBERS)
        cls.PATTERN = f"(?:{'|'.join(patterns)})"
        cls.EXAMPLE = " and ".join(f"{one.EXAMPLE} ({one.name})" for one in cls.MEMBERS)
        super().__init_subclass__(**named)

    @classmethod
    def member_of(cls, file: RawFile) -> type[TrialBuilder]:
        group, _ = file.key[0]
        return next(one for one in cls.MEMBERS if group.startswith(f"{one.name}__"))

    @classmethod
    def subject_of(cls, file: RawFile) -> int:
        return cls.member_of(file).subject_of(_unpooled(file))

    def shards(self) -> list[tuple[TrialBuilder, Any]]:
        shards, owners = [], dict[int, str]()
        for member in self.MEMBERS:
            files = [_unpooled(file) for file in self.files if self.member_of(file) is member]
            for subject in map(member.subject_of, files):
                if owners.setdefault(subject, member.name) != member.name:
                    raise InputError(
                        f"{owners[subject]} and {member.name} both have a subject {subject}. "
                        "Give one of them another number in the names of its folders."
                    )
            builder = member(files, {})
            builder.index["notes"] = self.index["notes"]
            shards += [(builder, shard) for shard in builder.shards()]
        return shards

    def trials(self, shard: tuple[TrialBuilder, Any]) -> Iterator[Trial]:
        member, own = shard
        for trial in member.trials(own):
            if (name := member.SETUP.gestures[trial.gesture]) in self.GESTURES:
                yield dataclasses.replace(trial, gesture=self.GESTURES.index(name))


class MyoPool(Pool):
    """The Myo readings and SS-STM together: 63 people, 8 gestures, a ring of 8 at 200 Hz."""

    MEMBERS = (MyoReadings, Ssstm)
    GESTURES = tuple(MyoReadings.SETUP.gestures.values())


def _unpooled(file: RawFile) -> RawFile:
    """Returns the file as its own data set's pattern finds it."""
    fields = {group.partition("__")[2]: value for group, value in file.fields.items()}
    words = {group.partition("__")[2]: value for group, value in file.words.items()}
    return dataclasses.replace(file, fields=fields, words=words)
