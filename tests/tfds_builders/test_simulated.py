import numpy as np
import pytest
import tensorflow_datasets as tfds
from scipy import signal

import emgjax
from emgjax.data.records.dataset import Dataset


def simulate(**options):
    options = {"subjects": 1, "gestures": 2, "repetitions": 2, **options}
    return Dataset(emgjax.prepare("simulated", options=options))


@pytest.mark.parametrize(("channels", "rate_hz"), [(1, 50.0), (64, 2048.0)])
def test_any_channel_count_and_rate(channels, rate_hz):
    dataset = simulate(channels=channels, rate_hz=rate_hz)
    record = tfds.builder_from_directory(dataset.path).as_data_source(split="trials")[0]
    emg, onset = record["emg"], record["onset"]
    assert emg.shape[1] == channels and record["imu"].shape == (len(emg), 3)
    assert emg[onset:].std() > 2 * emg[:onset].std()


def test_the_spectrum_is_band_limited_with_mains():
    dataset = simulate(rate_hz=4000.0, mains_hz=60.0)
    trial = dataset.trials[0]
    emg = dataset.emg(trial)
    hz, rest = signal.periodogram(emg[: trial.onset], 4000, axis=0)
    assert hz[rest.sum(1).argmax()] == pytest.approx(60, abs=2)
    hz, active = signal.periodogram(emg[trial.onset :], 4000, axis=0)
    assert active[(hz > 50) & (hz < 300)].mean() > 30 * active[hz > 1500].mean()


def test_the_ring_turns_between_sessions():
    dataset = simulate(channels=16, shift_degrees=45.0)
    first, second = (
        dataset.emg(next(t for t in dataset.trials if t.session == session)).std(0)
        for session in (1, 2)
    )
    assert abs(max(range(-7, 9), key=lambda shift: np.roll(first, shift) @ second)) == 2


def test_more_subjects_leave_the_first_unchanged():
    one, two = simulate(), simulate(subjects=2)
    np.testing.assert_array_equal(one.emg(one.trials[0]), two.emg(two.trials[0]))


def test_neighbours_on_a_grid_hear_the_same_muscles():
    dataset = simulate(channels=128, grids=2, grid_rows=8, mains_hz=0.0)
    first, second = map(np.array, dataset.setup.grids)
    assert first.shape == (8, 8) and second[1, 0] == 72 and not dataset.setup.rings
    likeness = np.corrcoef(dataset.emg(dataset.trials[0]).T)
    assert likeness[first[:-1], first[1:]].mean() > 0.8 > 0.2 > likeness[first, second].mean()
    with pytest.raises(emgjax.InputError, match="do not fill"):
        simulate(channels=10, grid_rows=4)
