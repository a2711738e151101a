"""SS-STM, CIIL and MyoDisCo, and the pool of SS-STM and the Myo readings."""

import dataclasses
import itertools
import re
import shutil

import numpy as np
import pytest

import emgjax
from emgjax.configs.tasks import TASKS
from emgjax.data.records.dataset import Dataset
from emgjax.tfds_builders import BUILDERS, read
from emgjax.tfds_builders.pool import Pool

EMG = np.random.default_rng(0).integers(-128, 128, (1000, 8))
EIGHT = (
    *("rest", "flexion", "extension", "radial deviation", "ulnar deviation"),
    *("pronation", "supination", "fist"),
)
FIST = np.column_stack([np.tile(EMG, (2, 1)), np.repeat([0, 7], 1000)])


def write(folder, files):
    for name, rows in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / name, rows, "%.5g", ",")
    return folder


def names(dataset):
    return [dataset.setup.gestures[trial.gesture] for trial in dataset.by_record]


def test_ssstm_is_read_as_counts(tmp_path):
    files = {f"sub3/M{motion}T5.csv": EMG / 128 for motion in (1, 8, 22)}
    dataset = read("ssstm", source=write(tmp_path, files))
    assert [t.id for t in dataset.trials] == ["s3-d1-g0-r5", "s3-d1-g7-r5", "s3-d1-g21-r5"]
    assert tuple(dataset.setup.gestures.values())[:9] == (*EIGHT, "pronation + flexion")
    assert (dataset.setup.unit, len(dataset.setup.gestures)) == ("counts", 22)
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), EMG)


def test_ciil_counts_from_one_and_rest_is_zero(tmp_path):
    files = {f"subject0/training/R_4_C_{number}.csv": EMG for number in range(5)}
    write(tmp_path, files | {"subject1/trial_4/R_0_C_2.csv": EMG})
    dataset = read("ciil", source=tmp_path)
    assert names(dataset) == ["fist", "open hand", "rest", "extension", "flexion", "rest"]
    assert (dataset.trials[0].id, dataset.trials[-1].id) == ("s1-d1-g0-r5", "s2-d5-g0-r1")
    one = Dataset(emgjax.prepare("ciil", source=tmp_path, subjects=[2], data_dir=tmp_path))
    assert [trial.id for trial in one.trials] == ["s2-d5-g0-r1"]
    np.testing.assert_array_equal(one.emg(one.trials[0]), EMG)


def test_myodisco_takes_the_emg_of_the_positions(tmp_path):
    files = {f"S2/positions/4/R_0_C_{number}_EMG.csv": EMG for number in range(10)}
    others = dict.fromkeys(["S2/positions/4/R_0_C_0_IMU.csv", "S2/day1/R_0_C_0_EMG.csv"], EMG)
    dataset = read("myodisco", source=write(tmp_path, files | others))
    assert names(dataset) == [
        *("double tap", "extension", "finger gun", "flexion", "fist"),
        *("open hand", "point", "snap", "thumbs up", "rest"),
    ]
    assert dataset.by_record[-1].id == "s2-d4-g0-r1"


@pytest.mark.parametrize("name", ["ciil", "myodisco"])
def test_a_broken_line_is_noted(tmp_path, name):
    path = write(tmp_path, {(example := BUILDERS[name].EXAMPLE): EMG}) / example
    path.write_text(f"{path.read_text()}1,2")
    assert read(name, source=tmp_path).notes[0] == f"{example}: 1 broken line skipped (line 1001)."


