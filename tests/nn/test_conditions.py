import jax
import jax.numpy as jnp
import numpy as np
import pytest
from ml_collections import ConfigDict
from scipy.spatial.distance import cdist
from scipy.special import expit

import emgjax
from emgjax.methods.sasg_da.semantics import condition_block
from emgjax.nn.diffusion.conditions import Gaussian, potential, rarity, sparse_conditions

KEY = jax.random.key(0)
POINTS = jnp.float32(5 + np.random.default_rng(0).normal(size=(200, 8)) * np.linspace(1, 3, 8))
ALL = jnp.ones(200, bool)
SETTINGS = {"block": 128, "oversampling": 5, "k": 50, "radius": 3.0, "rate": 0.5}
SETTINGS |= {"iterations": 20, "min_confidence": 0.15, "reach": 0.0}


def sass(real=ALL, confidence=lambda points: jnp.ones(len(points)), **changes):
    gaussian, settings = Gaussian.fit(POINTS, real), ConfigDict(SETTINGS | changes)
    return jax.jit(lambda: sparse_conditions(KEY, gaussian, POINTS, real, confidence, settings))()


def test_gmss_draws_from_the_members_gaussian():
    drawn = Gaussian.fit(POINTS, jnp.arange(200) < 50).sample(KEY, 50_000)
    np.testing.assert_allclose(drawn.mean(0), POINTS[:50].mean(0), atol=0.05)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(POINTS[:50].T), atol=0.15)


def test_a_singular_covariance_keeps_samples_in_the_members_plane():
    drawn = Gaussian.fit(POINTS, jnp.arange(200) < 3).sample(KEY, 100)
    spreads = np.linalg.svd(np.vstack([drawn, POINTS[:3]]) - POINTS[:1], compute_uv=False)
    assert spreads[1] > 1 and spreads[2] < 0.01 * spreads[0]


def test_rarity_by_hand():
    references, real = jnp.array([[0.0], [1.0], [4.0], [9.0]]), jnp.array([True, True, True, False])
    candidates = jnp.array([[0.5], [3.0], [8.5]])
    np.testing.assert_allclose(rarity(candidates, references, real, k=1), [1, 3, 0])
    np.testing.assert_allclose(rarity(candidates, references, real, k=50), [3, 3, 0])


def test_the_potential_is_equation_12():
    candidates, references = POINTS[:20] - 5, POINTS[20:] - 5
    to_references = expit(3 - cdist(candidates, references[:90])).sum(1)
    to_others = expit(3 - cdist(candidates, candidates)).sum(1) - expit(3)
    actual = potential(candidates, references, jnp.arange(180) < 90, 3.0)
    assert actual == pytest.approx(np.mean(to_references**2) + np.mean(to_others**2), rel=1e-4)


def test_sass_raises_rarity_over_gmss_and_its_potentials_thin_the_crowd():
    gmss, ranked, pushed = Gaussian.fit(POINTS, ALL).sample(KEY, 128), sass(iterations=0), sass()

    def mean_rarity(points):
        scores = rarity(points, POINTS, ALL, 5)
        return scores[scores > 0].mean()

    assert min(mean_rarity(ranked), mean_rarity(pushed)) > 1.1 * mean_rarity(gmss)
    assert potential(pushed, POINTS, ALL, 3.0) < 0.5 * potential(ranked, POINTS, ALL, 3.0)


@pytest.mark.parametrize("budget", ["paper", "cpu"])
@pytest.mark.parametrize("scale", [0.01, 100.0])
@pytest.mark.exhaustive
def test_the_shipped_settings_give_rare_conditions_on_the_manifold_at_any_scale(budget, scale):
    """Features like an encoder's: 128 wide, with most of their variance in a few directions."""
    random, settings = np.random.default_rng(0), emgjax.load_config(f"sasg_da:demo:{budget}").sass
    points = scale * jnp.float32(random.normal(size=(2300, 128)) / np.arange(1, 129) ** 0.7)
    train, new, real = points[:300], 1.1 * points[300:], jnp.ones(300, bool)
    gaussian = Gaussian.fit(train, real)
    semantics = {"references": train, "real": real, **gaussian._asdict()}
    semantics = jax.tree.map(lambda one: jnp.asarray(one)[None], semantics)
    semantics |= {"centre": jnp.zeros(128), "spread": 1.0, "distance": gaussian.distance}
    semantics["head"] = {"kernel": jnp.zeros((128, 1)), "bias": jnp.zeros(1)}
    gmss, sparse, tested = (
        np.array(rarity(one / scale, train / scale, real, settings.k))
        for one in (
            *(condition_block(kind, settings, semantics, KEY, 0, 0) for kind in ("gmss", "sass")),
            new,
        )
    )
    assert sparse[sparse > 0].mean() > 1.05 * gmss[gmss > 0].mean()
    assert np.mean(sparse > 0) == pytest.approx(np.mean(tested > 0), abs=0.1)


def test_doubted_conditions_are_replaced_from_half_the_covariance():
    trusted = np.arange(128) % 2 == 0
    mixed = sass(confidence=lambda points: 1.0 * trusted)
    np.testing.assert_allclose(mixed[trusted], sass()[trusted], atol=1e-4)
    assert np.mean(mixed[~trusted].var(0) / POINTS.var(0)) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("size", [0, 1, 2, 10])
def test_classes_smaller_than_k_stay_finite(size):
    assert np.isfinite(sass(jnp.arange(200) < size)).all()
