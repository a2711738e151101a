"""The only place that splits: pure functions from trial metadata to folds."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax._base.errors import InputError, look_up
from emgjax.data import conditions
from emgjax.data.conditions import EACH, OTHERS
from emgjax.data.records.trial import TrialInfo

Trials = tuple[TrialInfo, ...]

_LONGEST_LIST = 4  # more consecutive numbers are worded as "1 to 5"


@dataclasses.dataclass(frozen=True)
class Target:
    """One session that a fold's model is tested on, after `shots` trials of each gesture."""

    subject: int
    session: int
    shots: int
    calibration: Trials
    test: Trials
    condition: str = ""  # its value of the condition that the protocol splits by

    @property
    def key(self) -> list[Any]:
        """What tells it from its fold's other targets, as models.json lists it."""
        return key_of(vars(self))


def key_of(target: Mapping[str, Any]) -> list[Any]:
    """Returns `Target.key` for a target in split.json."""
    numbers = [target[name] for name in ("subject", "session", "shots")]
    return [*numbers, *filter(None, [target.get("condition")])]


@dataclasses.dataclass(frozen=True)
class Fold:
    name: str
    train: Trials
    validation: Trials
    targets: tuple[Target, ...]
    spare: Trials = ()  # neither trained nor tested on. A method may use them without labels.
    trained_on: str = ""  # the values of the condition, in words

    @property
    def subjects(self) -> list[int]:
        """The tested subjects: one, unless subjects are held out in groups."""
        return sorted({target.subject for target in self.targets})

    def tested_on(self, subjects: Collection[int]) -> "Fold":
        return dataclasses.replace(
            self, targets=tuple(target for target in self.targets if target.subject in subjects)
        )

    def map_untested(self, change: Callable[[Trials], Trials]) -> "Fold":
        """Returns the fold with `change` applied to every set of trials but the test trials."""
        targets = (dataclasses.replace(t, calibration=change(t.calibration)) for t in self.targets)
        train, validation, spare = map(change, (self.train, self.validation, self.spare))
        return Fold(self.name, train, validation, tuple(targets), spare, self.trained_on)


