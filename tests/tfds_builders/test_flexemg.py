import numpy as np
import pytest
import scipy.io

import emgjax
from emgjax.data.records.dataset import Dataset
from helpers import write_mat

RAW = np.add.outer(np.arange(28_000), np.arange(96)).astype(np.uint16)
P = {"lsbmV": 0.5, "sequence": [3, 4, 2, 1]}


def prepare(tmp_path, folder="002-Session3Test", **changes):
    write_mat(tmp_path / "raw" / folder / "002-007.mat", {"raw": RAW, "p": P} | changes)
    return Dataset(emgjax.prepare("flexemg", source=tmp_path / "raw", data_dir=tmp_path / "out"))


def test_trials_follow_the_sequence(tmp_path):
    dataset = prepare(tmp_path)
    assert [trial.id for trial in dataset.trials] == [f"s2-d5-g{g}-r7" for g in range(5)]
    for trial, start in zip(dataset.trials, (1000, 21_000, 16_000, 6000, 11_000), strict=True):
        assert trial.onset == 1000
        np.testing.assert_array_equal(dataset.emg(trial)[1000:], RAW[start:][:3000, :64] / 2)


def test_training_comes_before_testing(tmp_path):
    prepare(tmp_path, "002-Session1Test")
    dataset = prepare(tmp_path, "002-Session1Train", p=P | {"lsbmV": 2})
    assert {t.session: dataset.emg(t)[0, 1] for t in dataset.trials[::5]} == {1: 2, 2: 0.5}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"raw": RAW[:20_000]}, "too few"),
        ({"raw": RAW[:, :32]}, "32 columns"),
        ({"p": 1}, "`p` lacks"),
        ({"p": P | {"sequence": [1, 1, 2, 3]}}, "not an order"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, changes, cause):
    with pytest.raises(emgjax.InputError, match=f"002-007.mat: .*{cause}"):
        prepare(tmp_path, **changes)


@pytest.mark.slow
def test_the_real_wiring_and_gestures(recordings):
    root = recordings("flexemg")
    dataset = Dataset(emgjax.prepare("flexemg", source=root / "002-Session3Test" / "002-010.mat"))
    wiring = scipy.io.loadmat(root / "arraymap.mat")["arraymap"] - 1
    np.testing.assert_array_equal(dataset.setup.grids, [wiring])
    rest, *others = (np.diff(dataset.emg(t)[t.onset :], axis=0).std() for t in dataset.trials)
    assert min(others) > 2 * rest
