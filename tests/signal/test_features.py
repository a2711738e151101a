import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt
from scipy import linalg, signal, stats

from emgjax import InputError
from emgjax.signal import features
from emgjax.signal.features import covariance
from helpers import random_batch


def autoregression(x):
    r = np.array([(x[lag:] * x[: len(x) - lag]).sum(0) for lag in range(5)])
    return np.transpose([linalg.solve_toeplitz(one[:4], one[1:]) for one in r.T])


def model_cepstrum(x):
    """Of the model's spectrum, by FFT instead of the recursion."""
    response = np.fft.rfft(np.vstack([np.ones(x.shape[1]), -autoregression(x)]), 4096, axis=0)
    return np.fft.irfft(-np.log(np.abs(response) ** 2), axis=0)


def peak_share(x):
    cycles, power = signal.periodogram(x, detrend=False, axis=0)
    return (power * (np.abs(cycles[:, None] - cycles[power.argmax(0)]) <= 0.02)).sum(0) / power.sum(
        0
    )


def mean_frequency(x):
    cycles, power = signal.periodogram(x, detrend=False, axis=0)
    return cycles @ power / power.sum(0)


def band(x, path):
    for step in path:
        x = pywt.dwt(x, "db4", axis=0)["ad".index(step)]
    return np.abs(x).mean(0)


def power_descriptors(x):
    def of(x):
        m0, m2, m4 = (np.sqrt((np.diff(x, n, 0) ** 2).mean(0)) ** 0.1 / 0.1 for n in range(3))
        lengths = [np.abs(np.diff(x, n, 0)).sum(0) for n in (1, 2)]
        sparseness = m0 / np.sqrt(np.abs((m0 - m2) * (m0 - m4)))
        values = [m0, m0 - m2, m0 - m4, sparseness, m2 / np.sqrt(m0 * m4), np.divide(*lengths)]
        return np.log(np.abs(values))

    x = x / (1e-3 * np.abs(x).mean())
    a, b = of(x), of(np.log(x**2 + 1))
    return -2 * a * b / (a**2 + b**2)


def log_covariance(x):
    moments, eye = x.T @ x / len(x), np.eye(x.shape[1])
    matrix = linalg.logm(moments + 0.01 * np.diag(moments).mean() * eye)
    return (matrix * np.sqrt(2 - eye))[np.triu_indices(len(eye))]


def steps(x):
    return np.diff(x, axis=0)


