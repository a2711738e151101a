import numpy as np
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset
from helpers import write_mat


def trial(samples, rows=192):
    return np.add.outer(np.arange(rows) * 10_000, np.arange(samples)).astype("f4")


def prepare(folder, trials_by_gesture):
    for gesture, trials in trials_by_gesture.items():
        cells = np.empty((len(trials), 1), object)
        for number, signals in enumerate(trials):
            cells[number, 0] = signals
        write_mat(folder / "subject4" / "session5" / f"gest{gesture}.mat", {"gestures": cells})
    return Dataset(emgjax.prepare("csl_hdemg", source=folder, data_dir=folder / "out"))


def test_the_middle_second_of_168_channels(tmp_path):
    dataset = prepare(tmp_path, {0: [trial(2048)] * 30, 26: [trial(2050)] * 8 + [trial(6144)]})
    last = dataset.trials[-1]
    assert (dataset.trials[29].id, last.id) == ("s4-d5-g0-r30", "s4-d5-g26-r9")
    expected = np.delete(trial(6144), range(7, 192, 8), axis=0).T[:4096]
    np.testing.assert_array_equal(dataset.emg(last), expected)
    assert last.onset == 2048 and np.shape(dataset.setup.grids) == (1, 24, 7)
    assert dataset.notes == [
        "Subject 4, session 5 has 9 trials of gesture 26 in place of 10.",
        "Gesture 1 to 25 is missing from subject 4, session 5.",
    ]


@pytest.mark.parametrize(
    ("signals", "cause"), [(trial(2047), "shorter than a second"), (trial(2048, 168), "168 rows")]
)
def test_a_wrong_file_is_named(tmp_path, signals, cause):
    with pytest.raises(emgjax.InputError, match=f"gest1.mat: .*{cause}"):
        prepare(tmp_path, {1: [signals]})
