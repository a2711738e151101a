"""The PyTorch twins in benchmarks/ compute what emgjax computes, so their speeds compare."""

import jax
import numpy as np
import optax
import pytest

from emgjax import models
from emgjax.configs import sections
from emgjax.data.examples import Layout
from helpers import random_batch

torch = pytest.importorskip("torch", reason="needs the extra `benchmark`")
rtcan_twin = pytest.importorskip("benchmarks.rtcan_twin", reason="needs the checkout")


def perturbed(weights):
    """Biases start at zero, which would hide a mistake in them."""
    random = np.random.default_rng(0)
    return jax.tree.map(lambda w: w + 0.05 * random.normal(size=w.shape).astype("f4"), weights)


def assert_same_gradients(grads, twin):
    expected = rtcan_twin.as_torch(grads, twin)
    for name, parameter in twin.named_parameters():
        torch.testing.assert_close(parameter.grad, expected[name], atol=1e-4, rtol=1e-3, msg=name)


def test_rtcan_outputs_and_gradients():
    network = models.classifier(sections.model("rtcan"), Layout(0, 10, 22, 100.0))
    params = perturbed(jax.jit(network.init)(jax.random.key(0))["params"])
    x, mask, target = random_batch((300, 150, 40), 300, 10, classes=22)

    def loss(params):
        logits = network.logits({"params": params, "stats": {}}, x, mask)
        return optax.softmax_cross_entropy(logits, target).mean(), logits

    grads, logits = jax.jit(jax.grad(loss, has_aux=True))(params)
    twin = rtcan_twin.Rtcan(10, 22, dropout=0.0)
    twin.load_state_dict(rtcan_twin.as_torch(params, twin))
    theirs = twin(torch.tensor(np.array(x)).transpose(1, 2), torch.tensor(np.array(mask)))
    torch.nn.functional.cross_entropy(theirs, torch.tensor(np.array(target))).backward()
    np.testing.assert_allclose(theirs.detach(), logits, atol=1e-4, rtol=1e-4)
    assert_same_gradients(grads, twin)
