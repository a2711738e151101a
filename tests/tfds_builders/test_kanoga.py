import numpy as np
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset

EMG = np.random.default_rng(0).normal(size=(300, 8)).astype("f4")
TEXT = "".join(",".join(map(str, row)) + "\r\n" for row in EMG)


def prepare(tmp_path, text):
    path = tmp_path / "sub2" / "day11" / "D11M22T3.csv"
    path.parent.mkdir(parents=True)
    path.write_text(text)
    return Dataset(emgjax.prepare("kanoga", source=tmp_path / "sub2", data_dir=tmp_path / "out"))


def test_a_trial_is_read_from_its_path_and_rows(tmp_path):
    dataset = prepare(tmp_path, TEXT)
    assert [trial.id for trial in dataset.trials] == ["s2-d11-g22-r3"]
    assert dataset.setup.gestures[22] == "close + supination"
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), EMG)


@pytest.mark.parametrize("text", ["", TEXT[:5000], TEXT[: TEXT.index("\n")], "<html>"], ids=len)
def test_a_damaged_trial_is_named(tmp_path, text):
    with pytest.raises(emgjax.InputError, match=r"D11M22T3\.csv"):
        prepare(tmp_path, text)
