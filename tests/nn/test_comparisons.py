import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from flax import nnx

import emgjax
from emgjax.data.examples import Layout
from emgjax.methods.diffhgr.dann import reversed_gradient
from emgjax.methods.sasg_da import simpsi
from emgjax.methods.sasg_da.eeg_models import autoencoder_of, denoiser_of, spectral_loss
from emgjax.nn import backbones, dcgan
from emgjax.nn.layers import Mode
from emgjax.nn.long_conv import StructuredConv
from emgjax.nn.network import Network
from helpers import random_batch, random_weights

DB2 = Layout(400, 12, 49, 2000.0)


def test_ntd_and_sse_ldm_have_about_the_parameters_of_table_9():
    config = emgjax.load_config("sasg_da:db2_sasg_da")
    ntd, latent = (denoiser_of(k, config, DB2).parameter_count for k in ("ntd", "sse_ldm"))
    assert ntd == pytest.approx(0.56e6, rel=0.1)
    assert latent + autoencoder_of(config, DB2).parameter_count == pytest.approx(1.36e6, rel=0.1)


@pytest.mark.parametrize("samples", [9, 50])
def test_a_structured_convolution_matches_scipy(samples):
    layer, x = StructuredConv(2, 5, 3, nnx.Rngs(0)), random_batch([samples], samples, 2).x
    taps = np.array(layer.taps())
    assert len(taps) == 20 and (taps[10::2] == taps[11::2]).all()
    full = scipy.signal.fftconvolve(x[0], taps, axes=0)
    expected = full[10 : 10 + samples] + np.array(x[0]) * np.array(layer.skip[...])
    np.testing.assert_allclose(layer(x)[0], expected, atol=1e-5)


def test_the_spectral_loss_sees_amplitudes_and_no_phases():
    x = random_batch([32] * 4, 32, 2).x
    assert spectral_loss(x, jnp.roll(x, 5, 1)) < 1e-8 < 0.8 < spectral_loss(x, 2 * x)


def test_simpsi_keeps_the_real_window_where_its_map_is_one():
    x, other = (random_batch([20], 20, 3, seed=seed).x for seed in (0, 1))
    made = simpsi.preserving((jnp.arange(11) < 4)[None].astype("f4"), x, other)
    real, augmented, mixed = (np.fft.rfft(one[0], axis=0) for one in (x, other, made))
    np.testing.assert_allclose(mixed, np.vstack([real[:4], augmented[4:]]), atol=1e-4)


def test_the_gradient_alone_is_reversed():
    value, gradient = jax.value_and_grad(lambda x: reversed_gradient(x, 0.5) ** 2)(3.0)
    assert (value, gradient) == (9, -3)


def test_the_dcgan_takes_windows_of_any_size():
    layout, target = Layout(21, 5, 3, 200.0), jnp.eye(3)
    networks = (dcgan.Generator, dcgan.Discriminator)
    maker, judge = (Network(one, layout, 2) for one in networks)

    def both(latent):
        x = maker.bind(random_weights(maker))(latent, target, Mode())
        return x, judge.bind(random_weights(judge))(x, target, Mode())

    x, logits = jax.eval_shape(both, jnp.zeros((3, dcgan.LATENT)))
    assert (x.shape, logits.shape) == ((3, 21, 5), (3,))


def test_the_2d_cnn_convolves_along_the_features_too():
    def kernels(name):
        section = backbones.section(name, features=("cca", "cc1", "cc2", "cc3"))
        sizes = backbones.classifier(section, DB2).sizes
        return [size for path, size in sizes.items() if path.startswith(("convs", "dense.0"))]

    assert kernels("prototype_cnn") == [3 * 4 * 64, 3 * 64**2, 64**2, 64**2, 12 * 64 * 512]
    assert kernels("prototype_cnn_2d") == [9 * 64, 9 * 64**2, 64**2, 64**2, 4 * 12 * 64 * 512]
