import numpy as np
import pytest

from emgjax.signal.scaling import fit_scaler


@pytest.mark.parametrize("unit", [1.0, 4e-5])
def test_standard_scaling_pools_recordings_of_unequal_length(unit):
    random = np.random.default_rng(0)
    parts = [unit * random.normal(mean, [1, 5], size=(n, 2)) for mean, n in ((0, 50), (3, 200))]
    scaled = fit_scaler(parts, "standard").apply(np.concatenate(parts))
    np.testing.assert_allclose([scaled.mean(0), scaled.std(0)], [[0, 0], [1, 1]], atol=1e-5)


def test_shared_scaling_keeps_the_channels_proportions():
    x = np.random.default_rng(0).normal(0, [1, 5], size=(500, 2))
    scaled = fit_scaler([x], "shared").apply(x)
    assert np.mean(scaled**2) == pytest.approx(1, abs=1e-5)
    assert scaled[:, 1].std() / scaled[:, 0].std() == pytest.approx(x[:, 1].std() / x[:, 0].std())


def test_a_flat_channel_that_comes_alive_stays_in_range():
    x = np.random.default_rng(0).normal(0, 4e-5, size=(500, 3))
    flat = x * [1, 1, 0] + [0, 0, 1e-5]
    scaler = fit_scaler([flat], "standard")
    np.testing.assert_allclose(scaler.apply(flat)[:, 2], 0, atol=1e-6)
    assert 0.8 < scaler.apply(x)[:, 2].std() < 1.2
    assert not fit_scaler([0 * x], "standard").apply(0 * x).any()
