import json

import numpy as np
import pytest

import emgjax
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared
from helpers import ninapro_variables, write_mat


def source(tmp_path, *copies):
    """Each copy goes from one (subject, repetition) of gesture 1 to another."""
    people = {subject: ninapro_variables(seed=subject) for subject in (1, 2, 3)}
    for (giver, old), (taker, new) in copies:
        movement = people[giver]["emg"][40 * old - 30 : 40 * old]
        people[taker]["emg"][40 * new - 30 : 40 * new] = movement
    for subject, variables in people.items():
        write_mat(tmp_path / f"raw/S{subject}_A1_E1.mat", variables)
    return tmp_path / "raw"


def dropped(task, raw, **overrides):
    both = [
        emgjax.load_config(f"lda:{task}", overrides | {"task.drop_duplicates": drop})
        for drop in (False, True)
    ]
    whole, kept = (make_plan(config, prepared(config, raw, None)).chosen for config in both)
    assert [fold.train for fold in kept] == [fold.train for fold in whole]
    return {
        (trial.id, old.shots)
        for before, after in zip(whole, kept, strict=True)
        for old, new in zip(before.targets, after.targets, strict=True)
        for trial in set(old.test) - set(new.test)
    }


def test_a_copy_of_anyone_s_training_trial_is_not_tested_but_two_tested_copies_are(tmp_path):
    raw = source(tmp_path, ((1, 1), (1, 2)), ((1, 3), (2, 5)), ((1, 7), (3, 7)))
    assert dropped("db1_windows", raw) == {("s1-d1-g1-r2", 0), ("s2-d1-g1-r5", 0)}


def test_across_people_both_copies_go_and_every_number_of_shots_has_one_test(tmp_path):
    raw = source(tmp_path, ((1, 7), (3, 7)), ((2, 3), (2, 6)))
    names = ("s1-d1-g1-r7", "s3-d1-g1-r7", "s2-d1-g1-r6")
    assert dropped("db1_crossuser", raw) == {(name, k) for name in names for k in (0, 1, 2)}


def test_the_copies_are_named_and_the_rest_before_them_goes_too(tmp_path, capsys):
    config = emgjax.load_config("lda:db1_windows", {"subjects": 1, "task.rest": True})
    config.task.window_ms = 50.0
    emgjax.train(config, tmp_path / "run", source=source(tmp_path, ((1, 1), (1, 2))))
    for text in (capsys.readouterr().err, (tmp_path / "run/report.html").read_text()):
        assert "s1-d1-g1-r2 = s1-d1-g1-r1" in text
    (fold,) = json.loads((tmp_path / "run/split.json").read_text())["folds"].values()
    tested = set(np.load(next(tmp_path.glob("run/predictions/lda/*")))["trial"])
    assert tested == set(fold["targets"][0]["test"]) and len(tested) == 2 * 8
    assert not tested & {"s1-d1-g1-r2", "s1-d1-g0-r2"}


def test_a_person_who_is_a_copy_of_another_gets_no_score(tmp_path):
    for subject, seed in {1: 1, 2: 1, 3: 3}.items():
        write_mat(tmp_path / f"raw/S{subject}_A1_E1.mat", ninapro_variables(seed=seed))
    config = emgjax.load_config("lda:db1_crossuser")
    dataset = prepared(config, tmp_path / "raw", None)
    plan = make_plan(config, dataset)
    assert [fold.name for fold in plan.chosen] == ["subject3"]
    assert "Subject 1, 2 has no test trial" in plan.notes[-1]
    with pytest.raises(emgjax.InputError, match=r"s2-d1-g1-r2 = s1-d1-g1-r2.*Take the copies out"):
        make_plan(emgjax.load_config("lda:db1_crossuser", {"subjects": 2}), dataset)
