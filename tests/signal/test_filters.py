import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgjax import InputError
from emgjax.signal import filters
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.resampling import resampled_length


def resample(x, from_hz, to_hz, zero_phase):
    return Preprocessing(resample_hz=to_hz, zero_phase=zero_phase).apply(x, from_hz)


def tone(hz, rate_hz=1000.0, seconds=4):
    return np.sin(2 * np.pi * hz * np.arange(int(seconds * rate_hz)) / rate_hz)[:, None]


def amplitude(x):
    return np.sqrt(2 * np.mean(x[len(x) // 2 : 3 * len(x) // 4] ** 2))


@pytest.mark.parametrize(
    ("hz", "gain"), [(2, 0), (20, 0.5**0.5), (70, 1), (200, 0.5**0.5), (450, 0)]
)
@pytest.mark.parametrize("zero_phase", [False, True])
def test_band_pass_has_butterworths_gain(hz, gain, zero_phase):
    band = filters.butterworth(20.0, 200.0, 4, 1000.0)
    expected = gain**2 if zero_phase else gain
    assert amplitude(filters.apply(band, tone(hz), zero_phase)) == pytest.approx(expected, abs=0.01)


def test_comb_removes_harmonics_below_nyquist_and_nothing_between():
    comb = filters.notch_comb(50.0, 20, 1000.0)
    assert len(comb) == 9
    assert all(amplitude(filters.apply(comb, tone(hz))) < 0.01 for hz in (50, 150, 450))
    assert amplitude(filters.apply(comb, tone(75))) > 0.98


def test_zero_phase_does_not_delay_and_takes_short_signals():
    low = filters.butterworth(0.0, 50.0, 2, 1000.0)
    np.testing.assert_allclose(
        filters.apply(low, tone(5), True)[500:-500], tone(5)[500:-500], atol=1e-3
    )
    np.testing.assert_allclose(filters.apply(low, np.ones((3, 1)), True), 1)


def test_an_offset_does_not_ring():
    high = filters.butterworth(20.0, 0.0, 4, 1000.0)
    assert np.abs(filters.apply(high, np.full((100, 2), 30000.0))).max() < 1e-6


@pytest.mark.parametrize("samples", [64, 129, 1000])
def test_a_grid_is_filtered_like_its_channels_one_by_one(samples):
    band = filters.notch_comb(50, 8, 2048), filters.butterworth(10, 500, 8, 2048)
    x = 100 + np.random.default_rng(0).normal(size=(samples, 64)).astype(np.float32)
    each = np.hstack([filters.apply(np.concatenate(band), one[:, None]) for one in x.T])
    np.testing.assert_allclose(filters.apply(np.concatenate(band), x), each, atol=1e-8)


def test_impossible_filters_are_refused():
    with pytest.raises(InputError, match="below 100 Hz"):
        filters.butterworth(20.0, 450.0, 4, 200.0)
    with pytest.raises(InputError, match="empty"):
        filters.butterworth(80.0, 20.0, 4, 200.0)


@pytest.mark.parametrize("zero_phase", [False, True])
def test_resampling_keeps_the_band_and_does_not_alias(zero_phase):
    assert amplitude(resample(tone(30), 1000.0, 200.0, zero_phase)) == pytest.approx(1, abs=0.01)
    assert amplitude(resample(tone(170), 1000.0, 200.0, zero_phase)) < 0.01


@given(st.integers(2, 300), st.sampled_from([100.0, 244.0, 2048.0, 3000.0]), st.booleans())
def test_resampled_length_is_known_in_advance(samples, to_hz, zero_phase):
    resampled = resample(np.ones((samples, 2)), 2000.0, to_hz, zero_phase)
    assert len(resampled) == resampled_length(samples, 2000.0, to_hz)


@given(st.integers(1, 30), st.integers(1, 40))
def test_moving_averages_match_a_loop(samples, span):
    x = np.random.default_rng(0).normal(size=(samples, 2))
    spans = [x[max(0, t + 1 - span) : t + 1] for t in range(samples)]
    mean, rms = Preprocessing(moving_mean_ms=span), Preprocessing(moving_rms_ms=span)
    np.testing.assert_allclose(mean.apply(x, 1000.0), [s.mean(0) for s in spans])
    np.testing.assert_allclose(rms.apply(x, 1000.0), [np.sqrt((s**2).mean(0)) for s in spans])


@pytest.mark.parametrize("zero_phase", [False, True])
def test_the_chain_looks_ahead_exactly_when_it_says_so(zero_phase):
    chain = Preprocessing(
        notch_hz=50.0,
        highpass_hz=20.0,
        rectify=True,
        envelope_hz=5.0,
        moving_rms_ms=10.0,
        moving_mean_ms=10.0,
        resample_hz=250.0,
        zero_phase=zero_phase,
    )
    x = np.random.default_rng(0).normal(size=(800, 3))
    changed = np.concatenate([x[:400], 10 * x[400:]])
    same_past = np.array_equal(chain.apply(x, 1000.0)[:100], chain.apply(changed, 1000.0)[:100])
    assert same_past != chain.looks_ahead
