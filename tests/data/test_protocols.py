import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgjax import InputError
from emgjax.data.protocols import Protocol
from emgjax.data.records.trial import TrialInfo

GRID = [
    TrialInfo(*key, 1, 100, 0, record)
    for record, key in enumerate(itertools.product((1, 2, 3), (1, 2), (1, 2), range(1, 7)))
]


def protocol(across, **changes):
    shots = (0,) if across == "trials" else (0, 1, 2)
    return Protocol(across, (2, 5), (4,), shots, **changes)


def values(trials, field):
    return {getattr(trial, field) for trial in trials}


@given(
    st.sets(st.sampled_from(GRID), max_size=40),
    st.sampled_from(["trials", "sessions", "subjects"]),
    st.booleans(),
    st.booleans(),
)
def test_no_trial_has_two_roles_whatever_is_missing(missing, across, hold_out, tune):
    trials = [trial for trial in GRID if trial not in missing]
    splitter = protocol(across, hold_out=hold_out, tune=tune)
    folds = splitter.folds(trials)
    assert folds and folds == splitter.folds(trials[::-1])
    for fold in folds:
        for target in fold.targets:
            used = [*fold.train, *fold.validation, *target.calibration, *target.test]
            assert len(used) == len(set(used))
            assert values(target.test, "subject") == {target.subject} == set(fold.subjects)
            assert (values(target.test, "repetition") <= {2, 5}) != tune


def test_across_trials():
    fold = protocol("trials", hold_out=True).folds(GRID)[0]
    roles = (fold.train, fold.validation, fold.targets[0].test)
    assert [values(trials, "repetition") for trials in roles] == [{1, 3, 6}, {4}, {2, 5}]


def test_across_sessions_calibrates_on_the_first_spare_repetitions():
    fold = protocol("sessions").folds(GRID)[0]
    assert values(fold.train, "session") == {1} and len(fold.train) == 12
    assert [values(t.calibration, "repetition") for t in fold.targets] == [set(), {1}, {1, 3}]
    assert values(fold.targets[2].calibration, "session") == {2}


def test_across_subjects_trains_on_all_others():
    assert values(protocol("subjects").folds(GRID)[1].train, "subject") == {1, 3}


@pytest.mark.parametrize("across", ["trials", "sessions", "subjects"])
def test_tuning_touches_no_test_trial_of_any_fold(across):
    tested = {t for fold in protocol(across).folds(GRID) for one in fold.targets for t in one.test}
    for fold in protocol(across, tune=True).folds(GRID):
        for target in fold.targets:
            assert not tested.intersection([*fold.train, *target.calibration, *target.test])


def test_each_repetition_is_left_out_once_and_the_next_validates():
    folds = Protocol("repetitions", (1, 2, 3, 4, 5, 6), hold_out=True).folds(GRID)
    assert sorted(trial for fold in folds for trial in fold.targets[0].test) == GRID
    assert len({fold.name for fold in folds}) == 3 * 2 * 6
    for fold in folds:
        (tested,) = values(fold.targets[0].test, "repetition")
        assert values(fold.validation, "repetition") == {tested % 6 + 1}
        assert values(fold.train, "repetition") == set(range(1, 7)) - {tested, tested % 6 + 1}


def test_a_group_of_subjects_shares_a_model_that_saw_none_of_them():
    folds = protocol("subjects", groups=2).folds(GRID)
    assert [(fold.subjects, values(fold.train, "subject")) for fold in folds] == [
        ([1, 2], {3}),
        ([3], {1, 2}),
    ]


def test_contradictions_are_refused():
    with pytest.raises(InputError, match="both validation and test"):
        Protocol("trials", (2,), (2,)).folds(GRID)
    with pytest.raises(InputError, match="new session or subject"):
        Protocol("trials", (2,), shots=(0, 1)).folds(GRID)


@pytest.mark.parametrize("across", ["trials", "sessions", "subjects"])
def test_fewer_training_repetitions_leave_the_others_spare_and_the_test_alone(across):
    for few, whole in zip(
        protocol(across, train_repetitions=(1,)).folds(GRID),
        protocol(across).folds(GRID),
        strict=True,
    ):
        assert values(few.train, "repetition") == {1} and few.targets == whole.targets
        assert sorted(few.train + few.spare) == sorted(whole.train)


@pytest.mark.parametrize(("repetition", "tune"), [(2, False), (4, True)])
def test_a_scored_repetition_cannot_be_trained_on(repetition, tune):
    with pytest.raises(InputError, match=f"Repetition {repetition} is scored"):
        protocol("trials", train_repetitions=(1, repetition), tune=tune).folds(GRID)


def test_a_long_list_of_repetitions_is_described_as_a_span():
    text = Protocol("sessions", (1, *range(3, 31)), shots=(0, 1, 2)).describe()
    assert "repetitions 1 and 3 to 30 of" in text and "0, 1 or 2" in text
