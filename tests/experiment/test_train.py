import csv
import json
import shutil

import numpy as np
import pytest

import emgjax
import helpers
from emgjax.experiment.workdir import exclusive
from helpers import UNCALIBRATED, assert_same, ninapro_variables, results_of, write_mat


@pytest.fixture
def source(tmp_path):
    write_mat(tmp_path / "raw" / "S1_A1_E1.mat", ninapro_variables())
    return tmp_path / "raw"


def test_a_workdir_holds_results_that_evaluate_reproduces(source, tmp_path):
    workdir = tmp_path / "run"
    (row,) = emgjax.train("lda:db1_windows", workdir, source=source, data_dir=tmp_path / "data")
    written = (workdir / "results.csv").read_text()
    assert written.startswith(
        "subject,session,seed,variant,shots,n_test,accuracy,balanced_accuracy,precision,recall,f1,"
    )
    assert row["n_test"] == 3 * 3 * 3 and row["accuracy"] > 0.9  # gestures, trials, windows
    stored = np.load(workdir / "predictions/lda/subject1-session1-seed0-shots0.npz")
    assert np.mean(stored["gesture"] == stored["predicted"]) == row["accuracy"]
    fold = json.loads((workdir / "split.json").read_text())["folds"]["subject1-session1"]
    assert set(stored["trial"]) == set(fold["targets"][0]["test"])

    shutil.rmtree(source)
    moved = workdir.rename(tmp_path / "moved")
    (moved / "results.csv").unlink()
    (tmp_path / "data").rename(tmp_path / "elsewhere")
    with pytest.raises(emgjax.InputError, match="--data_dir"):
        emgjax.evaluate(moved)
    assert emgjax.evaluate(moved, data_dir=tmp_path / "elsewhere") == [row]
    assert (moved / "results.csv").read_text() == written


@pytest.mark.parametrize("method", ["lda", "supervised", "rtcan"])
def test_changing_test_signals_and_labels_changes_no_weight(source, tmp_path, method):
    variables = ninapro_variables()
    tested = np.isin(variables["rerepetition"][:, 0], (2, 5, 7))
    variables["emg"][tested] = 100 * np.random.default_rng(1).normal(size=(tested.sum(), 10))
    variables["restimulus"][tested] += 1  # the last one becomes a gesture that nobody trains on
    write_mat(tmp_path / "changed" / "S1_A1_E1.mat", variables)
    config = emgjax.load_config(f"{method}:db1_windows:smoke", {"protocol.hold_out": True})
    before = emgjax.train(config, tmp_path / "a", source=source)
    after = emgjax.train(config, tmp_path / "b", source=tmp_path / "changed")
    assert_same(results_of(tmp_path / "a"), results_of(tmp_path / "b"))
    assert before != after and before[0]["n_test"] == after[0]["n_test"]


def test_other_settings_or_files_never_reuse_a_workdir(source, tmp_path):
    def train(**overrides):
        config = emgjax.load_config("lda:db1_windows", overrides)
        return emgjax.train(config, tmp_path / "run", source=source)

    rows, written = train(), (tmp_path / "run/config.json").read_text()
    with pytest.raises(emgjax.InputError, match=r"lda.shrinkage: 0.0 there, 0.5 now"):
        train(**{"lda.shrinkage": 0.5})
    assert train(**{"engine.strategy": "vmap"}) == rows
    write_mat(source / "S1_A1_E1.mat", ninapro_variables(seed=1))
    with pytest.raises(emgjax.InputError, match="other source files"):
        train()
    assert (tmp_path / "run/config.json").read_text() == written