DEFINITIONS = {
    "cca": lambda x: np.fft.ifft(np.log(np.abs(np.fft.fft(x, axis=0)) ** 2), axis=0).real.mean(0),
    "mav": lambda x: np.abs(x).mean(0),
    "mavs": lambda x: np.abs(x[len(x) // 2 :]).mean(0) - np.abs(x[: len(x) // 2]).mean(0),
    "msq": lambda x: (x**2).mean(0),
    "msr": lambda x: np.sqrt(np.abs(x)).mean(0),
    "rms": lambda x: np.sqrt((x**2).mean(0)),
    "v3": lambda x: (np.abs(x) ** 3).mean(0) ** (1 / 3),
    "ld": lambda x: stats.gmean(np.abs(x) + 1e-3 * np.abs(x).mean()),
    "wl": lambda x: np.abs(steps(x)).sum(0),
    "dabs": lambda x: np.sqrt((steps(x) ** 2).sum(0) / (len(x) - 1)),
    "mfl": lambda x: np.log10(np.linalg.norm(steps(x), axis=0)),
    "zc": lambda x: (x[1:] * x[:-1] < 0).sum(0),
    "ssc": lambda x: ((x[1:-1] - x[:-2]) * (x[1:-1] - x[2:]) >= 0).sum(0),
    "wamp": lambda x: (np.abs(steps(x)) > np.abs(steps(x)).mean() / 2).sum(0),
    "mpr": lambda x: (np.abs(x) > np.abs(x).mean()).mean(0),
    "ls": lambda x: stats.lmoment(x, 2),
    **{f"arc{n}": lambda x, n=n: autoregression(x)[n - 1] for n in range(1, 5)},
    **{f"cc{n}": lambda x, n=n: model_cepstrum(x)[n] for n in range(1, 4)},
    **{f"tdpsd{n}": lambda x, n=n: power_descriptors(x)[n - 1] for n in range(1, 7)},
    "log_covariance": log_covariance,
}
OF_WINDOWS = {
    "mnf": mean_frequency,
    "psr": peak_share,
    **{f"dwtc{n}": lambda x, p=p: band(x, p) for n, p in enumerate("ad", 1)},
    **{f"dwtpc{n}": lambda x, p=p: band(x, p) for n, p in enumerate(("aa", "ad", "dd"), 1)},
}


@jax.jit
def every_feature(x, mask):
    return {name: features.extract([name], x, mask) for name in features.FEATURES}


@pytest.fixture(scope="module")
def computed():
    batch = random_batch((64, 64, 37), 64, 4)
    x = jnp.where(batch.mask[..., None], batch.x + 0.7, 50.0)
    return np.array(x, float), batch.mask, every_feature(x, batch.mask)


def test_features_follow_their_definitions_and_ignore_padding(computed):
    x, mask, values = computed
    for name in features.FEATURES:
        define, rows = (OF_WINDOWS[name], 2) if name in OF_WINDOWS else (DEFINITIONS[name], 3)
        expected = [define(x[row, : int(mask[row].sum())]) for row in range(rows)]
        np.testing.assert_allclose(
            values[name][:rows], expected, rtol=2e-3, atol=1e-3, err_msg=name
        )
        assert values[name].shape[1] == features.count([name], 64, 4)


def test_counts_treat_zeros_and_plateaus_as_defined(computed):
    x, mask, _ = computed
    whole = (x - 0.7).round()
    values = every_feature(jnp.asarray(whole, jnp.float32), mask)
    for name in ("zc", "ssc", "ls"):
        np.testing.assert_allclose(values[name][0], DEFINITIONS[name](whole[0]), rtol=1e-5)


def test_thresholds_follow_the_scale(computed):
    x, mask, values = computed
    for scale, name in itertools.product((1e-5, 1e3), ("wamp", "mpr", "zc", "arc2", "tdpsd5")):
        scaled = every_feature(jnp.asarray(scale * x, jnp.float32), mask)[name]
        np.testing.assert_allclose(scaled, values[name], atol=1e-3, err_msg=name)


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_constant_signals_stay_finite(computed, value):
    values = every_feature(jnp.full(computed[0].shape, value, jnp.float32), computed[1])
    assert [name for name, one in values.items() if not np.isfinite(one).all()] == []


def test_groups_expand_and_mistakes_are_refused():
    assert features.expand(["hudgins", "mav", "rms"]) == ("mav", "zc", "ssc", "wl", "rms")
    assert len(features.expand(["table6"])) == 27
    with pytest.raises(InputError, match="Did you mean 'hudgins'"):
        features.expand(["hudgin"])
    with pytest.raises(InputError, match="mnf needs windows"):
        features.count(["mnf"], 0, 4)


def test_a_large_batch_takes_loops_and_equals_its_windows_alone():
    random = np.random.default_rng(0)
    x = jnp.array(random.standard_normal((1013, 400, 12), np.float32))
    mask = jnp.array(np.arange(400)[None] < random.integers(300, 401, (1013, 1)))
    hudgins = jax.jit(lambda x, mask: features.extract(["hudgins"], x, mask))
    assert "while" in hudgins.lower(x, mask).as_text()
    assert "while" not in hudgins.lower(x[::4], mask[::4]).as_text()
    extract = jax.jit(lambda x, mask: features.extract(["hudgins", "ls4"], x, mask))
    np.testing.assert_allclose(extract(x, mask)[::4], extract(x[::4], mask[::4]), rtol=1e-4)


def test_the_exponential_of_a_logarithm_gives_fractional_powers():
    x = np.random.default_rng(0).normal(size=(40, 6)) * np.geomspace(0.1, 5, 6)
    moments = x.T @ x / 40
    logarithm = covariance.log_moments(jnp.array(moments, jnp.float32), 1e-5)
    for power in (0.25, -0.25):
        expected = linalg.fractional_matrix_power(moments, power)
        ours = covariance.exponential(power * logarithm)
        np.testing.assert_allclose(ours, expected, rtol=0.02, atol=0.01)
