"""Cuts the files of a survey into trials, and gives numbers to the user's names."""

import collections
import dataclasses
import itertools
import re
import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from natsort import natsorted

from emgjax._base.errors import InputError
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import TrialInfo
from emgjax.io.readers import order, words
from emgjax.io.readers.naming import FIELDS, Fields
from emgjax.io.readers.survey import Entry, Survey

_NUMBERED = ("subject", "session", "gesture")
_LEAD_IN_MS = 1000
_FEWEST_REPETITIONS, _BLOCKS = 3, 6
_WINDOW_MS = 200  # that of most tasks
_NO_GESTURES = {"unmarked", "unlabeled", "unlabelled", "unknown", "undefined", "transition", "-1"}
NO_LABELS = (
    "There are no labels. Name the files like fist_1.csv, add a manifest.csv, or give "
    "--label_column or --pattern. For angles or forces, give --targets."
)


class Cut(NamedTuple):
    """Where a trial lies in its file, from the start of its lead-in."""

    start: int
    info: TrialInfo


@dataclasses.dataclass(frozen=True)
class Plan:
    """The trials of a survey."""

    cuts: dict[str, list[Cut]]  # by path
    names: dict[str, dict[int, str]]  # of subjects, sessions and gestures
    notes: list[str]
    continued: set[int]  # the records in which a trial goes on after a gap

    @property
    def trials(self) -> list[TrialInfo]:
        return [cut.info for cuts in self.cuts.values() for cut in cuts]


class _Segment(NamedTuple):
    """The samples of one gesture in a file, before gaps part them."""

    entry: Entry
    earliest: int  # where its lead-in may start
    start: int
    stop: int
    fields: Fields

    @property
    def series(self) -> tuple[str, ...]:
        """The keys of its subject, session and gesture, within which repetitions are counted."""
        return tuple(words.key(self.fields.get(name, "1")) for name in _NUMBERED)


def plan_trials(survey: Survey) -> Plan | None:
    """The trials in a survey's files, or None if nothing is labelled."""
    entries = survey.entries
    segments = [segment for entry in entries for segment in _segments(entry)]
    if not segments:
        return None
    _check_complete(entries, segments)
    notes: list[str] = []
    segments = _with_shared_counted(_without_ignored(segments, survey.ignored, notes))
    names = {f: _numbered(f, (s.fields.get(f, "1") for s in segments), notes) for f in _NUMBERED}
    numbers = [{words.key(name): n for n, name in own.items()} for own in names.values()]
    rate_hz = survey.rate_hz or 0
    counts: collections.Counter[tuple[int, ...]] = collections.Counter()
    owners: dict[tuple[object, ...], str] = {}
    spellings: dict[tuple[str, str], str] = {}
    cuts: dict[str, list[Cut]] = {entry.path: [] for entry in entries}
    short, continued, records = [], set(), itertools.count()
    parts: collections.Counter[tuple[int, ...]] = collections.Counter()
    for segment in segments:
        entry, earliest, start, stop, fields = segment
        subject, session, gesture = map(dict.__getitem__, numbers, segment.series)
        counts[subject, session, gesture] += 1
        repetition = int(fields.get("repetition", counts[subject, session, gesture]))
        identity = (subject, session, gesture, repetition)
        conditions = tuple(
            (name, spellings.setdefault((name, words.key(value)), value))
            for name, value in fields.items()
            if name not in FIELDS
        )
        other = owners.setdefault((identity, conditions), entry.path)
        is_shared = other != entry.path and not (survey.targets and entry.runs)
        if is_shared or repetition >= 1 << 31:
            raise InputError(
                f"{entry.file.name} has the repetition {repetition}, which is "
                f"{'too large' if other == entry.path else f'also that of {other}'}. Number "
                "them otherwise, or give their subjects, sessions and conditions in --pattern or "
                "manifest.csv."
            )
        for number, (begins, first, end) in enumerate(_unbroken(entry, earliest, start, stop)):
            onset, record = min(first - begins, round(rate_hz * _LEAD_IN_MS / 1000)), next(records)
            parts[identity] += 1
            sizes = end - first + onset, onset
            info = TrialInfo(*identity, parts[identity], *sizes, record, conditions)
            cuts[entry.path].append(Cut(first - onset, info))
            continued |= {record} if number else set()
        if stop - start < rate_hz * _WINDOW_MS / 1000:
            length_ms = 1000 * (stop - start) / rate_hz
            short.append(f"{fields['gesture']} in {entry.path} ({length_ms:.0f} ms)")
    sessions = {(cut.info.subject, cut.info.session) for own in cuts.values() for cut in own}
    if order.has_train_and_test(names["session"].values()) and len(dict(sessions)) == len(sessions):
        notes.append(
            "No subject is in both the training and the test folder, so that split is not used."
        )
    if short:
        notes.append(f"Too short for a window of {_WINDOW_MS} ms: {words.listed(short, 5)}.")
    return Plan(cuts, names, notes, continued)


