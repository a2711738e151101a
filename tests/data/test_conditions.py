import itertools

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgjax
from emgjax.data.protocols import Protocol
from emgjax.data.records.trial import TrialInfo

VALUES = ("Down", "side", "up")


def trials(repetitions=3, subjects=(1, 2), value=None):
    """Repetitions are counted on across the values, as for files without numbers."""
    every = itertools.product(subjects, enumerate(VALUES), (1, 2), range(repetitions))
    return [
        TrialInfo(
            who,
            1,
            gesture,
            1 + n * repetitions + k,
            1,
            9,
            0,
            record,
            (("arm", value(who) if value else own),),
        )
        for record, (who, (n, own), gesture, k) in enumerate(every)
    ]


def values(some):
    return sorted({dict(trial.conditions)["arm"] for trial in some})


def protocol(**settings):
    return Protocol("conditions", **{"condition": "arm"} | settings)


def test_training_on_some_values_and_testing_on_others():
    fold, _ = protocol(train_on=("down",), shots=(0, 1)).folds(trials())
    assert values(fold.train) == ["Down"] and fold.trained_on == "Down" and len(fold.train) == 6
    found = [(t.condition, t.shots, len(t.calibration), len(t.test)) for t in fold.targets]
    assert found == [("side", 0, 0, 4), ("side", 1, 2, 4), ("up", 0, 0, 4), ("up", 1, 2, 4)]
    fold, _ = protocol(train_on=("down", "side"), test_on=("UP",)).folds(trials())
    assert [(t.condition, len(t.test)) for t in fold.targets] == [("up", 6)]


def test_each_value_is_left_out_or_trained_on_in_turn():
    folds = protocol().folds(trials(subjects=[1]))
    assert [(values(f.train), values(f.targets[0].test)) for f in folds] == [
        ([v for v in VALUES if v != out], [out]) for out in VALUES
    ]
    folds = protocol(train_on=("each",)).folds(trials(subjects=[1]))
    assert [[t.condition for t in fold.targets] for fold in folds] == [list(VALUES)] * 3
    assert len({tuple(t.test for t in fold.targets) for fold in folds}) == 1


def test_a_condition_between_people_pools_them():
    some = trials(subjects=(1, 2, 3), value=lambda who: "amputee" if who == 3 else "intact")
    (fold,) = protocol(train_on=("intact",)).folds(some)
    assert {trial.subject for trial in fold.train} == {1, 2} and fold.subjects == [3]


@given(
    st.sampled_from([("each",), ("others",), ("side",)]),
    st.integers(1, 5),
    st.integers(0, 2),
    st.booleans(),
)
def test_no_trial_is_on_both_sides_and_tuning_sees_no_test_trial(train_on, count, shots, hold_out):
    settings = {"train_on": train_on, "shots": tuple(range(shots + 1)), "hold_out": hold_out}
    settings["validation_repetitions"] = (count + 1,)
    tested = set()
    for fold in protocol(**settings).folds(trials(count)):
        learned = {*fold.train, *fold.validation, *(x for t in fold.targets for x in t.calibration)}
        tested |= (own := {trial for target in fold.targets for trial in target.test})
        assert not learned & own
    try:
        tuning = protocol(**settings, tune=True).folds(trials(count))
    except emgjax.InputError as error:
        assert "none is left to tune on" in str(error) and train_on != ("side",)
        return
    for fold in tuning:
        for target in fold.targets:
            learned = {*fold.train, *target.calibration}
            assert not learned & set(target.test) and not tested & {*learned, *target.test}


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"condition": "amr"}, "Did you mean 'arm'.*arm, session"),
        ({"train_on": ("left",)}, "Unknown arm 'left'.*Down, side, up"),
        ({"test_on": ("left",)}, "Unknown arm 'left'.*Down, side, up"),
        ({"train_on": ("up",), "test_on": ("up",)}, "in both"),
        ({"train_on": VALUES}, "names every arm"),
        ({"condition": "session"}, "Every trial has the session 1"),
    ],
)
def test_mistakes_get_what_exists(settings, message):
    with pytest.raises(emgjax.InputError, match=message):
        protocol(**settings).folds(trials())


@pytest.mark.exhaustive
def test_the_recipe_holds_up_after_a_real_shift(recordings, tmp_path, optimised):
    first_four = {"subjects": (1, 2, 3, 4), "with_lda": True}  # subject 2 is the worst of all
    config = emgjax.load_config("recommended:ciil_shift:cpu", first_four)
    rows = pd.DataFrame(emgjax.train(config, tmp_path, source=recordings("ciil")))
    means = rows.groupby(["variant", "shots"]).accuracy.mean()
    assert means["recommended", 0] > means["lda", 0] + 0.05
    assert means["recommended_unlabelled", 1] > 0.85
    assert rows.groupby(["subject", "condition"]).n_test.nunique().tolist() == [1] * 16
