import numpy as np
import pytest

import emgjax
from helpers import GESTURES, emg_of, write_recordings

FILTERS = {
    "preprocess.notch_hz": 50.0,
    "preprocess.moving_rms_ms": 20.0,
    "preprocess.resample_hz": 100.0,
}


@pytest.fixture(scope="package")
def workdir(tmp_path_factory):
    """A small network on three gestures, behind every kind of causal filter."""
    root = tmp_path_factory.mktemp("inference")
    source = write_recordings(root / "raw", repetitions=3)
    changes = {**FILTERS, "classifier.steps_per_epoch": 30, "calibration.steps_per_epoch": 40}
    emgjax.train(emgjax.load_config("supervised:own:smoke", changes), root / "run", source=source)
    return root / "run"


@pytest.fixture(scope="package")
def recording(tmp_path_factory):
    """A second of each gesture in turn: its file, and its samples."""
    emg = np.concatenate([emg_of(name, seed=99) for name in GESTURES]).round(4)
    path = tmp_path_factory.mktemp("recording") / "new.csv"
    np.savetxt(path, emg, "%.4f", ",", header="emg1,emg2,emg3", comments="")
    return path, emg