@dataclasses.dataclass(frozen=True)
class Protocol:
    """A rule that splits trials into folds.

    `hold_out` takes the validation repetitions out of training, for curves and early stopping.

    `tune` drops the test trials altogether and scores others in their place: the validation
    repetitions within a session, and the last repetition left for calibration across sessions
    or subjects.

    Across `repetitions`, each test repetition is left out in turn, and the next one validates.
    Across `days`, a session is calibrated on the sessions before it, and on nothing of its own.
    Across `subjects`, each is left out in turn, or each of `groups` runs of neighbouring numbers.
    The first `donor_share` of the subjects are never tested. Each is a fold without targets.
    `train_repetitions` narrows training to those, and leaves the others spare.

    Across `conditions`, a model is trained on some values of `condition`, and tested on those of
    `test_on`, or else on all others. `train_on` lists them, or is `others` to leave each value out
    in turn, or `each` for a model of every value. Without `test_repetitions`, it tests all that
    calibration leaves. `in_turns` gives each test repetition a fold, in which the others calibrate.
    """

    across: str = "trials"
    test_repetitions: tuple[int, ...] = ()
    validation_repetitions: tuple[int, ...] = ()
    shots: tuple[int, ...] = (0,)
    hold_out: bool = False
    tune: bool = False
    groups: int = 0
    donor_share: float = 0.0
    train_repetitions: tuple[int, ...] = ()
    condition: str = ""
    train_on: tuple[str, ...] = (OTHERS,)
    test_on: tuple[str, ...] = ()
    in_turns: bool = False

    def folds(self, trials: Iterable[TrialInfo]) -> list[Fold]:
        """Returns every fold of these trials. No fold depends on which others are then run."""
        split = look_up("protocol", self.across, _SPLITS)
        tested, validated = set(self.test_repetitions), set(self.validation_repetitions)
        if self.across == "trials" and (shared := tested & validated):
            raise InputError(
                f"Repetition {min(shared)} is listed for both validation and test. Take it out of "
                "protocol.validation_repetitions or protocol.test_repetitions."
            )
        scored = tested | validated if self.tune or self.hold_out else tested
        if self.across == "trials" and (shared := scored & set(self.train_repetitions)):
            raise InputError(
                f"Repetition {min(shared)} is scored, so it cannot be trained on. Take it out of "
                "protocol.train_repetitions."
            )
        if self.across == "repetitions" and self.tune:
            raise InputError(
                "Leaving each repetition out in turn tests them all, so none is left to tune on. "
                "Tune with --config.protocol.across=trials, on another session or subject."
            )
        if self.across in ("trials", "repetitions") and any(self.shots):
            raise InputError(
                "Calibration needs a new session or subject. Set protocol.shots to (0,), "
                "or protocol.across to 'sessions' or 'subjects'."
            )
        by_subject = list(_grouped(sorted(trials), "subject").items())
        first = math.ceil(self.donor_share * len(by_subject))
        donors = [Fold(f"donor{subject}", own, (), ()) for subject, own in by_subject[:first]]
        others = [trial for _, own in by_subject[first:] for trial in own]
        folds = split(self, others) if others else ()
        return [fold for fold in folds if fold.train and fold.targets] + donors

    def describe(self) -> str:
        tested = f"repetitions {_listed(self.test_repetitions)}"
        validated = f"repetitions {_listed(self.validation_repetitions)}"
        if self.across == "trials":
            text = f"Each subject and session has its own model. It is tested on {tested} and "
            text += "trained on the others."
            stand_in = validated
        elif self.across == "repetitions":
            text = f"In each subject and session, each of {tested} is tested in turn, by a model "
            text += "trained on the others. Scores are over all those tests together."
            stand_in = validated = "the repetition after the tested one"
        elif self.across == "conditions":
            text = self._describe_conditions(tested)
            stand_in = f"the last repetition left for calibration or, without any, {validated} of "
            stand_in += "the values that are trained on"
        else:
            others = "all other subjects"
            if self.groups:
                others = f"the subjects outside its group, which is one of {self.groups}"
            source, target = {
                "sessions": ("the subject's first session", "each later session"),
                "days": ("the subject's first session", "each session from the third on"),
                "subjects": (others, "that subject"),
            }[self.across]
            text = f"Each subject's model is trained on {source}, and tested on {tested} of "
            text += f"{target}. It is calibrated on the first {_listed(self.shots, 'or')} of the "
            where = "in each session between" if self.across == "days" else "there"
            text += f"other repetitions of each gesture {where}."
            stand_in = "the last repetition that is left for calibration"
        if self.train_repetitions:
            text += f" Training is narrowed to repetition {_listed(self.train_repetitions)}."
        if self.donor_share:
            text += f" The first {self.donor_share:.0%} of the subjects only train a generator."
        if self.hold_out:
            text += f" Validation takes {validated} out of training."
        if self.tune:
            text += f" In this tuning run the test trials are unused, and scores are on {stand_in}."
        return text

    def _describe_conditions(self, tested: str) -> str:
        name, values = self.condition, _joined(self.test_on)
        if self.train_on == (OTHERS,):
            text = f"Each {name} {f'of {values} ' * bool(values)}is left out of training in turn, "
            text += "and tested."
        elif self.train_on == (EACH,):
            text = f"A model is trained on each {name}, and tested on {values or 'every one'}."
        else:
            text = f"A model is trained on the {name} {_joined(self.train_on)}, and tested on "
            text += f"{values or 'each of the others'}."
        text += " Each subject has models of their own, if any subject has several values."
        if self.test_repetitions:
            text += f" Tests take {tested}{', each in turn' * self.in_turns}."
        elif self.train_on == (EACH,):
            text += " Tests take the last third of each gesture's repetitions."
        if any(self.shots):
            text += f" The first {_listed(self.shots, 'or')} of the untested repetitions of each "
            text += "gesture calibrate it for a new value."
        return text

    def _fold(self, name: str, pool: Trials, targets: Iterable[Target]) -> Fold:
        held_out = self.validation_repetitions if self.hold_out else ()
        validation, train = _partition(pool, held_out)
        kept = self.train_repetitions
        train, spare = _partition(train, kept) if kept else (train, ())
        return Fold(name, train, validation, tuple(t for t in targets if t.test), spare)

    def _calibrated_targets(self, trials: Sequence[TrialInfo]) -> Iterator[Target]:
        for session, recorded in _grouped(trials, "session").items():
            test, spare = _partition(recorded, self.test_repetitions)
            if self.tune and spare:
                test, spare = _partition(spare, [max(trial.repetition for trial in spare)])
            available = len({trial.repetition for trial in spare})
            for shots in self.shots:
                if shots <= available:
                    calibration = _first_repetitions(spare, shots)
                    yield Target(trials[0].subject, session, shots, calibration, test)


def pooling_leaks(folds: Sequence[Fold]) -> bool:
    """Whether one fold is tested on what another learns from."""
    tested = {trial for fold in folds for target in fold.targets for trial in target.test}
    return any(tested.intersection(fold.train + fold.validation + fold.spare) for fold in folds)