@pytest.mark.parametrize(
    ("name", "path", "rows", "cause"),
    [
        ("ssstm", "sub1/M1T1.csv", EMG[:500] / 128, "it has 500 rows"),
        ("ssstm", "sub1/M1T1.csv", EMG, "it holds values outside"),
        ("ssstm", "sub1/M23T1.csv", EMG / 128, "the motions are 1 to 22"),
        ("ciil", "subject0/training/R_0_C_5.csv", EMG, "the gestures are 0 to 4"),
        ("myodisco", "S1/positions/1/R_0_C_0_EMG.csv", EMG[:, :7], "only 0 of"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, name, path, rows, cause):
    with pytest.raises(emgjax.InputError, match=f"{path}: {cause}"):
        read(name, source=write(tmp_path, {path: rows}))


def test_no_pattern_takes_the_files_of_another():
    builders = [BUILDERS[name] for name in ("kanoga", "myo_readings", "ssstm", "ciil", "myodisco")]
    for one, other in itertools.product(builders, repeat=2):
        assert bool(re.search(one.PATTERN, other.EXAMPLE, re.IGNORECASE)) == (one is other)


def test_the_pool_joins_files_and_archives_and_keeps_its_gestures_and_their_notes(tmp_path):
    raw = write(tmp_path / "raw", {f"sub3/M{motion}T2.csv": EMG / 128 for motion in (8, 9)})
    write(raw, {"sub3/day1/D1M1T1.csv": EMG[:300]})
    write(tmp_path / "myo", {"12345-2/6.txt": FIST})
    shutil.make_archive(raw / "myo", "zip", tmp_path / "myo")
    prepared = Dataset(emgjax.prepare("myo_pool", source=raw, data_dir=tmp_path))
    for dataset in (prepared, read("myo_pool", source=raw)):
        assert [trial.id for trial in dataset.trials] == ["s3-d1-g7-r2", "s12345-d2-g6-r1"]
        assert dataset.setup == BUILDERS["myo_readings"].SETUP
        assert "12345-2/6.txt: its labels say gesture 7" in dataset.notes[0]
        for trial in dataset.trials:
            np.testing.assert_array_equal(dataset.emg(trial)[-1000:], EMG)


@pytest.mark.parametrize(
    ("files", "missing"),
    [({"sub3/M1T1.csv": EMG / 128}, "myo_readings"), ({"12345-1/7.txt": FIST}, "ssstm")],
)
def test_a_missing_member_is_named(tmp_path, files, missing):
    with pytest.raises(emgjax.InputError, match=f"no file of {missing}"):
        emgjax.prepare("myo_pool", source=write(tmp_path, files), data_dir=tmp_path)
    assert f"no file of {missing}" in read("myo_pool", source=tmp_path).notes[0]


def test_two_people_never_share_a_number(tmp_path):
    write(tmp_path, {"sub3/M1T1.csv": EMG / 128, "00003-1/7.txt": FIST})
    with pytest.raises(emgjax.InputError, match="myo_readings and ssstm both have a subject 3"):
        emgjax.prepare("myo_pool", source=tmp_path, data_dir=tmp_path)


def pool(members, gestures):
    given = {"MEMBERS": tuple(BUILDERS[name] for name in members), "GESTURES": gestures}
    return type("Mixed", (Pool,), given, skip_registration=True)


def test_gestures_are_matched_by_name(tmp_path):
    write(tmp_path, {"sub3/M8T1.csv": EMG / 128, "subject0/trial_1/R_0_C_0.csv": EMG})
    mixed = pool(("ssstm", "ciil"), ("rest", "fist"))
    with mixed.find(tmp_path, {}) as files:
        assert [t.id for t in mixed(files, {}).read().trials] == ["s1-d2-g1-r1", "s3-d1-g1-r1"]
    with pytest.raises(ValueError, match="No member has the gesture 'wave'"):
        pool(("ssstm", "ciil"), ("rest", "wave"))


@pytest.mark.parametrize("change", [{"rate_hz": 100.0}, {"channels": 4}, {"unit": "mV"}])
def test_members_must_be_recorded_alike(monkeypatch, change):
    ciil = BUILDERS["ciil"]
    monkeypatch.setattr(ciil, "SETUP", dataclasses.replace(ciil.SETUP, **change))
    with pytest.raises(ValueError, match="differ in rate, channels, unit"):
        pool(("ssstm", "ciil"), ("rest",))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("ssstm", 1000), ("ciil", 715), ("myodisco", 1400)])
def test_in_the_real_files_rest_is_the_weakest_gesture(recordings, name, count):
    dataset = read(name, source=recordings(name))
    power = np.bincount(
        [trial.gesture for trial in dataset.trials], [dataset.emg(t).var() for t in dataset.trials]
    )
    assert (len(dataset.trials), power.argmin()) == (count, 0)


@pytest.mark.slow
def test_the_real_pool_is_found_among_other_data_sets(recordings):
    recordings("myo_readings")
    dataset = read("myo_pool", source=recordings("ssstm").parent)
    folds = TASKS["myo_pool"].protocol.folds(dataset.trials)
    assert [len(fold.subjects) for fold in folds] == [13, 13, 13, 12]
    assert {trial.gesture for trial in dataset.trials} == set(range(8))
