import numpy as np
import pytest

import emgjax
from emgjax.data.host_windows import window_blocks
from emgjax.model.adaptation import geometry, segments
from emgjax.model.adaptation.prior import Prior


def test_the_posterior_is_that_of_a_dense_gaussian_process():
    random, change = np.random.default_rng(0), np.array([0.5, 2.0])
    kernel, axes = np.cov(random.normal(size=(4, 9))), random.normal(size=(2, 2))
    means, labels = random.normal(size=(4, 2)), np.array([0, 0, 2, 3])
    trials = means[labels] + 0.01 * random.normal(size=(4, 2))
    prior = Prior(means, axes, np.linalg.inv(axes), change, kernel, np.eye(2), np.eye(2))
    errors = (trials - means[labels]) @ axes
    expected = [
        c
        * kernel[:, labels]
        @ np.linalg.solve(c * kernel[np.ix_(labels, labels)] + np.eye(4) / 2, e)
        for c, e in zip(change, errors.T, strict=True)
    ]
    found, _ = prior.posterior(trials, np.eye(4)[labels])
    np.testing.assert_allclose((found - means) @ axes, np.transpose(expected), atol=1e-9)


def test_a_day_that_is_far_off_is_believed():
    random = np.random.default_rng(0)
    prior = Prior(np.zeros((3, 20)), *[np.eye(20)] * 2, np.full(20, 0.5), *[np.eye(3)] * 3)
    trials = 8 * random.normal(size=(3, 20))
    np.testing.assert_allclose(prior.posterior(trials, np.eye(3))[0], trials, rtol=0.05)


def test_segments_end_where_the_signal_changes():
    random, lengths = np.random.default_rng(0), [30, 55, 24, 80]
    x = np.eye(4).repeat(lengths, 0) + 0.1 * random.normal(size=(sum(lengths), 4))
    assert segments._change_points(x, 4.0, 22, 150) == [0, *np.cumsum(lengths)]


def test_blocks_have_every_window_of_the_joined_signal_once():
    signal = np.arange(14_001.0)[:, None]
    found = list(window_blocks(np.split(signal, [5, 9000, 9001]), 40, 3))
    assert len(found) == 3
    expected = np.lib.stride_tricks.sliding_window_view(signal[:, 0], 40)[::3]
    np.testing.assert_array_equal(np.concatenate(found)[..., 0], expected)


@pytest.mark.parametrize(
    ("text", "electrodes", "count", "one"),
    [
        ("none", 3, 1, [0, 1, 2]),
        ("ring", 4, 8, [3, 2, 1, 0]),
        ("ring:1-3/4,6,5", 7, 6, [1, 2, 0, 5, 3, 4, 6]),
        ("grid:3x3", 9, 25, [3, 4, 5, 6, 7, 8, 6, 7, 8]),
        ("grid:8x1", 8, 8, [3, 4, 5, 6, 7, 0, 1, 2]),
    ],
)
def test_a_declared_geometry(text, electrodes, count, one):
    orders = geometry.parse(text, electrodes).orders.tolist()
    assert len(orders) == count and orders[0] == list(range(electrodes)) and one in orders


@pytest.mark.parametrize(
    "text", ["band", "ring:1-9", "ring:1-4/4-8", "ring:1,2", "grid:3x3", "grid:0x4"]
)
def test_a_wrong_geometry_is_refused(text):
    with pytest.raises(emgjax.InputError, match=f"--geometry={text}"):
        geometry.parse(text, 8)


def test_people_are_aligned_to_the_majority():
    random, ways = np.random.default_rng(0), geometry.parse("ring", 8)
    worn = [0, 5, 0, 11, 0]
    usual = random.normal(size=(6, 8))
    patterns = np.array([usual[:, np.argsort(ways.orders[n])] for n in worn])
    patterns += 0.3 * random.normal(size=patterns.shape)
    patterns[1, 2] = np.nan
    assert geometry.align(patterns, ways).tolist() == worn
