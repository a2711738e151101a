"""Cuts the files of a survey into trials, and gives numbers to the user's names."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from natsort import natsorted

from emgjax._base.errors import InputError
from emgjax.data.records.dataset import REST
from emgjax.data.records.trial import TrialInfo
from emgjax.io.readers import order, words
from emgjax.io.readers.entries import Entry
from emgjax.io.readers.naming import Fields
from emgjax.io.readers.survey import Survey

_LEAD_IN_MS = 1000
_WINDOW_MS = 200  # that of most tasks
_NO_GESTURES = {"unmarked", "unlabeled", "unlabelled", "unknown", "undefined", "transition", "-1"}
NO_LABELS = (
    "There are no labels. Name the files like fist_1.csv, add a manifest.csv, or give "
    "--label_column or --pattern."
)


class Cut(NamedTuple):
    """Where a trial lies in its file, from the start of its lead-in."""

    start: int
    info: TrialInfo


@dataclasses.dataclass(frozen=True)
class Plan:
    cuts: dict[str, list[Cut]]  # by path
    names: dict[str, dict[int, str]]  # of subjects, sessions and gestures
    notes: list[str]
    continued: set[int]  # the records in which a trial goes on after a gap

    @property
    def trials(self) -> list[TrialInfo]:
        return [cut.info for cuts in self.cuts.values() for cut in cuts]


class _Piece(NamedTuple):
    entry: Entry
    earliest: int  # where its lead-in may start
    start: int
    stop: int
    fields: Fields


def plan_trials(survey: Survey) -> Plan | None:
    """None if nothing is labelled."""
    entries = survey.entries
    pieces = [piece for entry in entries for piece in _pieces(entry)]
    if not pieces:
        return None
    _check_complete(entries, pieces)
    notes: list[str] = []
    pieces = _with_shared_counted(_without_ignored(pieces, survey.ignored, notes))
    names = {
        field: _numbered(field, (piece.fields.get(field, "1") for piece in pieces), notes)
        for field in ("subject", "session", "gesture")
    }
    numbers = {f: {words.key(name): n for n, name in own.items()} for f, own in names.items()}
    rate_hz = survey.rate_hz or 0
    counts: collections.Counter[tuple[int, ...]] = collections.Counter()
    owners: dict[tuple[int, ...], list[str]] = {}
    cuts: dict[str, list[Cut]] = {entry.path: [] for entry in entries}
    short, continued, records = [], set(), itertools.count()
    parts: collections.Counter[tuple[int, ...]] = collections.Counter()
    for entry, earliest, start, stop, fields in pieces:
        subject, session, gesture = (numbers[f][words.key(fields.get(f, "1"))] for f in names)
        counts[subject, session, gesture] += 1
        repetition = int(fields.get("repetition", counts[subject, session, gesture]))
        identity = (subject, session, gesture, repetition)
        owners.setdefault(identity, []).append(entry.path)
        if (other := owners[identity][0]) != entry.path or repetition >= 1 << 31:
            raise InputError(
                f"{entry.file.name} has the repetition {repetition}, which is "
                f"{'too large' if other == entry.path else f'also that of {other}'}. Number "
                "them otherwise, or give their subjects and sessions in --pattern or manifest.csv."
            )
        for number, (begins, first, end) in enumerate(_unbroken(entry, earliest, start, stop)):
            onset, record = min(first - begins, round(rate_hz * _LEAD_IN_MS / 1000)), next(records)
            parts[identity] += 1
            info = TrialInfo(*identity, parts[identity], end - first + onset, onset, record)
            cuts[entry.path].append(Cut(first - onset, info))
            continued |= {record} if number else set()
        if stop - start < rate_hz * _WINDOW_MS / 1000:
            short.append(
                f"{fields['gesture']} in {entry.path} ({1000 * (stop - start) / rate_hz:.0f} ms)"
            )
    sessions = {(cut.info.subject, cut.info.session) for own in cuts.values() for cut in own}
    if order.has_train_and_test(names["session"].values()) and len(dict(sessions)) == len(sessions):
        notes.append(
            "No subject is in both the training and the test folder, so that split is not used."
        )
    if short:
        notes.append(f"Too short for a window of {_WINDOW_MS} ms: {words.listed(short, 5)}.")
    return Plan(cuts, names, notes, continued)


def _unbroken(entry: Entry, earliest: int, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The parts of a trial between the file's gaps, each with the earliest start of its lead-in."""
    for ends, resumes in [*entry.holes, (entry.samples, entry.samples)]:
        if (first := max(start, earliest)) < (end := min(stop, ends)):
            yield earliest, first, end
        earliest = max(earliest, resumes)


