import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from emgjax._base.hashing import normal_noise
from emgjax.data.examples import Batch, Layout
from emgjax.nn.augment import augmentations
from emgjax.nn.augment.amplitude import cubic_spline
from helpers import random_batch

LAYOUT = Layout(0, 10, 3, 100.0, rings=(tuple(range(8)),))
SPECTRAL = {"freq_mask", "freq_mix", "dominant_shuffle", "phase", "staug"}
KEY = jax.random.key(0)


def applied(name, batch, key=KEY, share=1.0):
    chosen = augmentations.section([name])
    layout = dataclasses.replace(LAYOUT, samples=batch.x.shape[1] if name in SPECTRAL else 0)
    return jax.jit(lambda key, batch: augmentations.apply(key, batch, layout, chosen, share))(
        key, batch
    )


def ramps(copies=50, length=40, width=60):
    mask = np.tile(np.arange(width) < length, (copies, 1))
    x = np.tile((np.arange(width) + 1.0)[:, None], (copies, 1, 10)) * mask[..., None]
    return Batch(jnp.asarray(x), jnp.asarray(mask), jnp.zeros((copies, 3)))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", augmentations.AUGMENTATIONS)
def test_each_example_and_each_run_has_its_own_randomness(name):
    batch = jax.tree.map(
        lambda a: jnp.tile(a, (16,) + (1,) * (a.ndim - 1)), random_batch((40,) * 4, 40, 10)
    )
    keys = jax.random.split(KEY, 2)
    runs = jax.vmap(lambda key: applied(name, batch, key))(keys)
    assert len(np.unique(runs.x[0, ::4], axis=0)) > 2
    assert not np.allclose(runs.x[0], runs.x[1])
    np.testing.assert_allclose(runs.x[1], applied(name, batch, keys[1]).x, atol=1e-4)
    np.testing.assert_allclose(runs.target.sum(-1), 1, atol=1e-6)


@pytest.mark.parametrize("name", sorted(augmentations.AUGMENTATIONS.keys() - SPECTRAL))
def test_padding_stays_zero_and_changes_nothing(name):
    padded = random_batch((30, 17, 1), 64, 10)
    long = applied(name, padded).x
    short = applied(name, Batch(padded.x[:, :30], padded.mask[:, :30], padded.target)).x
    np.testing.assert_allclose(long[:, :30], short, atol=1e-4)
    assert not long[~padded.mask].any()


def test_only_a_share_is_augmented():
    batch = ramps(copies=400)
    changed = (applied("scaling", batch, share=0.25).x != batch.x).any((1, 2))
    assert changed.mean() == pytest.approx(0.25, abs=0.06)


def test_noise_is_normal_and_spans_the_signal_to_noise_ratios():
    assert stats.kstest(normal_noise(KEY, (8, 500, 10)).ravel(), "norm").pvalue > 0.01
    batch = ramps(copies=200)
    noise = applied("noise", batch).x - batch.x
    snr_db = 10 * np.log10((batch.x**2).sum((1, 2)) / (noise**2).sum((1, 2)))
    assert (snr_db.min(), snr_db.max()) == pytest.approx((25, 44), abs=1)


@pytest.mark.parametrize("knots", [3, 6])
def test_splines_match_scipy(knots):
    values = np.random.default_rng(0).normal(size=(1, knots, 2)).astype("f4")
    expected = CubicSpline(np.linspace(0, 39, knots), values[0])(np.arange(40))
    curve = cubic_spline(jnp.asarray(values), ramps(copies=1).mask)
    np.testing.assert_allclose(curve[0, :40], expected, atol=1e-4)


@pytest.mark.parametrize("name", ["scaling", "magnitude_warp"])
def test_gains_have_the_stated_spread(name):
    gains = applied(name, ramps(copies=200)).x[:, 0]
    assert (gains.mean(), gains.std()) == pytest.approx((1, 0.2), abs=0.02)


def test_time_warp_runs_forwards_from_first_sample_to_last():
    warped = np.array(applied("time_warp", ramps()).x[:, :40])
    assert (np.diff(warped, axis=1) > 0).all() and warped[:, 20].std() > 0.5
    np.testing.assert_allclose(warped[:, 0], 1, atol=1e-3)
    np.testing.assert_allclose(warped[:, -1], 40, atol=1e-3)


def test_permutation_moves_four_whole_pieces():
    pieces = np.array(applied("permutation", ramps()).x[:, :40, 0]).reshape(-1, 4, 10)
    assert (np.diff(pieces, axis=2) == 1).all()
    assert (np.sort(pieces[:, :, 0], axis=1) == [1, 11, 21, 31]).all()