def test_foreign_busy_and_newer_folders_are_left_alone(tmp_path):
    config = helpers.config("lda")
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(emgjax.InputError, match=r"results\.csv would be overwritten"):
        emgjax.train(config, tmp_path)
    with exclusive(tmp_path / "busy"), pytest.raises(emgjax.InputError, match="Another job"):
        emgjax.train(config, tmp_path / "busy")
    (tmp_path / "config.json").write_text('{"format": 99}')
    with pytest.raises(emgjax.InputError, match="newer emgjax"):
        emgjax.train(config, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("lda:db1_windows", {"subjects": (1, 5)}, "no subject 5; it has 1"),
        ("lda:db1_windows", {"task.window_ms": 5000}, "No trial is as long"),
        ("lda:db1_windows", {"preprocess.lowpass_hz": 450}, "below 50 Hz"),
        ("lda:db1_crossuser", {}, "Subject 1 lacks the trials"),
        ("rtcan:db1_rtcan", {}, "needs gesture 4, 5"),
    ],
)
def test_a_task_that_the_data_cannot_feed_says_why(source, tmp_path, name, overrides, message):
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.train(emgjax.load_config(name, overrides), tmp_path / "run", source=source)
    assert emgjax.train("lda:db1_windows", tmp_path / "run", source=source)


@pytest.mark.exhaustive
def test_a_sweep_equals_its_settings_alone_and_reports_divergence(tmp_path):
    cohort = {"subjects": 1, **UNCALIBRATED}
    sweep = {"classifier.learning_rate": (0.01, 1e30), "classifier.model.dropout": (0.3,)}
    (row,) = emgjax.train(
        helpers.config("supervised", cohort, {"sweep": sweep}), tmp_path / "swept"
    )
    assert row["variant"].startswith("supervised[classifier.learning_rate=0.01,")
    assert "diverged: supervised of subject1" in (tmp_path / "swept/report.html").read_text()
    first = {key: values[0] for key, values in sweep.items()}
    emgjax.train(helpers.config("supervised", cohort, first), tmp_path / "alone")
    swept, alone = (list(results_of(tmp_path / name).values()) for name in ("swept", "alone"))
    assert_same(swept, alone, atol=1e-4)


@pytest.mark.exhaustive
def test_the_report_shows_the_papers_figure_only_on_the_papers_task(tmp_path):
    for exercise, labels in {1: range(1, 13), 2: range(1, 11)}.items():
        write_mat(tmp_path / "raw" / f"S1_A1_E{exercise}.mat", ninapro_variables(labels))
    for task in ("db1_rtcan", "db1_trials"):
        config = emgjax.load_config(f"rtcan:{task}:smoke", {"subjects": 1})
        (row,) = emgjax.train(config, tmp_path / task, source=tmp_path / "raw")
        page = (tmp_path / task / "report.html").read_text()
        assert ("The paper reports <b>95.3%" in page) == (task == "db1_rtcan")
        assert row["n_test"] == 66 and "84,758" in page and "look ahead" in page
        assert page.count("data:image/svg") == 3 and "http" not in page.split("base64")[0]


@pytest.mark.exhaustive
def test_compare_pairs_subjects_and_keeps_names_as_text(tmp_path):
    first, second = tmp_path / "=<b>$x_$", tmp_path / "copy"
    emgjax.train(helpers.config("lda", {"protocol.shots": (0, 1)}), first)
    emgjax.train(helpers.config("lda", {"subjects": (1, 2), **UNCALIBRATED}), second)
    tests = emgjax.compare([first, second], tmp_path / "out")
    same = next(test for test in tests if test["shots"] == 0)
    assert (same["n_subjects"], same["difference"], same["p_t_holm"]) == (2, 0, 1)
    page = (tmp_path / "out/comparison.html").read_text()
    assert "=&lt;b&gt;$x_$/lda" in page and "cannot give a p below 0.5" in page
    with (tmp_path / "out/comparison.csv").open() as file:
        assert {row["a"] for row in csv.DictReader(file)} == {"'=<b>$x_$/lda"}

    emgjax.train(helpers.config("lda", {"task.step_ms": 80}, UNCALIBRATED), tmp_path / "other")
    with pytest.raises(emgjax.InputError, match="differ in step_ms"):
        emgjax.compare([first, tmp_path / "other"], tmp_path / "out")
    with pytest.raises(emgjax.InputError, match="nothing to compare"):
        emgjax.compare([second], tmp_path / "out")
