"""Where rest is a class, a filter must not know where a trial begins and ends."""

import numpy as np
import pytest

import emgjax
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared
from emgjax.signal.scaling import Scaler
from helpers import assert_same, ninapro_variables, results_of, write_mat

ENVELOPE = {"task.rest": True, "task.window_ms": 0.0, "preprocess.rectify": True}
ENVELOPE |= {"preprocess.envelope_hz": 5.0}


@pytest.mark.parametrize("resample_hz", [0.0, 50.0])
@pytest.mark.parametrize("zero_phase", [False, True])
def test_tested_trials_are_pieces_of_the_filtered_recording(tmp_path, zero_phase, resample_hz):
    files = {exercise: ninapro_variables(seed=exercise) for exercise in (1, 2)}
    for exercise, variables in files.items():
        variables["emg"] = variables["emg"].astype("f4")
        write_mat(tmp_path / f"S1_A1_E{exercise}.mat", variables)
    chain = {"preprocess.zero_phase": zero_phase, "preprocess.resample_hz": resample_hz}
    config = emgjax.load_config("lda:db1_windows", ENVELOPE | chain)
    loader = make_plan(config, prepared(config, tmp_path, None)).loader
    # The second file's first trial has no neighbour before it, whatever the first file ends on.
    trials = [t for t in loader.dataset.by_id.values() if 30 <= t.record < 50]
    trials.sort(key=lambda trial: (trial.record, trial.gesture))
    size, unscaled = loader.size([trials], 40.0), Scaler(np.zeros(10), np.ones(10))
    ours = loader.load([(t, unscaled) for t in trials], 40.0, size, testing=True).signal
    whole = loader.preprocessing.apply(files[2]["emg"][:1200], 100.0)
    # How the resampler pads a file's first samples depends on how much of it is given.
    part = slice(10 if resample_hz else 0, sum(map(loader.length, trials)))
    np.testing.assert_allclose(ours[part], whole[part], atol=0.03 if resample_hz else 1e-3)


def test_a_tested_neighbour_changes_no_weight(tmp_path):
    for name, gain in {"plain": 1, "changed": 9}.items():
        variables = ninapro_variables()
        tested = np.isin(np.arange(len(variables["emg"])) // 40 % 10 + 1, (2, 5, 7))
        variables["emg"][tested] *= gain
        source = write_mat(tmp_path / f"{name}-raw/S1_A1_E1.mat", variables)
        settings = ENVELOPE | {"preprocess.zero_phase": True, "preprocess.scaling": "standard"}
        emgjax.train(
            emgjax.load_config("lda:db1_windows", settings), tmp_path / name, source=source
        )
    assert_same(results_of(tmp_path / "changed"), results_of(tmp_path / "plain"))