def test_rotation_turns_the_ring_and_leaves_other_electrodes():
    batch = ramps()._replace(x=jnp.tile(jnp.arange(10.0), (50, 60, 1)))
    orders = {tuple(row.tolist()) for row in applied("rotation", batch).x[:, 0]}
    assert orders == {(*np.roll(range(8), shift), 8, 9) for shift in range(-2, 3)}


def spectra(name):
    batch = random_batch((40,) * 60, 40, 10)
    return (np.fft.rfft(x, axis=1) for x in (batch.x, applied(name, batch).x))


def test_freq_mask_zeroes_some_bins_and_keeps_the_rest():
    before, after = spectra("freq_mask")
    zeroed = np.abs(after) < 1e-4
    assert zeroed.mean() == pytest.approx(0.2, abs=0.04)
    np.testing.assert_allclose(after[~zeroed], before[~zeroed], atol=1e-4)


def test_freq_mix_borrows_from_one_other_example_of_the_class():
    before, after = spectra("freq_mix")
    for example, mixed in enumerate(after):
        donors = set(np.abs(before - mixed).sum(2).argmin(0)) - {example}
        assert len(donors) <= 1 and all(donor % 3 == example % 3 for donor in donors)
    assert (np.abs(after - before) > 1e-3).mean() == pytest.approx(0.2, abs=0.04)


def test_dominant_shuffle_moves_only_the_second_to_fifth_strongest_bins():
    before, after = spectra("dominant_shuffle")
    ranks = np.argsort(np.argsort(-np.abs(before), axis=1), axis=1)
    assert set(ranks[np.abs(after - before) > 1e-3]) == {1, 2, 3, 4}


def test_upsample_stretches_half_of_the_example():
    stretched = np.array(applied("upsample", ramps()).x[:, :40])
    np.testing.assert_allclose(np.diff(stretched, axis=1), 0.5, atol=1e-4)
    assert stretched.min() >= 1 and stretched.max() <= 40


def test_rim_interpolates_between_the_sample_and_its_last_output():
    y = np.array(applied("rim", ramps()).x[:, :40, 0])
    x = np.arange(2, 41)
    weights = (x - y[:, 1:]) / (x - y[:, :-1])
    assert stats.kstest(weights.ravel(), "uniform").pvalue > 0.01


def test_mixup_blends_signals_and_labels_alike():
    batch = random_batch((40,) * 6, 40, 10)
    mixed = applied("mixup", batch._replace(x=jnp.tile(batch.target[:, None, :1], (1, 40, 10))))
    np.testing.assert_allclose(mixed.x[:, 0, 0], mixed.target[:, 0], atol=1e-6)
    assert ((mixed.target > 0.01) & (mixed.target < 0.99)).any()


def test_crop_takes_at_most_a_tenth_off_each_end():
    cropped = np.array(applied("crop", ramps(copies=200)).x[:, :40, 0])
    cuts = np.array([cropped[:, 0] - 1, 40 - cropped[:, -1]]) / 39
    np.testing.assert_allclose([cuts.min(1), cuts.max(1)], [[0, 0], [0.1, 0.1]], atol=0.005)
    np.testing.assert_allclose(np.diff(cropped, 2), 0, atol=1e-4)


def test_offset_has_a_common_part_and_one_per_channel():
    offsets = applied("offset", ramps(copies=2000)).x[:, 0] - 1
    np.testing.assert_allclose(np.cov(offsets.T), 0.2**2 * (1 + np.eye(10)), atol=0.01)


@pytest.mark.parametrize("samples", [40, 41])
def test_phase_keeps_the_covariance_of_each_window(samples):
    batch = random_batch((samples,) * 2, samples, 10)
    turned = applied("phase", batch).x
    assert not np.allclose(turned, batch.x, atol=0.5)
    np.testing.assert_allclose(turned.mT @ turned, batch.x.mT @ batch.x, atol=1e-3)


def test_without_declared_rings_each_view_turns_on_its_own():
    batch = Batch(jnp.tile(jnp.arange(8.0), (40, 2, 1)), jnp.ones((40, 2), bool), jnp.ones((40, 1)))
    layout, chosen = Layout(2, 8, 1, 200.0, views=2), augmentations.section(["rotation"])
    x = augmentations.apply(jax.random.key(0), batch, layout, chosen).x
    np.testing.assert_array_equal(x[..., 4:], x[..., :4] + 4)
    assert set(x[:, 0, 0].tolist()) == {0, 1, 2, 3}
