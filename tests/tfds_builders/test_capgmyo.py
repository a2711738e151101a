import numpy as np
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset
from helpers import write_mat

DATA = np.random.default_rng(0).normal(size=(1000, 128)).astype("f4")


def prepare(name, folder, files, data=DATA, **arguments):
    for file in files:
        write_mat(folder / f"{file}.mat", {"data": data})
    return Dataset(emgjax.prepare(name, source=folder, **arguments))


def test_db_a_skips_what_is_no_gesture_and_clips_nothing(tmp_path):
    dataset = prepare("capgmyo_dba", tmp_path, ["any/018-008-010", "018-100-001", "018-101-001"])
    assert [trial.id for trial in dataset.trials] == ["s18-d1-g8-r10"]
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), DATA)
    assert np.shape(dataset.setup.grids) == (1, 16, 8) and dataset.setup.grids[0][1][0] == 8


def test_db_b_has_two_ids_for_each_person(tmp_path):
    files = [f"{number:03}-001-001" for number in (2, 3, 4, 19)]
    dataset = prepare("capgmyo_dbb", tmp_path, files, subjects=[2, 10])
    assert [(t.subject, t.session) for t in dataset.trials] == [(2, 1), (2, 2), (10, 1)]
    assert dataset.notes == [
        "Gesture 2 to 8 is missing from subject 2, session 1, 2; subject 10, session 1."
    ]


@pytest.mark.parametrize(
    ("file", "data", "cause"),
    [
        ("019-001-001", DATA, "ids 1 to 18"),
        ("001-012-001", DATA, "gestures 1 to 8"),
        ("001-001-001", DATA.T, "128 rows"),
        ("001-001-001", [], "no variable `data`"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, file, data, cause):
    with pytest.raises(emgjax.InputError, match=f"{file}.mat: .*{cause}"):
        prepare("capgmyo_dba", tmp_path, [file], data)