def _pieces(entry: Entry) -> Iterator[_Piece]:
    cuts = entry.outline.cuts
    # A file of several trials counts them itself.
    named = {k: text for k, text in entry.fields.items() if not cuts or k != "repetition"}
    if entry.runs is None:
        for start, stop in itertools.pairwise([0, *cuts, entry.samples]):
            if "gesture" in named:
                yield _Piece(entry, start, start, stop, named)
        return
    earliest, previous, fresh = 0, None, set(cuts)
    for start, stop, own in entry.runs:
        if (visit := (own.get("subject"), own.get("session"))) != previous or start in fresh:
            earliest, previous = start, visit
        if "gesture" in own:
            # A repetition column only parts runs: it often gives every rest the same number.
            columns = {name: text for name, text in own.items() if name != "repetition"}
            yield _Piece(entry, earliest, start, stop, named | columns)


def _without_ignored(
    pieces: list[_Piece], ignored: Collection[str], notes: list[str]
) -> list[_Piece]:
    present = {words.key(piece.fields["gesture"]): piece.fields["gesture"] for piece in pieces}
    unwanted = {words.key(name) for name in ignored}
    if absent := [name for name in ignored if words.key(name) not in present]:
        notes.append(
            f"--ignore_labels names {words.listed(absent)}, which is not among the labels."
        )
    if left := [name for key, name in present.items() if key in unwanted]:
        notes.append(f"Left out by --ignore_labels: {words.listed(left)}.")
    for name in (name for key, name in present.items() if key in _NO_GESTURES - unwanted):
        notes.append(f"{name} counts as a gesture. If it is none, give --ignore_labels={name}.")
    if not (kept := [p for p in pieces if words.key(p.fields["gesture"]) not in unwanted]):
        raise InputError("--ignore_labels leaves no label. Name fewer.")
    return kept


def _with_shared_counted(pieces: list[_Piece]) -> list[_Piece]:
    """The rest in fist_1 and that in open_1 are two repetitions."""

    def series(piece: _Piece) -> tuple[str, ...]:
        return tuple(
            words.key(piece.fields.get(name, "1")) for name in ("subject", "session", "gesture")
        )

    files = collections.defaultdict(set)
    for piece in pieces:
        if piece.entry.runs is not None and "repetition" in piece.fields:
            files[series(piece), int(piece.fields["repetition"])].add(
                piece.entry.fields.get("gesture")
            )
    shared = {one for (one, _), named in files.items() if len(named) > 1}
    return [
        piece._replace(fields={k: text for k, text in piece.fields.items() if k != "repetition"})
        if series(piece) in shared
        else piece
        for piece in pieces
    ]


def _check_complete(entries: Sequence[Entry], pieces: Sequence[_Piece]) -> None:
    for entry in entries:
        if entry.runs is None and "gesture" not in entry.fields:
            raise entry.file.refusal(
                "it has no gesture, unlike others", "Give it one, or remove it."
            )
    for field in ("subject", "session", "repetition"):
        named = [p for p in pieces if field != "repetition" or not p.entry.outline.cuts]
        lacking = [piece for piece in named if field not in piece.fields]
        if 0 < len(lacking) < len(named):
            raise lacking[0].entry.file.refusal(
                f"it has no {field}, unlike other trials",
                "Give it one in its name or in manifest.csv, or leave it out with --pattern.",
            )


def _numbered(field: str, texts: Iterable[str], notes: list[str]) -> dict[int, str]:
    """Numbers stay as they are, unless there are other names among them."""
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
    in_time = order.of_sessions(names, notes) if field == "session" else names
    if in_time == names and all(name.isdecimal() and len(name) < 10 for name in names):
        return {int(name): name for name in names}
    if field != "gesture":
        pairs = [f"{number} is {name}" for number, name in enumerate(in_time, 1)]
        notes.append(f"The {field}s are numbered: {', '.join(pairs)}.")
        return dict(enumerate(in_time, 1))
    rest = {REST: spellings["rest"][0]} if "rest" in spellings else {}
    return rest | dict(enumerate((name for name in names if name not in rest.values()), 1))
