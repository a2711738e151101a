import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

from emgjax.nn.augment.decomposition import decompose, natural_spline, staug

TIMES = np.arange(200)
FAST, SLOW = np.sin(2 * np.pi * TIMES / 8.3), 2 * np.sin(2 * np.pi * TIMES / 47)
TONES = (FAST + SLOW).astype("f4")


def test_each_column_s_spline_matches_scipy():
    random = np.random.default_rng(0)
    y, is_knot = random.normal(size=(30, 4)).astype("f4"), random.random((30, 4)) < [0, 0.2, 0.5, 1]
    ours = jax.jit(natural_spline)(y, is_knot)
    is_knot[[0, -1]] = True
    for column, knots in enumerate(map(np.flatnonzero, is_knot.T)):
        expected = CubicSpline(knots, y[knots, column], bc_type="natural")(np.arange(30))
        np.testing.assert_allclose(ours[:, column], expected, atol=1e-4)


def test_two_tones_come_apart_and_a_trend_stays_whole():
    x = np.stack([TONES, TIMES / 100, 0 * TIMES], 1).astype("f4")
    parts = np.array(jax.jit(decompose, static_argnums=(1, 2))(x, 4, 4))
    np.testing.assert_allclose(parts.sum(0), x, atol=1e-5)
    np.testing.assert_allclose(parts[0, 20:-20, 0], FAST[20:-20], atol=0.1)
    np.testing.assert_allclose(parts[1, 40:-40, 0], SLOW[40:-40], atol=0.25)
    assert not parts[:-1, :, 1:].any()


def test_staug_changes_the_strength_of_each_tone_on_its_own():
    x, keys = jnp.tile(TONES[None, :, None], (2, 1, 1)), jax.random.split(jax.random.key(0), 300)
    made = jax.jit(jax.vmap(lambda key: staug(key, x, jnp.ones((2, 1)))))(keys)[0][:, 0, 40:-40, 0]
    weights = np.linalg.lstsq(np.stack([FAST, SLOW], 1)[40:-40], np.array(made).T)[0]
    np.testing.assert_allclose(weights.mean(1), 1, atol=0.1)
    # U(0, 2) has variance 1/3. Half are reweighted, and mixing by Beta(0.5, 0.5) leaves 3/4.
    np.testing.assert_allclose(weights.var(1), 1 / 8, atol=0.04)
    assert abs(np.corrcoef(weights)[0, 1]) < 0.25
