import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from benchmarks import emulation
from emgjax.nn.convolution import convolve, convolve_3x3
from emgjax.nn.cost import count_macs
from emgjax.nn.diffhgr import Block
from emgjax.nn.layers import BatchNorm, Conv, Conv2d, GroupNorm, Mode
from emgjax.nn.network import Network
from helpers import assert_same, random_batch, random_weights


@pytest.mark.parametrize(("causal", "dilation"), [(True, 1), (True, 4), (True, 64), (False, 2)])
@pytest.mark.parametrize("outputs", [5, 9])  # the backward pass shifts the narrower side
def test_convolution_and_its_gradients_match_lax(causal, dilation, outputs):
    layer = Conv(4, outputs, 3, dilation=dilation, causal=causal, rngs=nnx.Rngs(0))
    x, padding = random_batch((20, 20), 20, 4).x, [(2 * dilation, 0)] if causal else "SAME"

    def reference(x, kernel):
        numbers = ("NWC", "WIO", "NWC")
        return jax.lax.conv_general_dilated(x, kernel, (1,), padding, None, (dilation,), numbers)

    def value_and_grads(function):
        return jax.value_and_grad(lambda *a: jnp.sin(function(*a)).sum(), (0, 1))(
            x, layer.kernel[...]
        )

    ours = value_and_grads(lambda x, kernel: convolve(x, kernel, layer.lags))
    assert_same(ours, value_and_grads(reference), atol=1e-4)


@pytest.mark.parametrize(
    ("taps", "causal"), [((3,), False), ((4,), False), ((3,), True), ((3, 3), False)]
)
def test_an_accelerator_s_convolution_has_a_cpu_s_gradients_for_any_runs(taps, causal):
    """Under two vmaps that share a kernel, and to the second derivative, as in MAML."""
    lags = Conv(4, 5, taps[0], causal=causal, rngs=nnx.Rngs(0)).lags
    x = jax.random.normal(jax.random.key(0), (2, 3, 2, *(6, 4)[: len(taps)], 4))
    kernel = jax.random.normal(jax.random.key(1), (2, *taps, 4, 5)) / 4

    def loss(kernel, x):
        return jnp.sin(convolve(x, kernel, lags) if x.ndim == 3 else convolve_3x3(x, kernel)).mean()

    def adapted(kernel, x):
        return loss(kernel - jax.grad(loss)(kernel, x), x)

    def lowered():
        of_tasks = jax.vmap(jax.value_and_grad(adapted, (0, 1)), (None, 0))
        return jax.jit(jax.vmap(of_tasks)).lower(kernel, x)

    shifted = lowered()
    with emulation.tuning():
        direct = lowered()
    assert "convolution" in direct.as_text() and "convolution" not in shifted.as_text()
    assert_same(direct.compile()(kernel, x), shifted.compile()(kernel, x), atol=1e-5)


@pytest.mark.parametrize("inputs", [4, 16])  # without and with the shortcut
def test_pooling_before_normalising_changes_no_value_and_no_gradient(inputs):
    network, x = Network(Block, inputs, 16, 3), random_batch((8, 8), 8, inputs).x
    params = random_weights(network)["params"] | {"prelu.slope": jnp.array(-0.7)}

    def loss(params, x):
        return jnp.sin(network.bind({"params": params, "stats": {}}).down(x)).sum()

    usual = jax.jit(jax.value_and_grad(loss, (0, 1)))(params, x)
    with emulation.tuning():
        assert_same(jax.jit(jax.value_and_grad(loss, (0, 1)))(params, x), usual, atol=1e-4)


def test_dropout_is_unbiased_uncorrelated_and_blind_to_padding():
    seeds, x = jnp.arange(64, dtype=jnp.uint32), jnp.ones((64, 50, 32))
    mode = Mode(seeds, 0.4)
    first, second = np.array(mode.drop(x)), np.array(mode.drop(x))
    assert (first == 0).mean() == pytest.approx(0.4, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.01)
    for other in (second, *(np.roll(first, 1, axis) for axis in range(3))):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.02
    np.testing.assert_array_equal(Mode(seeds[:8], 0.4).drop(x[:8, :20]), first[:8, :20])
    assert not np.ptp(Mode(seeds, 0.4).drop(x, shared_axes=(1,)), axis=1).any()
    assert Mode(None, 0.4).drop(x) is x


@pytest.mark.parametrize("width", [2, 64])
def test_the_2d_convolution_matches_lax(width):
    layer, x = Conv2d(width, 5, nnx.Rngs(0)), jax.random.normal(jax.random.key(0), (2, 6, 4, width))
    kernel, numbers = layer.rows.kernel[...].reshape(3, 3, width, 5), ("NHWC", "HWIO", "NHWC")
    expected = jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=numbers)
    np.testing.assert_allclose(layer(x), expected, atol=1e-5)
    assert count_macs(layer, x) == expected.size * 9 * width


def test_group_normalisation_matches_flax():
    x = 2 + random_batch((9, 9), 9, 12).x
    expected = nnx.GroupNorm(12, num_groups=4, epsilon=1e-5, rngs=nnx.Rngs(0))(x)
    np.testing.assert_allclose(GroupNorm(12, 4)(x, 3.0, 1.0), 3 * expected + 1, atol=1e-4)
    offset = jnp.arange(12.0)
    np.testing.assert_allclose(
        GroupNorm(12, 4)(x - offset[None, None], offset=offset), expected, atol=1e-4
    )


@pytest.mark.parametrize("mask", [None, jnp.array([True, False, True])[:, None, None]])
def test_batch_normalisation_in_training_matches_flax(mask):
    x, mode = 2 + random_batch((9, 9, 9), 9, 4).x, Mode(jnp.zeros(3, jnp.uint32))

    def seen(normalise):
        def loss(x):
            layer = BatchNorm(4, nnx.Rngs(0))
            layer.scale[...], layer.bias[...] = jnp.arange(4.0), jnp.ones(4)
            return jnp.sin(normalise(layer, x)).sum(), (layer.mean[...], layer.var[...])

        return jax.value_and_grad(loss, has_aux=True)(x)

    expected = seen(lambda layer, x: layer(x, use_running_average=False, mask=mask))
    assert_same(seen(lambda layer, x: layer.normalise(x, mode, mask)), expected, atol=1e-4)
