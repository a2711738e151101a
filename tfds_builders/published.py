"""The base class of the published data sets, whose files are named after what they hold."""

import abc
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from emgjax._base.console import spans
from emgjax.data.records.builder import Shard, TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import Remote, Server
from emgjax.io.fetching.source import RawFile


class PublishedBuilder(TrialBuilder):
    SETUP: ClassVar[Setup]
    SHARD_BY: ClassVar[tuple[str, ...]] = ("subject",)  # the groups of `PATTERN` that name a shard
    # A subject's files below `ADDRESS`: a template, filled with each combination of the values.
    REMOTE_PATH: ClassVar[str]
    REMOTE_VALUES: ClassVar[tuple[Sequence[Any], ...]] = ()

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        combinations = itertools.product(*cls.REMOTE_VALUES)
        return [Remote(cls.REMOTE_PATH.format(*one, subject=subject)) for one in combinations]

    def setup(self) -> Setup:
        return self.SETUP

    def shards(self) -> Sequence[Shard]:
        # In the source's own order, since a compressed tar file is slow to read in any other.
        groups: dict[tuple[int, ...], list[RawFile]] = {}
        for file in self.files:
            groups.setdefault(tuple(file.fields[name] for name in self.SHARD_BY), []).append(file)
        return [functools.partial(self.trials, files) for files in groups.values()]

    @abc.abstractmethod
    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        """Yields the trials in one shard's files."""

    def trial(self, file: RawFile, emg: np.ndarray, **given: Any) -> Trial:
        """Returns a `Trial`. Each of its numbers that is not `given` comes from the file's name."""
        names = ("subject", "session", "gesture", "repetition")
        numbers = {name: file.fields[name] for name in names if name in file.fields}
        trial = Trial(emg=emg, **numbers | given)
        if trial.gesture not in (gestures := self.setup().gestures):
            raise file.refusal(f"the gestures are {spans(gestures)}", "Rename or remove it.")
        return trial
