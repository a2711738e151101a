import jax
import jax.numpy as jnp
import numpy as np
import pytest

from emgjax.nn.diffusion import guidance, losses, samplers
from emgjax.nn.diffusion.samplers import Step
from emgjax.nn.diffusion.schedules import NoiseSchedule

COSINE = NoiseSchedule()
KEYS = jax.random.split(jax.random.key(0), 4000)
MEAN, SPREAD = jnp.array([[[1.5, 0.0, -0.5]]]), jnp.array([[[0.2, 1.0, 2.0]]])


def exact_denoiser(schedule, mean=MEAN, spread=SPREAD):
    """E[x0 | x_t] where x0 is Gaussian."""

    def denoise(x, step, keys):
        alpha, sigma = schedule.scales(step.t)
        return mean + alpha * spread**2 / (alpha**2 * spread**2 + sigma**2) * (x - alpha * mean)

    return denoise


def draw(denoise, sampler="dpm_solver", steps=20, schedule=COSINE, keys=KEYS):
    noise = samplers.normal(samplers.fold_in(keys, 99_999), (1, 3))
    return noise, samplers.reverse_process(denoise, noise, keys, schedule, sampler, steps)


@pytest.mark.parametrize("name", ["cosine", "linear"])
@pytest.mark.parametrize(("sampler", "steps"), [("ddpm", 1000), ("ddim", 500), ("dpm_solver", 20)])
def test_samplers_recover_a_gaussian_from_its_exact_denoiser(name, sampler, steps):
    schedule = NoiseSchedule(name)
    _, x = draw(exact_denoiser(schedule), sampler, steps, schedule)
    standard = (x - MEAN) / SPREAD
    np.testing.assert_allclose(standard.mean(0), 0, atol=0.06)
    np.testing.assert_allclose(standard.std(0), 1, atol=0.05)


def test_the_higher_order_sampler_is_nearer_the_exact_flow_than_ddim():
    def error(sampler):
        noise, x = draw(exact_denoiser(COSINE), sampler, 16)
        return np.abs((x - MEAN) / SPREAD - noise).mean()

    assert error("dpm_solver") < 0.5 * error("ddim")


@pytest.mark.parametrize("sampler", samplers.SAMPLERS)
@pytest.mark.parametrize(("steps", "start"), [(1, 999), (2, 999), (20, 799), (2000, 999), (5, 0)])
def test_timesteps_fall_from_the_start_and_keep_to_the_budget(sampler, steps, start):
    timesteps, coefficients = samplers.SAMPLERS[sampler](COSINE, steps, start)
    assert timesteps[0] == start and len(timesteps) <= steps and (np.diff(timesteps) < 0).all()
    assert np.isfinite(coefficients).all()


def test_an_example_does_not_depend_on_its_batch():
    whole, part = (draw(exact_denoiser(COSINE), "ddpm", keys=k)[1] for k in (KEYS[:9], KEYS[4:6]))
    np.testing.assert_allclose(whole[4:6], part, atol=1e-5)


def test_schedules_have_their_published_values():
    assert NoiseSchedule("linear").alpha_bar[-1] == pytest.approx(4.04e-5, rel=0.01)
    assert COSINE.alpha_bar[499] == pytest.approx(0.4938, abs=1e-4)


def test_the_squared_fourier_loss_is_a_multiple_of_the_time_loss_and_l1_is_not():
    def ratio(error, norm):
        return losses.fourier_loss(error, 0 * error, norm=norm) / losses.reconstruction_loss(
            error, 0 * error, norm=norm
        )

    noise, constant = samplers.normal(KEYS[:4], (25, 2)), jnp.ones((4, 25, 2))
    assert [ratio(noise, "l2"), ratio(constant, "l2")] == pytest.approx([1 / 25] * 2)
    assert ratio(noise, "l1") > 3 * ratio(constant, "l1")


def test_classifier_guidance_by_the_exact_likelihood_gives_the_conditional_denoiser():
    step, x, unit = Step(jnp.array(0), jnp.array(500)), samplers.normal(KEYS[:5], (1, 3)), MEAN**0
    alpha, _ = COSINE.scales(step.t)
    free, conditional = exact_denoiser(COSINE, 0 * MEAN, unit), exact_denoiser(COSINE, MEAN, unit)
    guided = guidance.classifier(free, lambda x: (alpha * MEAN * x).sum((1, 2)), COSINE, 1.0)
    np.testing.assert_allclose(guided(x, step, KEYS[:5]), conditional(x, step, None), atol=1e-5)


def test_classifier_free_guidance_extrapolates_from_the_unconditional_mean():
    free = exact_denoiser(COSINE, mean=0 * MEAN)
    _, x = draw(guidance.classifier_free(exact_denoiser(COSINE), free, 2.0))
    np.testing.assert_allclose(((x - 2 * MEAN) / SPREAD).mean(0), 0, atol=0.08)


def test_minority_guidance_moves_samples_into_the_tails():
    plain = exact_denoiser(COSINE)
    usual, rare = (draw(d)[1] for d in (plain, guidance.minority(plain, COSINE, 2.0)))
    assert np.mean(((rare - MEAN) / SPREAD) ** 2) > 1.05 * np.mean(((usual - MEAN) / SPREAD) ** 2)


def test_cads_hides_the_condition_early_and_keeps_its_moments():
    condition = 3 + 2 * samplers.normal(KEYS[:2], (500,))
    early, late = (
        guidance.annealed_condition(condition, jnp.array(p), KEYS[2:4]) for p in (0.95, 0.5)
    )
    np.testing.assert_allclose(late, condition, atol=1e-4)
    assert abs(np.corrcoef(early[0], condition[0])[0, 1]) < 0.15
    np.testing.assert_allclose(
        [early.mean(1), early.std(1)], [condition.mean(1), condition.std(1)], 1e-4
    )
