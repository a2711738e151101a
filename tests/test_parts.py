"""The public parts under jit, vmap and grad, outside the engine."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from emgjax import InputError, augment, diffusion, fewshot, models, signal
from emgjax.nn.backbones import BACKBONES
from emgjax.signal import filters
from emgjax.signal.features import FEATURES
from emgjax.signal.preprocessing import Preprocessing

KEY, SCHEDULE = jax.random.key(0), diffusion.NoiseSchedule()
LABELS = jnp.array([0, 1, 0, 1])
TARGET = jax.nn.one_hot(LABELS, 2)


def augmentation(name):
    given = (TARGET,) if name in ("mixup", "freq_mix") else ()
    return lambda x: jax.tree.leaves(getattr(augment, name)(KEY, x, *given))[0]


PARTS = {
    **{name: augmentation(name) for name in augment.__all__},
    "butterworth_filter": lambda x: signal.butterworth_filter(x, rate_hz=200, highpass_hz=20),
    "notch_filter": lambda x: signal.notch_filter(x, rate_hz=200, notch_hz=50, zero_phase=True),
    "moving_rms": lambda x: signal.moving_rms(x, rate_hz=200, window_ms=20),
    "extract_features": lambda x: signal.extract_features(x, names=list(FEATURES)),
    "NoiseSchedule": lambda x: SCHEDULE.add_noise(x, 300 * LABELS, x[::-1]),
    "fourier_loss": lambda x: diffusion.fourier_loss(x, x[::-1]),
    "reconstruction_loss": lambda x: diffusion.reconstruction_loss(x, x[::-1]),
    "sample": lambda x: diffusion.sample(
        KEY, lambda y, t: x + y / 2, x.shape, schedule=SCHEDULE, sampler="ddpm", steps=3
    ),
    "prototypes": lambda x: fewshot.prototypes(x[:, 0], LABELS, classes=2),
    "prototype_loss": lambda x: fewshot.prototype_loss(x[:, 0], LABELS, x[:2, 1]),
    "hybrid_loss": lambda x: fewshot.hybrid_loss(x[:, 0], x[:, 1, :2], LABELS),
    "reptile_update": lambda x: fewshot.reptile_update(x[0], x, step_size=0.5),
}


def counts(*shape):
    """As from a converter: with exact zeros, and a dead channel."""
    x = np.random.default_rng(0).normal(0, 3, shape).round()
    return jnp.asarray(x, jnp.float32).at[..., -1].set(0)


def test_every_part_is_tried():
    assert set(PARTS) == {n for m in (augment, diffusion, fewshot, signal) for n in m.__all__}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", PARTS)
def test_a_part_works_under_jit_vmap_and_grad(name):
    x = counts(2, 4, 16, 3)

    def energy(x):
        return jnp.mean(PARTS[name](x) ** 2)

    values, grads = jax.jit(jax.vmap(jax.value_and_grad(energy)))(x)
    assert values[1] == pytest.approx(float(jax.jit(energy)(x[1])), rel=1e-3)
    assert np.isfinite(grads).all() and np.abs(grads).max() > 0


def backbone_case(name):
    return pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in ("cnn", "rtcan")))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [backbone_case(name) for name in BACKBONES])
def test_a_backbone_is_an_ordinary_module(name):
    """Traced alone, but for two, since the engine's tests run them all."""

    def work(key, x):
        model = models.Backbone(name, samples=40, channels=4, classes=2, rngs=nnx.Rngs(key))
        before = model(x)
        grads = nnx.grad(lambda model: jnp.sum(model(x, key=key) * TARGET))(model)
        return before, model(x), model(x, key=key), jax.tree.leaves(grads)

    given = jax.random.split(KEY), counts(2, 4, 40, 4)
    if name not in ("cnn", "rtcan"):
        assert jax.eval_shape(jax.vmap(work), *given)[0].shape == (2, 4, 2)
        return
    before, after, training, grads = jax.jit(jax.vmap(work))(*given)
    assert np.allclose(before, after) == (name == "rtcan")  # which has no batch statistics
    assert not np.allclose(training, after) and all(np.abs(one).max() > 0 for one in grads)


@pytest.mark.parametrize("zero_phase", [False, True])
@pytest.mark.parametrize(
    ("low_hz", "high_hz", "order"), [(10, 500, 8), (20, 0, 3), (0, 1, 1), (0, 1, 4), (0, 0, 0)]
)
def test_the_filters_are_those_of_preprocessing(low_hz, high_hz, order, zero_phase):
    x = 5 + np.abs(np.random.default_rng(0).normal(size=(2, 3000, 2)))
    common = {"rate_hz": 2048, "zero_phase": zero_phase}
    if order:
        sections = filters.butterworth(low_hz, high_hz, order, 2048)
        edges = {"highpass_hz": low_hz, "lowpass_hz": high_hz, "order": order}
        ours = functools.partial(signal.butterworth_filter, **edges, **common)
    else:
        sections = filters.notch_comb(50, 8, 2048)
        ours = functools.partial(signal.notch_filter, notch_hz=50, harmonics=8, **common)
    expected = [filters.apply(sections, one, zero_phase) for one in x]
    np.testing.assert_allclose(jax.jit(ours)(x), expected, atol=5e-4)


def test_the_moving_rms_is_that_of_preprocessing():
    x = np.asarray(counts(50, 3))
    ours = signal.moving_rms(x, rate_hz=200, window_ms=35)
    np.testing.assert_allclose(ours, Preprocessing(moving_rms_ms=35).apply(x, 200), atol=1e-5)


def test_a_sample_does_not_depend_on_the_batch_and_takes_any_rank():
    def draw(count):
        return diffusion.sample(KEY, lambda x, t: x / 2, (count, 5), schedule=SCHEDULE, steps=4)

    np.testing.assert_allclose(draw(3), draw(6)[:3], atol=1e-6)
    assert SCHEDULE.add_noise(draw(3), jnp.arange(3), draw(3)).shape == (3, 5)


def test_mistakes_say_what_to_do():
    x = counts(4, 16, 3)
    sizes = {"samples": 16, "channels": 3, "classes": 2, "rngs": nnx.Rngs(0)}
    mistakes = {
        "Stack the tasks": lambda: fewshot.reptile_update(x, x, step_size=0.5),
        r"\[batch, time, channel\], not \[16, 3\]": lambda: signal.extract_features(x[0]),
        "below 100 Hz": lambda: signal.butterworth_filter(x, rate_hz=200, lowpass_hz=450),
        "Did you mean 'width'": lambda: models.Backbone("cnn", widht=4, **sizes),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()
