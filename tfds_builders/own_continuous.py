"""A user's own recordings, kept whole: each record is a movement and all the rest before it."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterator, Sequence

from emgjax._base.errors import InputError, unknown
from emgjax.data.own.trials import Cut, Plan
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import Trial
from emgjax.io.readers import words
from emgjax.io.readers.entries import Entry
from emgjax.io.readers.survey import Survey
from emgjax.tfds_builders.own import Own


class OwnContinuous(Own):
    """Your own uninterrupted recordings, with a label for each sample, given with --source."""

    UNINTERRUPTED = True

    def expected_gestures(self, recorded: set[int]) -> Collection[int]:
        return set(self.setup().gestures) - {REST}

    def _trials(self, entries: Sequence[Entry]) -> Iterator[Trial]:
        for entry in entries:
            trials, end = super()._trials([entry]), None
            resumed = {resumes for _, resumes in entry.holes}
            for (start, info), trial in zip(
                self._surveyed[1].cuts[entry.path], trials, strict=True
            ):
                if start != end or start in resumed:
                    self.index["beginnings"].append(len(self.index["trials"]))
                end = start + info.samples
                yield trial

    @functools.cached_property
    def _surveyed(self) -> tuple[Survey, Plan]:
        survey, plan = self._survey()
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
        return survey, dataclasses.replace(plan, cuts=cuts, names=named, notes=notes)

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
