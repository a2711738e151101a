import itertools

import edfio
import numpy as np
import pytest

import emgjax
from emgjax import InputError
from emgjax.io.readers import read_recording

EMG = np.random.default_rng(0).normal(size=(400, 2))
LABELS = np.repeat(["fist", "open", "fist", "open"], 100)
SPANS = [(n, n + 1, LABELS[100 * n]) for n in range(4)]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        np.savetxt(
            path,
            content,
            "%s",
            ",",
            header=",".join(["emg1", "emg2", "label"][: content.shape[1]]),
            comments="",
        )


def table(header, form):
    return header + "".join(form(*span) + "\n" for span in SPANS)


@pytest.mark.parametrize(
    ("signal", "beside", "content"),
    [
        ("s1_emg.npy", "s1_ann.npy", LABELS.astype("S")),
        ("emg.csv", "labels.txt", "\n".join(LABELS)),
        ("X.npy", "y.npy", LABELS),
        ("emg/s1.csv", "labels/s1.csv", "gesture\n" + "\n".join(LABELS)),
        ("a1.csv", "a1_events.csv", table("onset,duration,label\n", lambda a, _, x: f"{a},1,{x}")),
        ("a1.csv", "a1_labels.txt", table("", lambda a, b, x: f"{a}.0\t{b}.0\t{x}")),
        ("a1.csv", "a1-labels.csv", table("class;start;end\n", lambda a, b, x: f"{x};{a}00;{b}00")),
        ("a1.csv", "a1_markers.csv", table("time_ms,event\n", lambda a, _, x: f"{a}000,{x}")),
    ],
    ids=range(8),
)
def test_labels_beside_the_signal(tmp_path, signal, beside, content):
    write(tmp_path / signal, EMG)
    write(tmp_path / beside, content)
    summary = emgjax.inspect(tmp_path, rate_hz=100)
    assert (len(summary["files"]), summary["labels"]) == (1, {"fist": 2, "open": 2})
    if "/" not in signal:
        assert (
            read_recording(tmp_path / signal, {"rate_hz": 100}).labels.tolist() == LABELS.tolist()
        )


def test_labels_beside_must_fit(tmp_path):
    write(tmp_path / "emg.npy", EMG)
    write(tmp_path / "labels.npy", np.eye(2)[np.arange(400) // 200])
    assert emgjax.inspect(tmp_path)["labels"] == {"0": 1, "1": 1}
    write(tmp_path / "labels.npy", LABELS[:-1])
    with pytest.raises(InputError, match=r"400 samples, but labels\.npy has 399"):
        emgjax.inspect(tmp_path)


def test_x_and_y_may_be_gestures(tmp_path):
    for n, name in enumerate(("x_1", "y_1")):
        write(tmp_path / f"{name}.npy", EMG + n)
    assert list(emgjax.inspect(tmp_path)["labels"]) == ["x", "y"]


def test_a_bids_folder(tmp_path):
    for n, (subject, session) in enumerate(itertools.product(("01", "02"), ("pre", "post"))):
        stem = tmp_path / f"sub-{subject}/ses-{session}/emg/sub-{subject}_ses-{session}_task-grip"
        write(
            stem.with_name(f"{stem.name}_channels.tsv"), "name\ttype\nA\tEMG\nB\tMISC\nC\tACCEL\n"
        )
        signals = [edfio.EdfSignal(EMG[:, 0] + n, 100, label=name) for name in "ABC"]
        edfio.Edf(signals).write(f"{stem}_emg.edf")
    events = "onset\tduration\ttrial_type\tvalue\n"
    events += "0\t1\tfist\t1\n1\t1\tfist\t1\n2\t1\tn/a\t0\n3\tn/a\topen\t2\n"
    write(tmp_path / "task-grip_events.tsv", events)
    write(tmp_path / "participants.tsv", "participant_id\tage\nsub-01\t30\n")
    write(tmp_path / "derivatives/sub-01_task-grip_emg.edf", "filtered")
    summary = emgjax.inspect(tmp_path)
    assert (summary["channel_names"], summary["imu_channel_names"]) == (["A"], ["C"])
    assert summary["labels"] == {"fist": 8, "open": 4}
    assert (summary["subjects"], summary["sessions"]) == (
        {"1": "01", "2": "02"},
        {"1": "pre", "2": "post"},
    )
    assert emgjax.inspect(tmp_path, label_column="value")["labels"] == {"0": 4, "1": 8, "2": 4}


def test_pulses_hold_and_a_garbled_label_splits_no_trial(tmp_path):
    pulses = np.zeros(400, int)
    pulses[[50, 150, 250]] = 1, 1, 2
    write(tmp_path / "a.csv", np.c_[EMG, pulses])
    assert emgjax.inspect(tmp_path / "a.csv")["labels"] == {"1": 2, "2": 1}
    write(tmp_path / "a.csv", np.c_[EMG, np.where(np.arange(400) == 50, "fi", LABELS)])
    summary = emgjax.inspect(tmp_path / "a.csv")
    assert summary["labels"] == {"fist": 2, "open": 2} and "'fi'" in summary["notes"][0]


@pytest.mark.parametrize(
    ("column", "labels", "note"),
    [
        (("rest", "{}"), {"rest": 4, "fist": 2, "open": 2}, "Its labels are used"),
        (("0", "1"), {"fist": 2, "open": 2}, "the same for every gesture"),
        (("7", "7"), {"fist": 2, "open": 2}, "do not change"),
    ],
)
def test_a_pattern_and_a_label_column(tmp_path, column, labels, note):
    for n, (gesture, repetition) in enumerate(itertools.product(("fist", "open"), (1, 2))):
        cues = np.repeat([text.format(gesture) for text in column], 200)
        write(tmp_path / f"{gesture}_{repetition}.csv", np.c_[EMG + n, cues])
    summary = emgjax.inspect(tmp_path, pattern="{gesture}_{repetition}")
    assert summary["labels"] == labels and note in summary["notes"][0]
    by_name = emgjax.inspect(tmp_path, pattern="{gesture}_{repetition}", label_column="none")
    assert by_name["labels"] == {"fist": 2, "open": 2}


def test_a_label_can_be_left_out(tmp_path):
    write(tmp_path / "a.csv", np.c_[EMG, np.repeat(["fist", "Unmarked", "open", "0"], 100)])
    assert "--ignore_labels=Unmarked" in str(emgjax.inspect(tmp_path)["notes"])
    summary = emgjax.inspect(tmp_path, ignore_labels="unmarked,0,typo")
    assert summary["labels"] == {"fist": 1, "open": 1} and "names typo" in str(summary["notes"])
