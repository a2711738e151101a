"""A user's own recordings: cut into trials, or kept whole for commands or regression."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import tensorflow_datasets as tfds

from emgjax._base.errors import InputError, unknown
from emgjax.data.own.trials import NO_LABELS, Cut, Plan, in_blocks, plan_trials
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import Setup, Trial
from emgjax.io import readers
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import formats, words
from emgjax.io.readers.copies import Copies
from emgjax.io.readers.options import Options
from emgjax.io.readers.survey import Entry, Survey

_SHARD_VALUES = 1 << 25


class Own(TrialBuilder):
    """Your own recordings: in any format that `emgjax inspect` reads, given with --source."""

    PATTERN = ".+"
    EXAMPLE = "fist_1.csv"
    OPTIONS: ClassVar[Mapping[str, Any]] = {**readers.OPTIONS, "rest": ""}
    NEEDS_SOURCE = True
    VERSION = tfds.core.Version("1.1.0")  # 1.0.0 lacks the conditions

    def __init__(self, files: Sequence[RawFile], options: Mapping[str, Any]) -> None:
        self._options, self._copies = reading(options), Copies()
        given = dataclasses.asdict(self._options) | {"rest": options["rest"]}
        if bool(given["targets"]) != isinstance(self, OwnRegression):
            raise InputError(
                "--targets names the columns that the task `own_regression` learns. Give both, as "
                "in --config=recommended:own_regression:cpu --targets=force, or neither."
            )
        super().__init__(files, given)
        if not given["targets"]:  # the fingerprint then stays that which workdirs have stored
            del self.options["targets"]
            self.fingerprint = self.index["fingerprint"] = self._fingerprint()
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
            targets=survey.targets,
        )

    def shards(self) -> list[list[Entry]]:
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
        return list(groups.values())

    @functools.cached_property
    def _surveyed(self) -> tuple[Survey, Plan]:
        survey = Survey(self.files, self._options)
        first, plan = survey.entries[0].file, plan_trials(survey)
        if plan is None:
            raise InputError(" ".join([f"{first.name}:", NO_LABELS, *survey.notes[:3]]))
        if not survey.rate_hz:
            raise first.refusal(
                "it does not say its sampling rate",
                "Give --rate_hz, or a column rate_hz in manifest.csv.",
            )
        return survey, self._adjusted(survey, plan)

    def _adjusted(self, survey: Survey, plan: Plan) -> Plan:
        """Returns the plan with the records that this builder stores."""
        return plan

    def trials(self, entries: Sequence[Entry]) -> Iterator[Trial]:
        survey, plan = self._surveyed
        for entry in entries:
            emg, imu, targets = survey.signals(entry)
            for start, info in plan.cuts[entry.path]:
                span = slice(start, start + info.samples)
                motion, values = (None if one is None else one[span] for one in (imu, targets))
                record = len(self.index["trials"])
                if (first := self._copies.original(record, emg[span][info.onset :])) != record:
                    self.index["copies"].append((record, first))
                yield Trial(*info[:4], emg[span], info.onset, motion, dict(info.conditions), values)


def reading(options: Mapping[str, Any]) -> Options:
    """Returns the options that are for the readers."""
    return Options.checked({name: value for name, value in options.items() if name != "rest"})


class _Uninterrupted(Own):
    UNINTERRUPTED = True

    def trials(self, entries: Sequence[Entry]) -> Iterator[Trial]:
        for entry in entries:
            trials, end = super().trials([entry]), None
            resumed = {resumes for _, resumes in entry.holes}
            for (start, info), trial in zip(
                self._surveyed[1].cuts[entry.path], trials, strict=True
            ):
                if (start, info[:2]) != end or start in resumed:
                    self.index["beginnings"].append(len(self.index["trials"]))
                end = start + info.samples, info[:2]  # and whose session that was
                yield trial


class OwnRegression(_Uninterrupted):
    """Your own recordings with angles or forces, given with --source and --targets."""

    def expected_gestures(self, recorded: set[int]) -> Collection[int]:
        return ()

    def _adjusted(self, survey: Survey, plan: Plan) -> Plan:
        return in_blocks(plan)


class OwnContinuous(_Uninterrupted):
    """Your own uninterrupted recordings, with a label for each sample, given with --source."""

    def expected_gestures(self, recorded: set[int]) -> Collection[int]:
        return set(self.setup().gestures) - {REST}

    def _adjusted(self, survey: Survey, plan: Plan) -> Plan:
        """Returns a plan in which rest is gesture 0, and each record has all rest before it."""
        names, notes = dict(plan.names["gesture"]), list(plan.notes)
        if (number := self._rest_among(names, notes)) is None:
            number = min(set(range(len(names) + 1)) - names.keys())
            names[number] = "rest"
        swap = {number: REST, REST: number}
        cuts, unlabelled = {}, 0
        for entry in survey.entries:
            pieces = [
                Cut(start, info._replace(gesture=swap.get(info.gesture, info.gesture)))
                for start, info in plan.cuts[entry.path]
            ]
            cuts[entry.path] = list(_records(pieces, _breaks(entry, survey.ignored)))
            unlabelled += sum(cut.info.samples for cut in cuts[entry.path])
            unlabelled -= sum(info.samples - info.onset for _, info in pieces)
        if unlabelled:
            seconds = unlabelled / (survey.rate_hz or 1)
            notes.append(f"{seconds:.1f} s have no label, and count as rest.")
        renumbered = dict(sorted((swap.get(n, n), name) for n, name in names.items()))
        named = plan.names | {"gesture": renumbered}
        return dataclasses.replace(plan, cuts=cuts, names=named, notes=notes)

    def _rest_among(self, names: dict[int, str], notes: list[str]) -> int | None:
        if given := str(self.options["rest"]):
            numbers = {words.key(name): number for number, name in names.items()}
            if words.key(given) not in numbers:
                raise unknown("gesture", given, list(names.values()))
            return numbers[words.key(given)]
        place = words.rest_among(list(names.values()))
        if place is None and "0" in names.values():
            raise InputError(
                "No label says rest, and a number may be any gesture. If 0 is rest, give "
                "--rest=0. If another is, name that."
            )
        if place is None:
            notes.append("No label says rest. If one means that, name it with --rest.")
            return None
        number = list(names)[place]
        if words.key(names[number]) != "rest":
            notes.append(
                f"The label {names[number]} is taken for rest. If another is, give --rest."
            )
        return number


def _breaks(entry: Entry, ignored: Collection[str]) -> list[int]:
    """Returns the samples at which a file is not continuous with what precedes them."""
    unwanted, found = set(map(words.key, ignored)), [0, *entry.outline.cuts]
    found += [resumes for _, resumes in entry.holes]
    previous = None
    for start, stop, fields in entry.runs or ():
        if (visit := (fields.get("subject"), fields.get("session"))) != previous:
            found.append(start)
        if words.key(fields.get("gesture", "")) in unwanted:
            found.append(stop)
        previous = visit
    return found


def _records(pieces: Sequence[Cut], breaks: Sequence[int]) -> Iterator[Cut]:
    """Joins each movement to the rest before it. Rest that none follows is a record of its own."""
    repetition = None

    def latest_break(piece: Cut) -> int:
        return max(at for at in breaks if at <= piece.start + piece.info.onset)

    for end, unbroken in itertools.groupby(pieces, latest_break):
        for first, info in unbroken:
            start, stop = first + info.onset, first + info.samples
            if info.gesture != REST:
                yield Cut(end, info._replace(samples=stop - end, onset=start - end))
                end, repetition = stop, info.repetition
        if info.gesture == REST:
            number = repetition or info.repetition
            yield Cut(end, info._replace(samples=stop - end, onset=0, repetition=number))
