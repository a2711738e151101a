import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tensorflow_datasets as tfds

import emgjax
from emgjax.data.continuous import Continuous
from emgjax.data.records.dataset import Dataset
from emgjax.tfds_builders import prepare_offline, read
from helpers import ninapro_variables, write_mat


@pytest.fixture
def raw(tmp_path):
    for subject in (1, 2):
        path = tmp_path / "raw" / f"s{subject}" / f"S{subject}_A1_E1.mat"
        write_mat(path, ninapro_variables(seed=subject))
    return tmp_path / "raw"


@pytest.fixture
def prepare(tmp_path):
    return lambda source: prepare_offline("ninapro_db1", source=source, data_dir=tmp_path / "out")


def test_shards_are_array_records_built_without_tensorflow(raw, prepare):
    assert len(list(prepare(raw).glob("*.array_record-*-of-00002"))) == 2
    assert "tensorflow" not in sys.modules


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_archives_give_the_same_data_set_however_nested(raw, tmp_path, prepare, kind):
    for subject in ("s1", "s2"):
        shutil.make_archive(tmp_path / "zips" / subject, "zip", raw, subject)
    with zipfile.ZipFile(tmp_path / "zips" / "s1.zip", "a") as archive:
        archive.writestr("__MACOSX/s1/S1_A1_E1.mat", "resource fork")
        archive.writestr("s1/._S1_A1_E1.mat", "resource fork")
    outer = shutil.make_archive(tmp_path / "all", kind, tmp_path / "zips")
    path = prepare(outer)
    assert len(Dataset(path).trials) == 60
    assert path == prepare(raw) == prepare(tmp_path / "zips") == prepare(tmp_path)


def test_changed_files_give_a_new_data_set_and_keep_the_old(raw, prepare):
    first = prepare(raw)
    assert prepare(None) == first
    write_mat(raw / "s1" / "S1_A1_E1.mat", ninapro_variables(seed=7))
    assert prepare(raw) != first and Dataset(first).trials
    with pytest.raises(emgjax.InputError, match="several sources"):
        prepare(None)


def test_subjects_are_picked_from_a_source_and_the_largest_set_is_trained_on(
    raw, tmp_path, prepare
):
    def pick(*subjects):
        return emgjax.prepare(
            "ninapro_db1", source=raw, subjects=subjects, data_dir=tmp_path / "out"
        )

    assert pick(2) == prepare(raw / "s2") == prepare(None)
    assert pick(1, 2) == prepare(None) != pick(1)
    with pytest.raises(emgjax.InputError, match="no file of subject 3; it has 1, 2"):
        pick(1, 3)


def test_only_exercises_that_are_there_can_lack_gestures(raw, prepare):
    write_mat(raw / "s1" / "S1_A1_E1.mat", ninapro_variables(labels=range(1, 13)))
    assert Dataset(prepare(raw)).notes == ["Gesture 4 to 12 is missing from subject 2, session 1."]


def test_two_versions_of_one_file_are_refused(raw, prepare):
    write_mat(raw / "old" / "S1_A1_E1.mat", ninapro_variables(seed=7))
    with pytest.raises(emgjax.InputError, match=r"s1/S1_A1_E1.mat: it differs from .*old/S1"):
        prepare(raw)


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.98, 0.9999])
def test_a_truncated_file_is_named_and_leaves_nothing(raw, tmp_path, prepare, kept):
    path = raw / "s2" / "S2_A1_E1.mat"
    whole = path.read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(emgjax.InputError, match=r"S2_A1_E1\.mat.*cut short"):
        prepare(raw)
    assert not list((tmp_path / "out").glob("ninapro*"))


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_a_truncated_archive_is_named(raw, tmp_path, prepare, kind):
    path = Path(shutil.make_archive(tmp_path / "download", kind, raw))
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(emgjax.InputError, match=f"{path.name}.* cannot be read"):
        prepare(path)


def test_missing_sources_say_what_is_needed(tmp_path, prepare):
    for source, message in {None: "S1_A1_E1", tmp_path: "S1_A1_E1", "typo": "not exist"}.items():
        with pytest.raises(emgjax.InputError, match=message):
            prepare(source)


@pytest.mark.parametrize("name", ["ninapro_db1", "simulated", "own", "own_continuous"])
def test_reading_into_memory_equals_preparing_and_writes_nothing(raw, tmp_path, monkeypatch, name):
    source, options = raw, {}
    if name == "simulated":
        source, options = None, {"subjects": 1, "trial_ms": 300}
    elif name != "ninapro_db1":  # the second file repeats the first
        source, options = tmp_path / "own", {"rate_hz": 100, "label_column": "3", "rest": "0"}
        source.mkdir()
        labels = np.repeat([0, 1, 0, 2, 0, 1], 100)
        table = np.column_stack([np.random.default_rng(0).normal(size=(600, 2)), labels])
        for day, rows in enumerate((table, table[:400])):
            np.savetxt(source / f"day{day}.csv", rows, delimiter=",")
    monkeypatch.setenv("EMGJAX_DATA_DIR", str(tmp_path / "out"))
    in_memory = read(name, source=source, options=options)
    assert not (tmp_path / "out").exists()
    pairs = [(in_memory, Dataset(prepare_offline(name, source=source, options=options)))]
    pairs.append((in_memory.scaled(2).scaled(5), Dataset(pairs[0][1].path, 10)))
    if name in ("ninapro_db1", "own_continuous"):
        pairs.append(tuple(map(Continuous, pairs[1])))
    for ours, prepared in pairs:
        for key in ("name", "fingerprint", "setup", "notes", "by_id", "digests", "copies"):
            assert getattr(ours, key) == getattr(prepared, key), key
        for trial in prepared.by_id.values():
            assert ours.follows(trial.record) == prepared.follows(trial.record)
            np.testing.assert_array_equal(ours.emg(trial), prepared.emg(trial), strict=True)
            if prepared.setup.imu_channels:
                np.testing.assert_array_equal(ours.imu(trial), prepared.imu(trial), strict=True)
    assert bool(in_memory.copies) == name.startswith("own")


def test_a_damaged_shard_is_named(raw, prepare):
    dataset = Dataset(prepare(raw))
    for shard in dataset.path.glob("*.array_record-*"):
        shard.write_bytes(shard.read_bytes()[:1000])
    with pytest.raises(emgjax.InputError, match="is damaged"):
        dataset.emg(dataset.trials[0])


def test_tfds_opens_a_prepared_data_set_by_its_name(raw, prepare, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(emgjax.InputError, match="emgjax prepare --dataset=ninapro_db1"):
        tfds.builder("ninapro_db1", data_dir=out)
    part, whole = prepare(raw / "s1"), prepare(raw)
    assert Path(tfds.builder("ninapro_db1", data_dir=out).data_dir) == whole
    source, dataset = tfds.data_source("ninapro_db1", split="trials", data_dir=out), Dataset(whole)
    assert len(source) == 60 and (source[7]["emg"] == dataset.emg(dataset.by_record[7])).all()
    named = tfds.data_source(f"ninapro_db1/{part.parent.name}", data_dir=out)
    assert len(named["trials"]) == 30
