"""The PyTorch baselines in benchmarks/ compute what emgjax computes, so their speeds compare."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import emgjax
from emgjax._base.hashing import seeded_noise, uniform
from emgjax.data.episodes import Labelled
from emgjax.data.examples import Layout
from emgjax.methods.diffhgr import joint, networks
from emgjax.methods.emg_adapt.prototypes import training_loss
from emgjax.methods.sasg_da.generator import noise_schedule, predict_x0, unet_of
from emgjax.nn import backbones
from emgjax.nn.diffusion import losses
from emgjax.nn.diffusion.schedules import NoiseSchedule
from helpers import random_batch, random_weights

torch = pytest.importorskip("torch", reason="needs the extra `benchmark`")
rtcan_torch = pytest.importorskip("benchmarks.rtcan_torch", reason="needs the checkout")
unet_torch = pytest.importorskip("benchmarks.unet_torch")
diffhgr_torch = pytest.importorskip("benchmarks.diffhgr_torch")
reptile_torch = pytest.importorskip("benchmarks.reptile_torch")
two_stream_torch = pytest.importorskip("benchmarks.two_stream_torch")
layers = pytest.importorskip("benchmarks.torch_layers")
Style = pytest.importorskip("benchmarks.cases").Style
sides = pytest.importorskip("benchmarks.sides")
as_torch = pytest.importorskip("benchmarks.weights").as_torch


def image(x):
    return x.swapaxes(1, 2)[:, :, None]


def assert_same_gradients(grads, baseline, atol=1e-4):
    expected = as_torch(grads, baseline)
    for name, parameter in baseline.named_parameters():
        torch.testing.assert_close(
            parameter.grad,
            expected[name],
            atol=atol,
            rtol=1e-3,
            msg=lambda text, n=name: f"{n}: {text}",
        )


def test_rtcan_outputs_and_gradients():
    network = backbones.classifier(backbones.section("rtcan"), Layout(0, 10, 22, 100.0))
    params = random_weights(network)["params"]
    x, mask, target = random_batch((300, 150, 40), 300, 10, classes=22)

    def loss(params):
        logits = network.logits({"params": params, "stats": {}}, x, mask)
        return optax.softmax_cross_entropy(logits, target).mean(), logits

    grads, logits = jax.jit(jax.grad(loss, has_aux=True))(params)
    baseline = rtcan_torch.Rtcan(10, 22, dropout=0.0)
    baseline.load_state_dict(as_torch(params, baseline))
    theirs = baseline(layers.as_image(torch.tensor(np.array(x))), torch.tensor(np.array(mask)))
    torch.nn.functional.cross_entropy(theirs, torch.tensor(np.array(target))).backward()
    np.testing.assert_allclose(theirs.detach(), logits, atol=1e-4, rtol=1e-4)
    assert_same_gradients(grads, baseline)


@pytest.mark.exhaustive
def test_unet_outputs_and_gradients():
    sizes = {"width": 32, "multipliers": (1, 2), "blocks": 2}
    overrides = {f"generator.unet.{key}": value for key, value in sizes.items()}
    settings = emgjax.load_config("sasg_da:simulated", overrides).generator
    network, schedule = unet_of(settings, Layout(21, 4, 3, 200.0), 6), noise_schedule(settings)
    params = random_weights(network)["params"]
    x, x0 = (np.array(random_batch((21,) * 3, 21, 4, seed=seed).x) for seed in (0, 1))
    t, labels, feature = np.array([3, 400, 990]), np.array([0, 3, 1]), x[:, :6, 0].copy()

    def loss(params):
        unet = network.bind({"params": params, "stats": {}})
        clean, noisy, steps, features = map(jnp.asarray, (x0, x, t, feature))
        y = predict_x0(unet, schedule, noisy, steps, unet.labels[...][labels], features)
        in_time = losses.reconstruction_loss(y, clean, norm="l1")
        return in_time + losses.fourier_loss(y, clean, norm="l1"), y

    grads, ours = jax.jit(jax.grad(loss, has_aux=True))(params)
    baseline = unet_torch.UNet(4, 3, 6, **settings.unet)
    baseline.load_state_dict(as_torch(params, baseline))
    inputs = (schedule.alpha_bar.astype("f4"), image(x), t, labels, feature)
    theirs = unet_torch.predict_x0(baseline, *map(torch.tensor, inputs))
    unet_torch.loss(theirs, torch.tensor(image(x0))).backward()
    np.testing.assert_allclose(layers.as_sequence(theirs.detach()), ours, atol=1e-3)
    assert_same_gradients(grads, baseline)


@pytest.mark.exhaustive
def test_diffhgr_losses_and_gradients():
    config = emgjax.load_config("diffhgr:simulated:smoke", {"joint.denoiser": "published"})
    layout = Layout(16, 16, 3, 200.0)
    builders = {"denoiser": networks.denoiser_of, "autoencoder": networks.autoencoder_of}
    params = {name: random_weights(of(config, layout))["params"] for name, of in builders.items()}
    batch, seeds = random_batch((16,) * 3, 16, 16), jnp.array([1, 2**31, 2**30], jnp.uint32)

    def loss(params):
        each = joint.joint_losses(config, layout, params, seeds, batch)
        return jnp.mean(each["diffusion_loss"] + each["gap_loss"] + 0.1 * each["auxiliary_loss"])

    ours, grads = jax.jit(jax.value_and_grad(loss))(params)
    baselines = diffhgr_torch.Denoiser(16, 16), diffhgr_torch.Autoencoder(16, 3, 16, 32, 16)
    for name, baseline in zip(builders, baselines, strict=True):
        baseline.load_state_dict(as_torch(params[name], baseline))
    t = (1000 * uniform(seeds)).astype(int)
    x_t = NoiseSchedule().add_noise(batch.x, t, seeded_noise(seeds, (16, 16)))
    inputs = (image(batch.x), image(x_t), t / 1000, batch.target)
    theirs = sum(diffhgr_torch.losses(*baselines, *(torch.tensor(np.array(a)) for a in inputs)))
    theirs.backward()
    assert theirs.item() == pytest.approx(float(ours), rel=1e-4)
    for name, baseline in zip(builders, baselines, strict=True):
        assert_same_gradients(grads[name], baseline, atol=1e-3)


def test_emg_adapt_loss_and_gradients():
    sizes = {"width": 4, "hidden": 16, "dropout": 0.0}
    overrides = {f"classifier.model.{key}": value for key, value in sizes.items()}
    settings = emgjax.load_config("emg_adapt:simulated", overrides).classifier
    network = backbones.classifier(settings.model, Layout(20, 6, 3, 100.0))
    weights, values = random_weights(network), random_batch((1,) * 9, 1, 6).x[:, 0]
    weights["stats"]["centre"] *= 0
    batch = Labelled(values, jnp.arange(9) % 3, jnp.ones(9, bool))

    def loss(params):
        seeds = jnp.zeros(9, jnp.uint32)
        return training_loss(network, settings, {**weights, "params": params}, batch, seeds)[0]

    ours, grads = jax.jit(jax.value_and_grad(loss))(weights["params"])
    baseline = reptile_torch.PrototypeCnn(6, 3, **sizes)
    baseline.load_state_dict(as_torch(weights["params"], baseline), strict=False)
    theirs = reptile_torch.hybrid_loss(
        baseline, torch.tensor(np.array(values)), torch.arange(9) % 3
    )
    theirs.backward()
    assert theirs.item() == pytest.approx(float(ours), rel=1e-4)
    assert_same_gradients(grads, baseline)


def test_two_stream_outputs_and_gradients():
    sizes = {"width": 4, "hidden": 8, "dropout": 0.0}
    section = backbones.section("two_stream", second="emg", **sizes)
    network = backbones.classifier(section, Layout(5, 6, 3, 100.0, views=2))
    weights, (x, mask, target) = random_weights(network), random_batch((5,) * 6, 5, 6)

    def loss(params):
        logits, _ = network.forward({**weights, "params": params}, x, mask, jnp.zeros(6, "u4"))
        return optax.softmax_cross_entropy(logits, target).mean(), logits

    def renamed(params):
        def square(kernel):
            return kernel.reshape(3, 3, -1, kernel.shape[-1]).swapaxes(0, 1)

        return {
            path.replace(".rows", "").replace("local.kernel", "local"): (
                square(value) if path.endswith("rows.kernel") else value
            )
            for path, value in params.items()
        }

    grads, ours = jax.jit(jax.grad(loss, has_aux=True))(weights["params"])
    baseline = two_stream_torch.TwoStream(15, 3, **sizes)
    baseline.load_state_dict(as_torch(renamed(weights["params"]), baseline), strict=False)
    theirs = baseline(torch.tensor(np.array(x)))
    torch.nn.functional.cross_entropy(theirs, torch.tensor(np.array(target))).backward()
    np.testing.assert_allclose(theirs.detach(), ours, atol=1e-4)
    assert_same_gradients(renamed(grads), baseline)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["rtcan", "sasg_da", "diffhgr", "emg_adapt", "virtual_imu"])
def test_a_step_of_each_twin_has_our_multiply_adds_at_the_paper_s_size(name):
    case = sides.CASES[name]("paper")
    assert case.twin_macs() == pytest.approx(case.macs(), rel=sides.SAME_ARITHMETIC)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [name for name in sides.CASES if name != "sampling"])
def test_each_twin_steps_under_vmap_and_under_autocast(name):
    case = sides.CASES[name]("smoke")
    steps = [case.twin(style)() for style in (Style(), Style(runs=2), Style(autocast=True))]
    assert steps == [steps[0]] * 3


def test_each_run_of_a_stacked_twin_gets_the_gradient_of_one_alone():
    torch.manual_seed(0)
    network, x = two_stream_torch.TwoStream(6, 3, 2, 4, dropout=0), torch.randn(5, 3, 4)
    alone, stacked = (Style(runs=n).learner(network, lambda f, x: f(x).sin().sum()) for n in (1, 2))
    for learner in (alone, stacked):
        learner.backward(x)
    for one, both in zip(alone.parameters, stacked.parameters, strict=True):
        np.testing.assert_allclose(both.grad, torch.stack([one.grad] * 2), atol=1e-3)
