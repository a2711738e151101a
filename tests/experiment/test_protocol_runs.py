"""Whole experiments under the protocols and sweeps that need more than one model per row."""

import numpy as np
import pytest

import emgjax
import helpers
from helpers import UNCALIBRATED, ninapro_variables, write_mat


def test_leaving_out_each_repetition_gives_one_row_that_counts_every_window_once(tmp_path):
    protocol = {"protocol.across": "repetitions", "protocol.test_repetitions": (1, 2, 3, 4, 5, 6)}
    config = helpers.config("lda", UNCALIBRATED, protocol, {"subjects": 1, "task.sessions": 2})
    (row,) = emgjax.train(config, tmp_path)
    stored = np.load(next(tmp_path.glob("predictions/lda/*.npz")))
    assert len(set(zip(stored["trial"], stored["start_ms"], strict=True))) == row["n_test"]
    assert len(set(stored["trial"])) == 3 * 6 and row["session"] == 2


def test_grouped_subjects_on_some_electrodes(tmp_path):
    protocol = {"protocol.across": "subjects", "protocol.groups": 2, "protocol.shots": (0, 1)}
    chosen = {"task.sessions": 1, "preprocess.electrodes": (2, 4, 6), "subjects": (1, 2)}
    rows = emgjax.train(helpers.config("lda", protocol, chosen), tmp_path)
    assert {(row["subject"], row["shots"]) for row in rows} == {(1, 0), (1, 1), (2, 0), (2, 1)}
    (weights,) = (one for name, one in helpers.results_of(tmp_path).items() if "lda/" in name)
    assert weights["params"]["head.kernel"].shape == (4 * 3, 3)


def test_a_gesture_that_a_subject_lacks_is_reported(tmp_path):
    for subject, labels in {1: (1, 2, 3), 2: (1, 2)}.items():
        write_mat(tmp_path / f"raw/S{subject}_A1_E1.mat", ninapro_variables(labels, seed=subject))
    emgjax.train("lda:db1_crossuser", tmp_path / "run", source=tmp_path / "raw")
    page = (tmp_path / "run/report.html").read_text()
    assert "subject 2 has no test trial of gesture 3" in page
    assert "subject 2 has no calibration trial of gesture 3" in page
    assert "subject1 is tested on gesture 3 but not trained on it" in page


def test_window_lengths_run_in_turn_into_one_table(tmp_path):
    sweep = {"task.window_ms": (100, 200), "lda.shrinkage": (0.5,)}
    rows = emgjax.train(
        helpers.config("lda", UNCALIBRATED, {"subjects": 1, "sweep": sweep}), tmp_path
    )
    assert [row["variant"] for row in rows] == [
        f"lda[lda.shrinkage=0.5,task.window_ms={ms}]" for ms in (100, 200)
    ]
    assert rows[0]["n_test"] > rows[1]["n_test"]
    assert emgjax.evaluate(tmp_path) == rows
    with pytest.raises(emgjax.InputError, match="Name one of them"):
        emgjax.sample(tmp_path, 1, tmp_path / "windows.npz")


def test_a_sweep_is_chosen_on_validation_and_only_its_winner_is_tested(tmp_path):
    sweep = {"subjects": 1, "sweep": {"task.window_ms": (10, 200)}, "choose": True}
    (row,) = emgjax.train(helpers.config("lda", UNCALIBRATED, sweep), tmp_path)
    lines = (tmp_path / "tuning/sweep.csv").read_text().splitlines()
    assert [line.split(",")[::2] for line in lines[1:]] == [
        ["task.window_ms=10", "False"],
        ["task.window_ms=200", "True"],
    ]
    assert [row] == emgjax.train(helpers.config("lda", UNCALIBRATED, {"subjects": 1}), tmp_path)
    assert "tuning run" in (tmp_path / "tuning/report.html").read_text()
