"""The TFDS builder behind every data set: a subclass only says how to read its files."""

import abc
import collections
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds

from emgjax._base import console
from emgjax._base.console import spans
from emgjax._base.errors import InputError
from emgjax.data.records import prepared
from emgjax.data.records.dataset import Dataset, InMemory, digest
from emgjax.data.records.trial import Grid, Setup, Trial, TrialInfo, missing_gestures
from emgjax.io.fetching.download import Remote, Server
from emgjax.io.fetching.source import RawFile, find_files

Records = Callable[[], Iterator[tuple[int, dict[str, Any]]]]  # of one shard, with their keys

_NUMBERS = ("subject", "session", "gesture", "repetition", "onset")


class _OfflineInfo(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """TFDS would ask Google's bucket about every data set that is not on disk yet."""


def offline_info(
    builder: tfds.core.DatasetBuilder, features: dict[str, Any], metadata: dict[str, Any]
) -> tfds.core.DatasetInfo:
    return _OfflineInfo(
        builder=builder,
        description=builder.__doc__,
        features=tfds.features.FeaturesDict(features),
        metadata=tfds.core.MetadataDict(metadata),
    )


def build_offline(builder: tfds.core.DatasetBuilder) -> None:
    offline = tfds.download.DownloadConfig(try_download_gcs=False)
    with contextlib.redirect_stdout(None):  # TFDS announces a download regardless
        builder.download_and_prepare(download_dir=builder.data_dir_root, download_config=offline)


def signal_feature(channels: int) -> tfds.features.Tensor:
    """Returns a feature of raw bytes, which TFDS writes several times faster than floats."""
    encoding = tfds.features.Encoding.BYTES
    return tfds.features.Tensor(shape=(None, channels), dtype=np.float32, encoding=encoding)


def as_grid(channels: np.ndarray) -> Grid:
    return tuple(map(tuple, channels.tolist()))


class TrialBuilder(tfds.core.dataset_builder.ShardBasedBuilder):
    """Turns raw files into records: in ArrayRecord shards, one at a time, or all in memory.

    The TFDS config is named after a fingerprint of the raw files and the options, so other files
    give another folder and nothing is ever overwritten.
    """

    VERSION = tfds.core.Version("1.0.0")
    PATTERN: ClassVar[str] = ""  # how a raw file's path ends; empty where there are no files
    EXAMPLE: ClassVar[str] = ""  # such a path, for messages
    SETUP: ClassVar[Setup]
    SHARD_BY: ClassVar[tuple[str, ...]] = ("subject",)  # the groups of `PATTERN` that name a shard
    OPTIONS: ClassVar[Mapping[str, Any]] = {}  # with their defaults
    SUBJECTS: ClassVar[int] = 0  # how many there are, where each has files of its own
    ADDRESS: ClassVar[str] = ""  # what `remote_files` lie below; empty where none can be fetched
    # A subject's files below `ADDRESS`: a template, filled with each combination of the values.
    REMOTE_PATH: ClassVar[str]
    REMOTE_VALUES: ClassVar[tuple[Sequence[Any], ...]] = ()
    ONE_DOWNLOAD: ClassVar[bool] = False  # where one file holds everyone, under any numbers
    BY_HAND: ClassVar[str] = ""  # where a person finds the files of `{subject}`
    MEMBERS: ClassVar[tuple[type["TrialBuilder"], ...]] = ()  # the data sets that it pools
    NEEDS_SOURCE: ClassVar[bool] = False  # where one prepared set cannot stand in for another
    UNINTERRUPTED: ClassVar[bool] = False  # where a shard's trials, end to end, are one recording
    TARGETS: ClassVar[str] = "targets"  # the feature that holds those of `Setup.targets`

    def __new__(cls, files: Sequence[RawFile] | None = None, *given: Any, **named: Any) -> Any:
        """`tfds.builder` comes without files, and gets the data set that `prepare` made."""
        if files is not None:
            return super().__new__(cls)
        root = prepared.data_folder(named.get("data_dir"))
        choose = f"Name one as {cls.name}/FINGERPRINT"
        if not (path := prepared.largest(root, cls.name, None, set(), choose)):
            raise InputError(
                f"{cls.name} is not prepared in {root}. Run `emgjax prepare --dataset={cls.name}`."
            )
        return prepared.Prepared(path).as_builder()

    def __init__(self, files: Sequence[RawFile], options: Mapping[str, Any]) -> None:
        """TFDS is only set up by `write`, since it needs a data folder."""
        self.files, self.options = files, {**self.OPTIONS, **options}
        self.fingerprint = self._fingerprint()
        self.index: dict[str, Any] = {
            "format": prepared.FORMAT,
            "name": self.name,
            "fingerprint": self.fingerprint,
            "options": self.options,
            "subjects": self._subject_digests(),
            "uninterrupted": self.UNINTERRUPTED,
            "targets": self.TARGETS,
            "files": [],  # the path and checksum of each, if they are a user's own
            # These fill as the records are made.
            **{key: [] for key in ("notes", "trials", "digests", "copies", "beginnings")},
        }

    @classmethod
    def default_source(cls) -> Path | None:
        """Returns where the raw files are if the user names no source."""
        return None

    @classmethod
    def pattern(cls, options: Mapping[str, Any]) -> str:
        return cls.PATTERN

    @classmethod
    def find(
        cls, source: Path, options: Mapping[str, Any]
    ) -> contextlib.AbstractContextManager[list[RawFile]]:
        return find_files(source, cls.pattern(options))

    @classmethod
    def subject_of(cls, file: RawFile) -> int:
        """Returns 0 for a file that holds every subject."""
        return file.fields.get("subject", 0)

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        """Returns what to download for one subject, for a builder with an `ADDRESS`."""
        combinations = itertools.product(*cls.REMOTE_VALUES)
        return [Remote(cls.REMOTE_PATH.format(*one, subject=subject)) for one in combinations]

    @classmethod
    def by_hand(cls, subject: int) -> str:
        return cls.BY_HAND.format(subject=subject)

    def setup(self) -> Setup:
        return self.SETUP

    def shards(self) -> Sequence[Any]:
        """Returns what `trials` takes for each shard: by default, a list of its files."""
        # In the source's own order, since a compressed tar file is slow to read in any other.
        groups: dict[tuple[int, ...], list[RawFile]] = {}
        for file in self.files:
            groups.setdefault(tuple(file.fields[name] for name in self.SHARD_BY), []).append(file)
        return list(groups.values())

    @abc.abstractmethod
    def trials(self, shard: Any, /) -> Iterator[Trial]:
        """Yields the trials of one shard."""

    def trial(self, file: RawFile, emg: np.ndarray, **given: Any) -> Trial:
        """Returns a `Trial`. Each of its numbers that is not `given` comes from the file's name."""
        names = ("subject", "session", "gesture", "repetition")
        numbers = {name: file.fields[name] for name in names if name in file.fields}
        trial = Trial(emg=emg, **numbers | given)
        if trial.gesture not in (gestures := self.setup().gestures):
            raise file.refusal(f"the gestures are {spans(gestures)}", "Rename or remove it.")
        return trial

    def expected_gestures(self, recorded: set[int]) -> Collection[int]:
        """Returns the gestures whose absence from a session is worth a note."""
        return self.setup().gestures

    def note(self, text: str) -> None:
        """Says what was repaired or is missing, now and in every report on this data set."""
        console.say(f"Note: {text}")
        self.index["notes"].append(text)

    def write(self, root: Path) -> None:
        """Writes the data set below a data folder on this machine."""
        super().__init__(data_dir=root, file_format="array_record")
        build_offline(self)

    def read(self) -> Dataset:
        """Returns the data set with all its signals in memory."""
        setup = self.setup()
        shards = [[record for _, record in shard()] for shard in self._records("Reading")]
        starts = list(itertools.accumulate(map(len, shards), initial=0))
        records = list(itertools.chain(*shards))
        return Dataset(InMemory(self.index | {"setup": setup}, records, starts))

    def _fingerprint(self) -> str:
        return prepared.fingerprint([(one.key, one.checksum) for one in self.files], self.options)

    def _subject_digests(self) -> dict[str, str]:
        """Returns a hash of each subject's files, which tells if one data set contains another."""
        contents = collections.defaultdict(list)
        for file in self.files:
            contents[self.subject_of(file)].append((file.key, file.checksum))
        return {str(who): prepared.short_hash(sorted(own)) for who, own in contents.items()}

    def _create_builder_config(self, *args: Any, **kwargs: Any) -> tfds.core.BuilderConfig:
        # Passed to the constructor, a config that the class does not list would draw a warning.
        return tfds.core.BuilderConfig(name=self.fingerprint)

    def _info(self) -> tfds.core.DatasetInfo:
        setup = self.setup()
        features: dict[str, Any] = dict.fromkeys(_NUMBERS, np.int32)
        widths = {"emg": setup.channels, "imu": setup.imu_channels}
        for name, channels in (widths | {self.TARGETS: len(setup.targets)}).items():
            if channels:
                features[name] = signal_feature(channels)
        return offline_info(self, features, self.index | {"setup": dataclasses.asdict(setup)})

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Records]]:
        return {prepared.SPLIT: self._records("Preparing")}

    def _records(self, verb: str) -> list[Records]:
        """Returns a generator of records for each shard. Run in order, they fill the index."""
        shards, trials = self.shards(), self.index["trials"]
        parts: collections.Counter[tuple[int, ...]] = collections.Counter()
        progress = console.Progress(f"{verb} {self.name}", len(shards), "shards")

        def records(shard: Any) -> Iterator[tuple[int, dict[str, Any]]]:
            for trial in self.trials(shard):
                key = (trial.subject, trial.session, trial.gesture, trial.repetition)
                parts[key] += 1
                named = tuple((name, str(value)) for name, value in trial.conditions.items())
                sizes = len(trial.emg), trial.onset
                trials.append(TrialInfo(*key, parts[key], *sizes, len(trials), named))
                self.index["digests"].append(digest(trial.emg[trial.onset :]))
                record = {name: getattr(trial, name) for name in _NUMBERS}
                signals = {"emg": trial.emg, "imu": trial.imu, self.TARGETS: trial.targets}
                for name, signal in signals.items():
                    if signal is not None:
                        record[name] = np.ascontiguousarray(signal, np.float32)
                yield len(trials), record
            progress.advance()
            if shard is shards[-1]:
                progress.close()
                expected = self.expected_gestures({trial.gesture for trial in trials})
                for gap in missing_gestures(trials, expected):
                    self.note(gap)

        return [functools.partial(records, shard) for shard in shards]
