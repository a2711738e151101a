import jax
import jax.numpy as jnp
import numpy as np
import pytest

import emgjax
from emgjax.data.examples import Layout
from emgjax.methods.sasg_da.generator import unet_of
from helpers import random_weights


def test_the_default_size_is_near_the_papers():
    settings = emgjax.load_config("sasg_da:db7_sasg_da").generator
    count = unet_of(settings, Layout(400, 12, 40, 2000.0), features=128).parameter_count
    assert count == pytest.approx(3.6e6, rel=0.03)


@pytest.mark.exhaustive
@pytest.mark.parametrize("length", [1, 37])
def test_any_length_works_and_every_condition_matters(length):
    overrides = {"generator.unet.multipliers": (1, 2, 2)}
    settings = emgjax.load_config("sasg_da:simulated:smoke", overrides).generator
    network = unet_of(settings, Layout(length, 3, 2, 200.0), features=5)
    weights, x = random_weights(network), jnp.ones((4, length, 3))

    @jax.jit
    def outputs(weights):
        unet = network.bind(weights)
        labels, feature = jnp.array([0, 0, 1, 0]), jnp.zeros((4, 5)).at[3].set(1)
        return unet(x, jnp.array([5, 900, 5, 5]), unet.labels[...][labels], feature)

    y = np.array(outputs(weights))
    assert y.shape == x.shape and (np.abs(y[1:] - y[0]).max((1, 2)) > 1e-4).all()
