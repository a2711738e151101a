import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax import tfds_builders
from emgjax.io.readers.formats import read_recording
from helpers import gripping, write_mat

EMG = ["emg1", "emg2", "emg3", "emg4"]


def read(path, targets="force", **options):
    return read_recording(path, {"targets": targets, **options})


@pytest.mark.parametrize("name", ["force", "emg5", "label", "time_to_go", "Kraft (N)"])
def test_a_target_is_never_emg_whatever_its_name(tmp_path, name):
    table = gripping(3)[["time", *EMG, "force"]]
    table.rename(columns={"force": name}).to_csv(tmp_path / "a.csv", index=False)
    found = read(tmp_path / "a.csv", name)
    assert list(found.channels) == EMG and found.target_names == (name,) and found.labels is None
    np.testing.assert_allclose(found.targets[:, 0], table.force, atol=1e-4)
    with pytest.raises(emgjax.InputError, match="twice"):
        read(tmp_path / "a.csv", name, emg_columns="2-6")


def test_targets_by_number_and_as_a_matrix(tmp_path):
    table = gripping(3)
    table.iloc[:, 1:].to_csv(tmp_path / "a.csv", index=False, header=False)
    write_mat(tmp_path / "b.mat", {"emg": table[EMG].values, "glove": table.iloc[:, 5:].values})
    for found in (read(tmp_path / "a.csv", "5-6"), read(tmp_path / "b.mat", "glove")):
        assert found.emg.shape[1] == 4
        np.testing.assert_allclose(found.targets, table[["force", "angle"]], atol=1e-4)


@pytest.mark.parametrize("missing", ["", "NaN", "inf", "n/a"])
def test_missing_values_are_masked_and_cost_no_emg(tmp_path, missing):
    table = gripping(3).astype({"angle": object})
    lost = [7, *range(100, 130), 599]
    table.loc[lost, "angle"] = missing
    table.to_csv(tmp_path / "a.csv", index=False)
    found = read(tmp_path / "a.csv", "force,angle")
    assert np.flatnonzero(np.isnan(found.targets[:, 1])).tolist() == lost
    assert np.isfinite(found.targets[:, 0]).all() and len(found.emg) == 600 and not found.holes()


def test_a_slower_sensor_may_fill_every_tenth_row(tmp_path):
    table = gripping(3)
    table.assign(angle=table.angle[::10]).to_csv(tmp_path / "a.csv", index=False)
    found = read(tmp_path / "a.csv", "angle").targets[:, 0]
    np.testing.assert_allclose(found[:590], table.angle[:590], atol=0.2)


@pytest.mark.parametrize(
    "names, clock, first, note",
    [
        (("a.csv", "a_force.csv"), lambda t: t, 0, "beside"),
        (("emg_1.csv", "angles_1.csv"), lambda t: 1000 * t, 0, "beside"),
        (("emg.csv", "targets.csv"), lambda t: t, 200, "missing"),
        (("emg.csv", "glove.csv"), lambda t: t + 1.7e9, 0, "start together"),
        (("emg.csv", "angle.csv"), None, 0, "about 20 Hz"),
    ],
)
def test_a_companion_file_at_another_rate(tmp_path, names, clock, first, note):
    table = gripping(5)
    table[["time", *EMG]].to_csv(tmp_path / names[0], index=False)
    slow = table[first::10]
    columns = {"time": clock(slow.time)} if clock else {}
    pd.DataFrame(columns | {"angle": slow.angle}).to_csv(tmp_path / names[1], index=False)
    found = read(tmp_path / names[0], "angle")
    np.testing.assert_allclose(found.targets[first:990, 0], table.angle[first:990], atol=0.2)
    assert np.isnan(found.targets[:first]).all() and note in " ".join(found.notes)
    assert len(emgjax.inspect(tmp_path, targets="angle")["files"]) == 1


def test_a_companion_that_cannot_be_aligned_or_lacks_the_target_is_named(tmp_path):
    table = gripping(5)
    table[["time", *EMG]].to_csv(tmp_path / "emg.csv", index=False)
    table[["time", "force"]][:500].eval("time = time + 99").to_csv(
        tmp_path / "force.csv", index=False
    )
    with pytest.raises(emgjax.InputError, match=r"force\.csv 2\.5 s, on another clock"):
        read(tmp_path / "emg.csv")
    with pytest.raises(emgjax.InputError, match=r"force\.csv.*'torque'.*time, force"):
        read(tmp_path / "emg.csv", "torque")


def test_few_recordings_are_cut_into_blocks_and_people_stay_apart(tmp_path):
    table = pd.concat([gripping(6, n).assign(subject=n) for n in (1, 2)]).drop(columns="time")
    table.to_csv(tmp_path / "all.csv", index=False)
    options = {"targets": "force", "rate_hz": 200}
    dataset = tfds_builders.read("own_regression", source=tmp_path, options=options)
    assert [(t.subject, t.repetition) for t in dataset.trials] == [
        (s, r) for s in (1, 2) for r in range(1, 7)
    ]
    assert [dataset.follows(n) for n in range(12)] == [False, *[True] * 5] * 2
    joined = np.concatenate(list(map(dataset.targets, dataset.trials)))
    np.testing.assert_allclose(joined[:, 0], table.force, atol=1e-4)


def test_a_repetition_column_numbers_the_trials_of_every_file(tmp_path):
    for number in (1, 2):
        table = gripping(6, number).assign(trial=np.repeat([1, 2, 3] * 2, 200))
        table.to_csv(tmp_path / f"take{number}.csv", index=False)
    dataset = tfds_builders.read("own_regression", source=tmp_path, options={"targets": "force"})
    assert [trial.repetition for trial in dataset.by_record] == [1, 2, 3] * 4
