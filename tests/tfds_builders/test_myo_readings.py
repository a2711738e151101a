import numpy as np
import pytest

import emgjax
from emgjax.configs.tasks import TASKS
from emgjax.data.records.dataset import Dataset

EMG = np.random.default_rng(0).integers(-128, 128, (12_000, 8))
CUE = np.arange(12_000) // 1000 % 2


def lines(labels, comma=","):
    return [comma.join(map(str, row)) for row in np.column_stack([EMG, labels])]


def prepare(tmp_path, files, end="\n"):
    for name, rows in files.items():
        path = tmp_path / "raw" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(end.join(rows).encode())
    return Dataset(emgjax.prepare("myo_readings", source=tmp_path / "raw", data_dir=tmp_path))


def about_files(dataset):
    return [note for note in dataset.notes if ".txt" in note]


@pytest.mark.parametrize(("comma", "end"), [(",", "\n"), (", ", "\r\n"), (",", "\r")])
def test_a_trial_is_a_hold_without_its_first_second_and_rest_is_cut_alike(tmp_path, comma, end):
    files = {f"_readings_right_hand/01234-0/{g}.txt": lines(g * CUE, comma) for g in (0, 7)}
    dataset = prepare(tmp_path, files | {"_readings_left_hand/01234-0/7.txt": ["other"]}, end)
    assert [t.id for t in dataset.trials] == [
        f"s1234-d0-g{gesture}-r{hold}" for gesture in (0, 7) for hold in range(1, 7)
    ]
    assert not about_files(dataset)
    for trial in dataset.trials:
        stop = 2000 * trial.repetition
        np.testing.assert_array_equal(dataset.emg(trial)[trial.onset :], EMG[stop - 800 : stop])


def test_broken_lines_are_noted_and_cut_no_hold_in_two(tmp_path):
    rows = lines(4 * CUE)
    rows[1500:1502] = [rows[1500] + rows[1501]]
    rows[3500], rows[5500] = ",-4,1,0", "1,2,3,4,5,6,7,8,0"
    dataset = prepare(tmp_path, {"11111-2/4.txt": rows})
    assert [t.samples - t.onset for t in dataset.trials] == [798, 799, 800, 800, 800, 800]
    assert about_files(dataset) == ["11111-2/4.txt: 2 broken lines skipped (line 1501, 3501)."]


def test_labels_that_contradict_the_name_are_reported(tmp_path):
    labels = {3: 2 * CUE, 0: 5 * CUE, 1: 0 * CUE, 6: 6 * CUE * (np.arange(12_000) < 11_100)}
    dataset = prepare(tmp_path, {f"11111-1/{g}.txt": lines(own) for g, own in labels.items()})
    assert [trial.gesture for trial in dataset.trials] == [3] * 6 + [6] * 5
    assert about_files(dataset) == [
        "11111-1/0.txt: its labels say gesture 5, against its name. It is left out.",
        "11111-1/1.txt: its labels say gesture 0, against its name. It is left out.",
        "11111-1/3.txt: its labels say gesture 2, against its name. Its holds are taken for "
        "gesture 3.",
        "11111-1/6.txt: hold 6 ends within a second, and is left out.",
    ]


@pytest.mark.slow
def test_the_real_files_fall_into_four_groups_of_people(recordings, tmp_path):
    people, source = [19999, 40052, 64917, 69069], recordings("myo_readings")
    dataset = Dataset(
        emgjax.prepare("myo_readings", source=source, subjects=people, data_dir=tmp_path)
    )
    assert len(dataset.trials) == 4 * 3 * 8 * 6 + 1 and len(about_files(dataset)) == 6
    folds = TASKS["myo_crossuser"].protocol.folds(dataset.trials)
    assert [(fold.subjects, len(fold.targets)) for fold in folds] == [([p], 9) for p in people]
