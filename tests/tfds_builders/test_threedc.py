import numpy as np
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset

EMG = np.random.default_rng(0).integers(-30_000, 30_000, (300, 10))
LINES = [",".join(map(str, row)) for row in EMG]


def prepare(tmp_path, files):
    for name, lines in files.items():
        path = tmp_path / "raw/Participant12" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines))
    return Dataset(emgjax.prepare("threedc", source=tmp_path / "raw", data_dir=tmp_path / "out"))


def test_the_two_blocks_are_one_session_and_the_imu_is_left_out(tmp_path):
    files = {
        "train/EMG/3dc_EMG_gesture_0_10.txt": LINES,
        "test/EMG/3dc_EMG_gesture_3_0.txt": [*LINES[:7], "1,2,3", *LINES[7:]],
        "test/IMU/3dc_IMU_gesture_3_0.txt": ["(1, 0, 0, 0)"],
    }
    dataset = prepare(tmp_path, files)
    assert [trial.id for trial in dataset.trials] == ["s12-d1-g0-r8", "s12-d1-g10-r1"]
    assert "test/EMG/3dc_EMG_gesture_3_0.txt: 1 broken line skipped (line 8)" in dataset.notes[0]
    for trial in dataset.trials:
        np.testing.assert_array_equal(dataset.emg(trial), EMG)


@pytest.mark.parametrize(
    ("name", "lines"), [("0_1", []), ("0_1", ["<html>"]), ("0_1", ["1,2"] * 99), ("4_1", LINES)]
)
def test_a_file_of_another_kind_is_named(tmp_path, name, lines):
    with pytest.raises(emgjax.InputError, match=f"gesture_{name}.txt"):
        prepare(tmp_path, {f"train/EMG/3dc_EMG_gesture_{name}.txt": lines})


@pytest.mark.slow
def test_the_real_files_give_a_usable_model(recordings, tmp_path):
    emgjax.prepare("threedc", source=recordings("threedc"), subjects=[3], data_dir=tmp_path)
    (row,) = emgjax.train("lda:threedc_windows", tmp_path / "run", data_dir=tmp_path)
    assert row["accuracy"] > 0.7 and row["n_test"] > 44 * 100
