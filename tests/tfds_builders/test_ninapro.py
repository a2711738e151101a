import numpy as np
import pytest
import scipy.io
import tensorflow_datasets as tfds

import emgjax
from emgjax.data.records.dataset import Dataset
from helpers import ninapro_variables, write_mat


def db2(labels=(1, 2)):
    return ninapro_variables(labels, channels=12, acc=36, repetitions=6)


def prepare(tmp_path, number, name, variables):
    write_mat(tmp_path / "raw" / name, variables)
    path = emgjax.prepare(f"ninapro_db{number}", source=tmp_path / "raw", data_dir=tmp_path / "out")
    return Dataset(path)


@pytest.mark.parametrize(
    ("number", "name", "channels", "acc", "labels", "gestures"),
    [
        (1, "S3_A1_E2.mat", 10, 0, (1, 5), {13, 17}),
        (2, "S3_E3_A1.mat", 12, 36, (41, 49), {41, 49}),
        (3, "S3_A1_E2.mat", 12, 36, (18, 20), {18, 20}),
        (3, "S3_E1_A1.mat", 12, 36, (1, 17), {1, 17}),
        (4, "S3_E3_A1.mat", 12, 0, (1, 23), {30, 52}),
        (4, "S3_E3_A1.mat", 12, 0, (30, 52), {30, 52}),
        (4, "S3_E2_A1.mat", 12, 0, (13, 29), {13, 29}),
        (4, "S3_E2_A1.mat", 12, 0, (13, 17), {25, 29}),
        (5, "s3_e2_a1.MAT", 16, 3, (2, 17), {14, 29}),
        (7, "S3_E2_A1.mat", 12, 36, (18, 38), {18, 38}),
    ],
)
def test_records_of_each_database(tmp_path, number, name, channels, acc, labels, gestures):
    variables = ninapro_variables(labels, channels, acc, repetitions=6)
    dataset = prepare(tmp_path, number, name, {**variables, "subject": 11, "exercise": 1})
    assert {(t.subject, t.gesture, t.repetition) for t in dataset.trials} == {
        (3, gesture, repetition) for gesture in gestures for repetition in range(1, 7)
    }
    assert gestures <= dataset.setup.gestures.keys()
    record = tfds.builder_from_directory(dataset.path).as_data_source(split="trials")[1]
    assert (record["onset"], record["repetition"]) == (10, 2)
    np.testing.assert_array_equal(record["emg"], variables["emg"][40:80].astype("f4"))
    if acc:
        np.testing.assert_array_equal(record["imu"], variables["acc"][40:80].astype("f4"))


def test_rest_may_carry_the_next_repetition(tmp_path):
    variables = db2()
    variables["rerepetition"][:, 0] = np.arange(len(variables["emg"])) // 40 % 6 + 1
    trials = prepare(tmp_path, 2, "S1_E1_A1.mat", variables).trials
    assert [(t.repetition, t.onset, t.samples) for t in trials[:2]] == [(1, 10, 40), (2, 10, 40)]


def test_a_repetition_in_two_pieces_keeps_both(tmp_path):
    variables = db2()
    variables["restimulus"][20:22] = 0
    trials = prepare(tmp_path, 2, "S1_E1_A1.mat", variables).trials
    assert [t.id for t in trials[:3]] == ["s1-d1-g1-r1", "s1-d1-g1-r1-p2", "s1-d1-g1-r2"]


@pytest.mark.parametrize("extra", [272, -3])
def test_a_small_gap_is_cut_and_reported(tmp_path, capsys, extra):
    variables = db2((41, 42))
    for name in ("emg", "acc"):
        variables[name] = np.resize(variables[name], (490 + extra, variables[name].shape[1]))
    dataset = prepare(tmp_path, 2, "S1_E3_A1.mat", variables)
    assert len(dataset.trials) == 12
    assert f"by {abs(extra)} samples" in dataset.notes[0] in capsys.readouterr().err


def test_the_older_release_of_the_force_exercise(tmp_path):
    variables = db2((1, 2, 4, 6, 8, 9, 16, 32, 40))
    variables["stimulus"] = variables.pop("restimulus")
    del variables["rerepetition"]
    trials = prepare(tmp_path, 2, "S1_E3_A1.mat", variables).trials
    assert [(t.gesture, t.repetition) for t in trials] == [
        (gesture, repetition) for gesture in range(41, 50) for repetition in range(1, 7)
    ]


@pytest.mark.parametrize(
    ("number", "changes", "cause"),
    [
        (5, {}, "12 channels, but ninapro_db5 has 16"),
        (4, {}, "`acc` has 36 channels"),
        (2, {"restimulus": np.full((490, 1), 30)}, "label 30"),
        (2, {"restimulus": np.zeros((490, 1))}, "no movement"),
        (2, {"rerepetition": np.zeros((490, 1))}, "no repetition number"),
        (2, {"emg": np.zeros((5000, 12))}, "too far apart"),
        (2, {"emg": np.full((490, 12), np.nan)}, "NaN"),
        (2, {"emg": "text"}, "not a matrix"),
        (2, {"emg": []}, "no variable `emg`"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, number, changes, cause):
    with pytest.raises(emgjax.InputError, match=f"S1_E1_A1.mat: .*{cause}"):
        prepare(tmp_path, number, "S1_E1_A1.mat", db2() | changes)
    assert not list((tmp_path / "out").glob("ninapro*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "repetitions"),
    [("ninapro_db1", "S1_A1_E1.mat", 10), ("ninapro_db5", "S3_E1_A1.mat", 6)],
)
def test_real_trials_are_the_labelled_samples(recordings, name, file, repetitions):
    path = recordings(name) / file
    dataset, raw = Dataset(emgjax.prepare(name, source=path)), scipy.io.loadmat(path)
    assert len(dataset.trials) == 12 * repetitions
    for trial in dataset.trials:
        rows = (raw["restimulus"] == trial.gesture) & (raw["rerepetition"] == trial.repetition)
        expected = raw["emg"][rows[:, 0]].astype("f4")
        np.testing.assert_array_equal(dataset.emg(trial)[trial.onset :], expected)