def in_blocks(plan: Plan) -> Plan:
    """Returns the plan for regression, without lead-ins, and with blocks if repetitions are few.

    Each trial is then cut into equal blocks, and the k-th block of every trial is repetition k.
    """
    series = collections.defaultdict(set)
    for trial in plan.trials:
        series[trial[:3], trial.conditions].add(trial.repetition)
    count = _BLOCKS if statistics.median(map(len, series.values())) < _FEWEST_REPETITIONS else 1

    def blocks(cut: Cut) -> Iterator[Cut]:
        first, end = cut.start + cut.info.onset, cut.start + cut.info.samples
        edges = [first + edge for edge in block_edges(end - first, count)]
        for number, (start, stop) in enumerate(itertools.pairwise(edges), 1):
            repetition = number if count > 1 else cut.info.repetition
            if stop > start:
                yield Cut(
                    start, cut.info._replace(repetition=repetition, samples=stop - start, onset=0)
                )

    cuts = {path: [one for cut in own for one in blocks(cut)] for path, own in plan.cuts.items()}
    note = f"Each recording is cut into {count} equal blocks, which count as its repetitions."
    return dataclasses.replace(plan, cuts=cuts, notes=[*plan.notes, *[note] * (count > 1)])


def block_edges(samples: int, count: int = _BLOCKS) -> list[int]:
    return [samples * number // count for number in range(count + 1)]


def _unbroken(entry: Entry, earliest: int, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The parts of a trial between the file's gaps, each with the earliest start of its lead-in."""
    for ends, resumes in [*entry.holes, (entry.samples, entry.samples)]:
        if (first := max(start, earliest)) < (end := min(stop, ends)):
            yield earliest, first, end
        earliest = max(earliest, resumes)


def _segments(entry: Entry) -> Iterator[_Segment]:
    cuts = entry.outline.cuts
    # A file of several trials counts them itself.
    named = _without_repetition(entry.fields) if cuts else entry.fields
    if entry.runs is None:
        for start, stop in itertools.pairwise([0, *cuts, entry.samples]):
            if "gesture" in named:
                yield _Segment(entry, start, start, stop, named)
        return
    earliest, previous, fresh = 0, None, set(cuts)
    for start, stop, own in entry.runs:
        if (visit := (own.get("subject"), own.get("session"))) != previous or start in fresh:
            earliest, previous = start, visit
        if "gesture" in own:
            # A repetition column only parts runs: it often gives every rest the same number.
            # Targets need no rest told apart, so there it numbers them.
            numbers = entry.options.targets and own.get("repetition", "").isdecimal()
            fields = named | (own if numbers else _without_repetition(own))
            yield _Segment(entry, earliest, start, stop, fields)


def _without_ignored(
    segments: list[_Segment], ignored: Collection[str], notes: list[str]
) -> list[_Segment]:
    present = {one.series[-1]: one.fields["gesture"] for one in segments}
    unwanted = {words.key(name) for name in ignored}
    if absent := words.listed(name for name in ignored if words.key(name) not in present):
        notes.append(f"--ignore_labels names {absent}, which is not among the labels.")
    if left := [name for key, name in present.items() if key in unwanted]:
        notes.append(f"Left out by --ignore_labels: {words.listed(left)}.")
    for name in (name for key, name in present.items() if key in _NO_GESTURES - unwanted):
        notes.append(f"{name} counts as a gesture. If it is none, give --ignore_labels={name}.")
    if not (kept := [one for one in segments if one.series[-1] not in unwanted]):
        raise InputError("--ignore_labels leaves no label. Name fewer.")
    return kept


def _with_shared_counted(segments: list[_Segment]) -> list[_Segment]:
    """Drops the repetition of a gesture that files share, as fist_1 and open_1 share rest."""
    files = collections.defaultdict(set)
    for one in segments:
        if one.entry.runs is not None and "repetition" in one.fields:
            files[one.series, int(one.fields["repetition"])].add(one.entry.fields.get("gesture"))
    shared = {series for (series, _), named in files.items() if len(named) > 1}
    return [
        one._replace(fields=_without_repetition(one.fields)) if one.series in shared else one
        for one in segments
    ]


def _without_repetition(fields: Fields) -> Fields:
    return {name: text for name, text in fields.items() if name != "repetition"}


def _check_complete(entries: Sequence[Entry], segments: Sequence[_Segment]) -> None:
    for entry in entries:
        if entry.runs is None and "gesture" not in entry.fields:
            cause = "it has no gesture, unlike others"
            raise entry.file.refusal(cause, "Give it one, or remove it.")
    for field in ("subject", "session", "repetition"):
        named = [one for one in segments if field != "repetition" or not one.entry.outline.cuts]
        lacking = [segment for segment in named if field not in segment.fields]
        if 0 < len(lacking) < len(named):
            raise lacking[0].entry.file.refusal(
                f"it has no {field}, unlike other trials",
                "Give it one in its name or in manifest.csv, or leave it out with --pattern.",
            )


def _numbered(field: str, texts: Iterable[str], notes: list[str]) -> dict[int, str]:
    """The names by number. Names that are all numbers keep those."""
    spellings = collections.defaultdict(list)
    for text, _ in collections.Counter(texts).most_common():
        spellings[words.key(text)].append(text)
    if merged := [" = ".join(same) for same in spellings.values() if same[1:]]:
        notes.append(f"Read as one {field}: {words.listed(merged)}.")
    names = [spellings[key][0] for key in natsorted(spellings)]
    similar = collections.defaultdict(list)
    for name in names:
        similar[re.sub(r"[\s_.]|(?<=.)-(?=.)", "", words.key(name))].append(name)
    if apart := [" and ".join(same) for same in similar.values() if same[1:]]:
        notes.append(f"These {field}s look alike, but are kept apart: {words.listed(apart)}.")
    in_time, form = order.of_sessions(names) if field == "session" else (names, "")
    if form:
        remedy = "If that is wrong, write them like 2025-03-31."
        notes.append(f"The dates of the sessions are read {form}. {remedy}")
    if in_time == names and all(name.isdecimal() and len(name) < 10 for name in names):
        return {int(name): name for name in names}
    if field != "gesture":
        pairs = [f"{number} is {name}" for number, name in enumerate(in_time, 1)]
        # Old workdirs are recognised by this wording.
        notes.append(f"The {field}s are numbered: {', '.join(pairs)}.")
        return dict(enumerate(in_time, 1))
    rest = {REST: spellings["rest"][0]} if "rest" in spellings else {}
    return rest | dict(enumerate((name for name in names if name not in rest.values()), 1))
