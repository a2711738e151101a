import jax
import jax.numpy as jnp
import numpy as np
import pytest

from emgjax import InputError
from emgjax.data.examples import Layout
from emgjax.nn import backbones
from emgjax.nn.layers import Mode
from helpers import assert_same, random_batch, random_weights

TRIALS = Layout(samples=0, channels=10, classes=22, rate_hz=100.0)


def build(name):
    network = backbones.classifier(backbones.section(name), TRIALS)
    return network, jax.jit(network.init)(jax.random.key(0))


def test_rtcan_has_the_papers_parameter_count():
    network, weights = build("rtcan")
    assert network.parameter_count == sum(w.size for w in jax.tree.leaves(weights)) == 84_758


def test_macs_follow_from_the_layer_sizes():
    network = backbones.classifier(backbones.section("cnn", width=40), TRIALS)
    assert network.cost(50, 10).macs == 50 * 3 * (10 * 40 + 2 * 40 * 40) + 40 * 22


def test_rtcan_is_causal_with_a_receptive_field_of_255_samples():
    network, weights = build("rtcan")
    x = random_batch((400,), 400, 10).x
    influence = jax.jit(jax.grad(lambda x: network.bind(weights).sequence(x, Mode())[0, 300].sum()))
    (moments,) = np.nonzero(np.abs(influence(x)[0]).sum(1))
    assert (moments.min(), moments.max()) == (300 - 254, 300)


@pytest.mark.parametrize("name", ["cnn", "filterbank", "linear", "rtcan"])
@pytest.mark.parametrize("seeds", [None, np.arange(2, dtype=np.uint32)], ids=["test", "training"])
def test_padding_changes_nothing(name, seeds):
    network, weights = build(name)
    x, mask, _ = random_batch((30, 18), 70, 10)
    forward = jax.jit(network.forward)
    junk = jnp.where(mask[..., None], x, 50.0)
    short = forward(weights, x[:, :30], mask[:, :30], seeds)
    assert_same(forward(weights, junk, mask, seeds), short, atol=1e-4)


def test_batch_statistics_move_only_in_training():
    network, weights = build("cnn")
    x, mask, _ = random_batch((30, 18), 30, 10)
    forward = jax.jit(network.forward)
    assert_same(forward(weights, x, mask, None)[1], weights["stats"])
    moved = forward(weights, x, mask, jnp.arange(2, dtype=jnp.uint32))[1]
    assert all((moved[name] != old).any() for name, old in weights["stats"].items())


WINDOWED = {
    "cnnam": {"width": 8},
    "vit_mdhgr": {"width": 8, "heads": 2, "layers": 1},
    "crossformer": {"width": 8, "heads": 2},
    "gengnet": {"width": 4},
    "mobilenet": {"width": 8},
    "stcnet": {"width": 4},
    "tdct": {"width": 8, "heads": 2, "layers": 2},
}


@pytest.mark.parametrize("name", WINDOWED)
@pytest.mark.exhaustive
def test_windowed_backbones_use_every_weight_and_keep_examples_apart(name):
    network = backbones.classifier(
        backbones.section(name, **WINDOWED[name]), Layout(57, 3, 4, 200.0)
    )
    weights, (x, mask, _) = random_weights(network), random_batch((57,) * 4, 57, 3)

    def first_logit(params, x):
        return network.logits({**weights, "params": params}, x, mask)[0, 0]

    grads, influence = jax.jit(jax.grad(first_logit, (0, 1)))(weights["params"], x)
    # A softmax does not see a shift of all its keys.
    assert all(g.any() for path, g in grads.items() if not path.endswith("key.bias"))
    assert influence[0].all() and not influence[1:].any()
    seeds = np.arange(4, dtype=np.uint32)
    logits, stats = jax.eval_shape(network.forward, weights, x, mask, seeds)
    assert logits.shape == (4, 4) and stats.keys() == weights["stats"].keys()


@pytest.mark.parametrize("name", WINDOWED)
def test_windowed_backbones_refuse_whole_trials(name):
    with pytest.raises(InputError, match="needs windows"):
        build(name)
