import jax
import numpy as np
import pytest

import emgjax
from emgjax.data.loader import Loader, TrialContext
from emgjax.data.records.dataset import Dataset
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.scaling import Scaler

UNSCALED = Scaler(np.zeros(8), np.ones(8))


@pytest.fixture(scope="module")
def dataset():
    return Dataset(emgjax.prepare("simulated", options={"subjects": 1, "sessions": 1}))


def load(loader, trials, larger):
    size = loader.size([trials, larger], 40.0)
    return jax.device_put(loader.load([(trial, UNSCALED) for trial in trials], 40.0, size))


def test_windows_start_at_the_onset_and_never_cross_a_trial(dataset):
    trials = dataset.trials[::7]
    examples = load(Loader(dataset, Preprocessing(), range(1, 6), 200.0), trials, dataset.trials)
    expected = [
        (dataset.emg(trial)[start : start + 40], trial.gesture - 1)
        for trial in trials
        for start in range(trial.onset, trial.samples - 39, 8)
    ]
    assert examples.count == len(expected) < len(examples.start)
    batch = examples.map(lambda batch: batch)
    np.testing.assert_array_equal(batch.x[: examples.count], [x for x, _ in expected])
    labels = [label for _, label in expected]
    np.testing.assert_array_equal(batch.target[: examples.count].argmax(1), labels)
    np.testing.assert_array_equal(examples.class_counts, np.bincount(labels))


def test_whole_trials_are_padded_with_zeros_after_resampling(dataset):
    loader = Loader(dataset, Preprocessing(resample_hz=70.0), range(1, 6), 0.0)
    trials = dataset.trials[:4]
    batch = load(loader, trials, dataset.trials).take(np.arange(4))
    for x, mask, trial in zip(batch.x, batch.mask, trials, strict=True):
        assert abs(mask.sum() - (trial.samples - trial.onset) * 70 / 200) <= 1
        np.testing.assert_array_equal(x[mask], loader.emg(TrialContext(trial)))
        assert not x[~mask].any()
