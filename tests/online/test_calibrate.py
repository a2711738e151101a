import numpy as np
import pytest

import emgjax
from helpers import GESTURES, emg_of, write_recordings

pytestmark = pytest.mark.xdist_group("inference")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_one_trial_of_each_gesture_repairs_turned_electrodes(workdir, tmp_path):
    np.save(tmp_path / "test.npy", emg_of(GESTURES[0], seed=7, turn=1))
    before = contents(workdir)
    new = emgjax.calibrate(
        workdir, write_recordings(tmp_path / "day2", 1, turn=1), tmp_path / "new"
    )
    said = [emgjax.predict(one, tmp_path / "test.npy")[-1].gesture for one in (workdir, new)]
    assert said == [GESTURES[1], GESTURES[0]]
    assert contents(workdir) == before
    with pytest.raises(emgjax.InputError, match="is taken"):
        emgjax.calibrate(workdir, tmp_path / "day2", new)
    with pytest.raises(emgjax.InputError, match="no test trials"):
        emgjax.evaluate(new)


def test_a_misnamed_gesture_is_named_and_nothing_is_written(workdir, tmp_path):
    source = write_recordings(tmp_path / "day2", 1, names=[*GESTURES[:2], "pinch"])
    with pytest.raises(emgjax.InputError, match="no trial of pinch & hold"):
        emgjax.calibrate(workdir, source, tmp_path / "new")
    assert [path.name for path in tmp_path.iterdir()] == ["day2"]


def test_two_of_three_gestures_will_do(workdir, tmp_path):
    source = write_recordings(tmp_path / "day2", 1, gestures=GESTURES[:2], turn=1)
    new = emgjax.calibrate(workdir, source, tmp_path / "new", geometry="ring")
    np.save(tmp_path / "test.npy", emg_of(GESTURES[2], seed=7, turn=1))
    assert emgjax.predict(new, tmp_path / "test.npy")[-1].gesture == GESTURES[2]
