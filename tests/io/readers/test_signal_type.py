import numpy as np
import pytest
from scipy import ndimage, signal

from emgjax.io.readers import read_recording, signal_type


def trials(rate_hz):
    """Raw EMG of three gestures, each twice for two seconds, and a source of noise."""
    random = np.random.default_rng(0)
    band = signal.butter(2, (20, min(0.45 * rate_hz, 250)), "bandpass", fs=rate_hz, output="sos")
    gains = np.tile([[0.1, 0.1], [1, 0.3], [0.2, 0.8]], (2, 1))
    noise = signal.sosfilt(band, random.normal(size=(6, 2 * rate_hz, 2)), axis=1)
    return gains[:, None] * noise / noise.std(), gains[:, None], random


def smoothed(x, rate_hz):
    return ndimage.gaussian_filter1d(np.abs(x), 0.03 * rate_hz, axis=1)


def drift(x, random):
    return 50 + np.cumsum(random.normal(0.02, 0.02, x.shape).reshape(-1, 2), 0).reshape(x.shape)


KINDS = {
    "around zero": (False, lambda x, gains, random, hz: x),
    "of an Arduino": (False, lambda x, gains, random, hz: (512 + 80 * x).round()),
    "drifting": (False, lambda x, gains, random, hz: x + drift(x, random)),
    "smoothed": (True, lambda x, gains, random, hz: smoothed(x, hz)),
    "rectified": (True, lambda x, gains, random, hz: np.abs(x)),
    "noisy counts": (
        True,
        lambda x, gains, random, hz: (300 + 400 * gains + random.normal(0, 9, x.shape)).round(),
    ),
    "standardised": (True, lambda x, gains, random, hz: (smoothed(x, hz) - 0.3) / 0.3),
}


def judged(signals, rate_hz):
    return signal_type.judge([signal_type.measure(x, rate_hz) for x in signals], rate_hz)


@pytest.mark.parametrize("rate_hz", [100, 200, 1000])
@pytest.mark.parametrize("kind", KINDS)
def test_the_signal_says_whether_it_is_an_envelope(kind, rate_hz):
    is_envelope, make = KINDS[kind]
    found = judged(make(*trials(rate_hz), rate_hz), rate_hz)
    assert (found.envelope, found.hum_hz, found.dissenting) == (is_envelope, 0, ())


@pytest.mark.parametrize(
    ("rate_hz", "mains_hz", "harmonics"), [(200, 50, 1), (250, 60, 1), (1000, 50, 3), (2000, 60, 5)]
)
def test_hum_is_found_with_its_harmonics(rate_hz, mains_hz, harmonics):
    x = trials(rate_hz)[0]
    phase = 2 * np.pi * 1.003 * mains_hz * np.arange(x.shape[1]) / rate_hz
    x[..., 1] += 0.2 * sum(np.sin(n * phase) for n in {1, harmonics})
    found = judged(x, rate_hz)
    assert (found.envelope, found.hum_hz, found.harmonics) == (False, mains_hz, harmonics)


def test_an_envelope_may_hum():
    _, gains, random = trials(1000)
    hum = 15 * np.sin(2 * np.pi * 50 * np.arange(2000) / 1000)[:, None]
    found = judged(500 * gains + hum + random.normal(0, 2, (6, 2000, 2)), 1000)
    assert (found.envelope, found.hum_hz) == (True, 50)


def test_a_channel_of_the_other_kind_is_named():
    x = trials(500)[0]
    found = judged(np.concatenate([x, smoothed(x, 500)[..., :1]], axis=2), 500)
    assert not found.envelope and found.describe("abc").endswith("envelopes: c.")


@pytest.mark.parametrize(
    ("name", "rate_hz", "envelope", "hum_hz"),
    [
        ("ninapro_db1/S1_A1_E1.mat", 100, True, 0),
        ("ninapro_db5/S1_E1_A1.mat", 200, False, 0),
        ("exports/openbci/OpenBCI_GUI-v6-first-8s.txt", 250, False, 60),
    ],
)
def test_real_signals(recordings, name, rate_hz, envelope, hum_hz):
    found = judged([read_recording(recordings(name)).emg], rate_hz)
    assert (found.envelope, found.hum_hz) == (envelope, hum_hz)
