"""A user's own recordings."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from emgjax._base.errors import InputError
from emgjax.data.own.trials import NO_LABELS, Plan, plan_trials
from emgjax.data.records.builder import Shard, TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io import readers
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import formats
from emgjax.io.readers.copies import Copies
from emgjax.io.readers.entries import Entry
from emgjax.io.readers.options import Options
from emgjax.io.readers.survey import Survey

_SHARD_VALUES = 1 << 25


class Own(TrialBuilder):
    """Your own recordings: in any format that `emgjax inspect` reads, given with --source."""

    PATTERN = ".+"
    EXAMPLE = "fist_1.csv"
    OPTIONS: ClassVar[Mapping[str, Any]] = {**readers.OPTIONS, "rest": ""}
    NEEDS_SOURCE = True

    def __init__(self, files: Sequence[RawFile], options: Mapping[str, Any]) -> None:
        self._options, self._copies = reading(options), Copies()
        super().__init__(files, dataclasses.asdict(self._options) | {"rest": options["rest"]})
        self.index["files"] = [(file.words["path"], file.checksum) for file in files]

    @classmethod
    def find(
        cls, source: Path, options: Mapping[str, Any]
    ) -> contextlib.AbstractContextManager[list[RawFile]]:
        return formats.find(source, reading(options))

    def setup(self) -> Setup:
        survey, plan = self._surveyed
        return Setup(
            survey.rate_hz or 0,
            len(survey.first.channels),
            survey.unit,
            plan.names["gesture"],
            imu_channels=len(survey.imu_channels),
            channel_names=survey.first.channels,
            class_numbers=survey.class_numbers,
        )

    def shards(self) -> Sequence[Shard]:
        survey, plan = self._surveyed
        for note in (*survey.notes, *plan.notes):
            self.note(note)
        groups: dict[int, list[Entry]] = {}
        values = 0
        # In the source's own order, since a compressed tar file is slow to read in any other.
        place = {file.name: index for index, file in enumerate(self.files)}
        for entry in sorted(survey.entries, key=lambda entry: place[entry.file.name]):
            groups.setdefault(values // _SHARD_VALUES, []).append(entry)
            values += entry.samples * len(entry.order)
        return [functools.partial(self._trials, entries) for entries in groups.values()]

    @functools.cached_property
    def _surveyed(self) -> tuple[Survey, Plan]:
        return self._survey()

    def _survey(self) -> tuple[Survey, Plan]:
        survey = Survey(self.files, self._options)
        first, plan = survey.entries[0].file, plan_trials(survey)
        if plan is None:
            raise InputError(" ".join([f"{first.name}:", NO_LABELS, *survey.notes[:3]]))
        if not survey.rate_hz:
            raise first.refusal(
                "it does not say its sampling rate",
                "Give --rate_hz, or a column rate_hz in manifest.csv.",
            )
        return survey, plan

    def _trials(self, entries: Sequence[Entry]) -> Iterator[Trial]:
        survey, plan = self._surveyed
        for entry in entries:
            emg, imu = survey.signals(entry)
            for start, info in plan.cuts[entry.path]:
                span = slice(start, start + info.samples)
                motion = None if imu is None else imu[span]
                record = len(self.index["trials"])
                if (first := self._copies.original(record, emg[span][info.onset :])) != record:
                    self.index["copies"].append((record, first))
                yield Trial(*info[:4], emg[span], info.onset, motion)


def reading(options: Mapping[str, Any]) -> Options:
    """Returns the options that are for the readers."""
    return Options.checked({name: value for name, value in options.items() if name != "rest"})