def _across_trials(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    for subject, own in _grouped(trials, "subject").items():
        for session, recorded in _grouped(own, "session").items():
            test, pool = _partition(recorded, protocol.test_repetitions)
            if protocol.tune:
                test, pool = _partition(pool, protocol.validation_repetitions)
            name = f"subject{subject}-session{session}"
            yield protocol._fold(name, pool, [Target(subject, session, 0, (), test)])


def _across_repetitions(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    turns = protocol.test_repetitions
    for tested, following in zip(turns, (*turns[1:], *turns[:1]), strict=True):
        one = dataclasses.replace(
            protocol, test_repetitions=(tested,), validation_repetitions=(following,)
        )
        for fold in _across_trials(one, trials):
            yield dataclasses.replace(fold, name=f"{fold.name}-repetition{tested}")


def _across_sessions(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    for subject, own in _grouped(trials, "subject").items():
        first = _grouped(own, "session")[own[0].session]
        targets = protocol._calibrated_targets(own[len(first) :])
        yield protocol._fold(f"subject{subject}", first, targets)


def _across_days(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    for fold in _across_sessions(protocol, trials):
        targets = []
        for target in fold.targets:
            before = [t for t in fold.targets if t.session < target.session]
            earlier = tuple(one for t in before if t.shots == target.shots for one in t.calibration)
            if before and bool(earlier) == bool(target.shots):
                targets.append(dataclasses.replace(target, calibration=earlier))
        yield dataclasses.replace(fold, targets=tuple(targets))


def _across_subjects(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    by_subject = _grouped(trials, "subject")
    count = min(protocol.groups or len(by_subject), len(by_subject))
    for group in (part.tolist() for part in np.array_split(list(by_subject), count)):
        others = tuple(trial for trial in trials if trial.subject not in group)
        if protocol.tune:  # they are another fold's test trials, so no choice may rest on them
            others = _partition(others, protocol.test_repetitions)[1]
        targets = [t for one in group for t in protocol._calibrated_targets(by_subject[one])]
        name = f"subjects{group[0]}to{group[-1]}" if group[1:] else f"subject{group[0]}"
        yield protocol._fold(name, others, targets)


def _across_conditions(protocol: Protocol, trials: Sequence[TrialInfo]) -> Iterator[Fold]:
    by_value = conditions.grouped(trials, protocol.condition)
    people = [{trial.subject for trial in own} for own in by_value.values()]
    is_within = sum(map(len, people)) > len(set().union(*people))
    groups = {f"subject{subject}": own for subject, own in _grouped(trials, "subject").items()}
    numbers = protocol.test_repetitions if protocol.in_turns and not protocol.tune else ()
    turns: list[tuple[int, ...]] = [(number,) for number in numbers]
    for (who, own), (suffix, words, trained, tested), turn in itertools.product(
        (groups if is_within else {"everyone": tuple(trials)}).items(),
        _pairings(protocol, list(by_value)),
        turns or [()],
    ):
        one = dataclasses.replace(protocol, test_repetitions=turn) if turn else protocol
        mine = set(own)
        values = {value: [t for t in some if t in mine] for value, some in by_value.items()}
        pool, targets = _trained_and_tested(one, values, trained, tested)
        name = who + suffix + "".join(f"-repetition{number}" for number in turn)
        yield dataclasses.replace(protocol._fold(name, pool, targets), trained_on=words)


def _pairings(protocol: Protocol, values: list[str]) -> list[tuple[str, str, list[str], list[str]]]:
    """Returns each model's suffix, its training values in words and as a list, and those tested."""
    name, short = protocol.condition, conditions.in_file_names
    tested = conditions.chosen(name, protocol.test_on, values)
    if protocol.train_on == (EACH,):
        return [(f"-on_{short(one)}", one, [one], tested or values) for one in values]
    if protocol.train_on == (OTHERS,):
        return [
            (f"-without_{short(one)}", OTHERS, [v for v in values if v != one], [one])
            for one in tested or values
        ]
    trained = conditions.chosen(name, protocol.train_on, values)
    others = [value for value in values if value not in trained]
    if both := [value for value in tested if value in trained]:
        raise InputError(
            f"The {name} {both[0]} is in both --train_on and --test_on. Take it out of one. "
            f"--train_on={EACH} also tests each value on held-out repetitions of its own."
        )
    if not others:
        raise InputError(f"--train_on names every {name}. Leave one to test on.")
    return [("", "+".join(trained), trained, tested or others)]


def _trained_and_tested(
    protocol: Protocol,
    values: Mapping[str, Sequence[TrialInfo]],
    trained: list[str],
    tested: list[str],
) -> tuple[Trials, list[Target]]:
    """Returns a fold's training trials and its targets, from the trials of each value."""
    visits = {
        (value, subject, session): _test_and_spare(protocol, recorded)
        for value, some in values.items()
        for subject, own in _grouped(some, "subject").items()
        for session, recorded in _grouped(own, "session").items()
    }
    is_each, is_fixed = protocol.train_on == (EACH,), protocol.train_on not in ((EACH,), (OTHERS,))
    pool = tuple(sorted(trial for value in trained for trial in values[value]))
    if protocol.tune:
        visits = {key: _last_repetition(spare) for key, (_, spare) in visits.items()}
        has_spare = any(test for (value, *_), (test, _) in visits.items() if value in tested)
        if protocol.in_turns or not has_spare:
            if not is_fixed:
                raise InputError(
                    "This protocol tests every trial, so none is left to tune on. List the values "
                    "of --train_on, or keep some trials with --config.protocol.shots='(0,1)'."
                )
            held, pool = _partition(pool, protocol.validation_repetitions)
            return pool, [
                Target(subject, session, 0, (), tuple(some), value)
                for value, subject, session in visits
                if (some := [t for t in values[value] if t in held and t[:2] == (subject, session)])
            ]
    if is_each or (protocol.tune and not is_fixed):  # whose test trials other folds score
        spare = [trial for (v, *_), (_, some) in visits.items() if v in trained for trial in some]
        pool = tuple(sorted(spare)) if spare or protocol.tune else pool
    learned, targets = set(pool), []
    for (value, subject, session), (test, left) in visits.items():
        unseen = tuple(trial for trial in test if trial not in learned)
        for shots in protocol.shots if value in tested else ():
            calibration = _first_repetitions(left, shots)
            is_enough = not shots or calibration != _first_repetitions(left, shots - 1)
            if is_enough and not (shots and value in trained):
                targets.append(Target(subject, session, shots, calibration, unseen, value))
    return pool, targets


def _test_and_spare(protocol: Protocol, trials: Trials) -> tuple[Trials, Trials]:
    """Parts the trials of one value in one session. Each gesture keeps a trial to be tested on."""
    if protocol.test_repetitions:
        return _partition(trials, protocol.test_repetitions)
    spare: Trials = ()
    for own in _grouped(trials, "gesture").values():
        count = len({trial.repetition for trial in own})
        wanted = round(2 * count / 3) if protocol.train_on == (EACH,) else max(protocol.shots)
        spare += _first_repetitions(own, min(wanted, count - 1))
    return tuple(trial for trial in trials if trial not in spare), spare


def _last_repetition(trials: Trials) -> tuple[Trials, Trials]:
    """Returns each gesture's last repetition, and the others."""
    last = {trial.gesture: trial.repetition for trial in sorted(trials)}
    inside = tuple(trial for trial in trials if trial.repetition == last[trial.gesture])
    return inside, tuple(trial for trial in trials if trial not in inside)


_SPLITS: dict[str, Callable[[Protocol, Sequence[TrialInfo]], Iterator[Fold]]] = {
    "trials": _across_trials,
    "repetitions": _across_repetitions,
    "sessions": _across_sessions,
    "days": _across_days,
    "subjects": _across_subjects,
    "conditions": _across_conditions,
}


def _grouped(trials: Iterable[TrialInfo], field: str) -> dict[int, Trials]:
    groups = collections.defaultdict(list)
    for trial in trials:
        groups[getattr(trial, field)].append(trial)
    return {value: tuple(group) for value, group in groups.items()}


def _partition(trials: Sequence[TrialInfo], repetitions: Collection[int]) -> tuple[Trials, Trials]:
    """Returns the trials of these repetitions, and the others."""
    inside = tuple(trial for trial in trials if trial.repetition in repetitions)
    return inside, tuple(trial for trial in trials if trial.repetition not in repetitions)


def _first_repetitions(trials: Sequence[TrialInfo], count: int) -> Trials:
    chosen: Trials = ()
    for own in _grouped(trials, "gesture").values():
        first = sorted({trial.repetition for trial in own})[:count]
        chosen += _partition(own, first)[0]
    return chosen


def _listed(numbers: Sequence[int], last: str = "and") -> str:
    words: list[str] = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        words += [f"{run[0]} to {run[-1]}"] if len(run) > _LONGEST_LIST else run
    return _joined(words, last)


def _joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)
