import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax.data.continuous import Continuous
from emgjax.data.records.dataset import Dataset
from emgjax.methods import METHODS
from helpers import ninapro_variables, write_mat


def records(tmp_path, *labels, **options):
    """Of a file with 100 samples of each label: gesture, rest, length, and whether it follows."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100 * len(labels), 2)))
    table.add_prefix("emg").assign(label=np.repeat(labels, 100)).to_csv(
        tmp_path / "a.csv", index=False
    )
    path = emgjax.prepare("own_continuous", source=tmp_path, options={"rate_hz": 200, **options})
    dataset = Continuous(Dataset(path))
    return [
        (dataset.setup.gestures[t.gesture], t.onset, t.samples, dataset.follows(t.record))
        for t in dataset.by_record
    ]


def test_a_record_is_a_movement_and_all_rest_before_it(tmp_path, capsys):
    assert records(
        tmp_path, "rest", "", "fist", "open", "rest", "oops", "rest", "fist", ignore_labels="oops"
    ) == [
        *(("fist", 200, 300, False), ("open", 0, 100, True), ("rest", 0, 100, True)),
        ("fist", 100, 200, False),
    ]
    assert "0.5 s have no label" in capsys.readouterr().err


def test_any_label_can_be_named_as_rest(tmp_path):
    found = records(tmp_path, 7, 0, 7, 1, rest="7", label_column="label")
    assert found == [("0", 100, 200, False), ("1", 100, 200, True)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"task.window_ms": 0.0}, "scored as a stream"),
        ({"preprocess.zero_phase": True, "preprocess.highpass_hz": 5.0}, "scored as a stream"),
        ({"task.dataset": "simulated"}, "do not join"),
    ],
)
def test_what_cannot_stream_is_refused(tmp_path, changes, message):
    source = write_mat(tmp_path / "raw/S1_A1_E1.mat", ninapro_variables()).parent
    config = emgjax.load_config("lda:db1_continuous", changes)
    with pytest.raises(emgjax.InputError, match=message):
        emgjax.dry_run(config, source=None if "task.dataset" in changes else source)


@pytest.mark.parametrize("method", METHODS.built_in)
def test_every_method_is_causal_on_a_continuous_task(method):
    config = emgjax.load_config(f"{method}:db5_continuous")
    assert config.task.window_ms and not config.preprocess.zero_phase


@pytest.mark.exhaustive
def test_the_steady_decoder_beats_voting_on_a_real_recording(recordings, tmp_path, optimised):
    config = emgjax.load_config(
        "recommended:db5_continuous", {"subjects": (1,), "continuous.fit_decoder": False}
    )
    emgjax.train(config, tmp_path, source=recordings("ninapro_db5"))
    rows = pd.read_csv(tmp_path / "commands.csv")
    (steady,) = rows.query("caution == 1").itertuples()
    assert steady.right > 0.8 and steady.clean > 0.9 and steady.false_per_min <= 1
    assert not len(
        rows.query(f"decoder == 'votes' and clean > 0.9 and right > {steady.right - 0.1}")
    )
