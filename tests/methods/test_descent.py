import jax
import jax.numpy as jnp
import optax
import pytest
from scipy import special

from emgjax.configs import sections
from emgjax.engine.stage import Inputs, Schedule
from emgjax.methods.descent import Learner, Loss, adversarial_step, descent, differentiated


def test_a_step_moves_only_the_parameters_that_learn_and_keeps_the_state_s_order():
    plain = {"schedule": "constant", "warmup": 0.0, "weight_decay": 0.0}
    settings = sections.classifier(optimizer="sgd", learning_rate=0.1, **plain)

    def start(inputs, key):
        return {"params": {"a": jnp.array(1.0), "b": jnp.array(2.0)}, "stats": {"s": 0.0}}, 7.0

    def loss(state, inputs, step, key):
        return Loss(state.params["a"] * state.params["b"], {"s": 5.0}, {"extra": state.extra})

    stage = descent(settings, start, differentiated(loss), learns=["a"])
    inputs = Inputs(None, None, {}, Schedule(1, 1), {}, None, False)
    state, metrics = stage.step(stage.init(inputs, None), inputs, 0, None)
    assert metrics == {"loss": 2.0, "extra": 7.0}
    # As a checkpoint stores them: parameters, statistics, momentum and step count, and the extra.
    stored = [float(leaf.sum()) for leaf in map(jnp.asarray, jax.tree.leaves(state))]
    assert stored == pytest.approx([0.8, 2.0, 5.0, 2.0, 1.0, 7.0])


@pytest.mark.parametrize("alternating", [False, True])
def test_a_gan_s_step_against_its_closed_form(alternating):
    """The real sample is 1, the fake one is g, and the logit of x is d x."""
    rule, g, d = optax.sgd(1.0), 0.5, 2.0
    state = [Learner.of({"params": {"w": jnp.array([w])}, "stats": {}}, rule) for w in (g, d)]
    (generator, discriminator), _, _ = adversarial_step(
        state,
        rule,
        lambda weights: (weights["params"]["w"], {}),
        lambda weights, fake: (weights["params"]["w"] * jnp.append(1.0, fake), {}),
        penalty=lambda fake: 3 * fake.sum(),
        alternating=alternating,
    )
    new_d = d + special.expit(-d) - g * special.expit(d * g)
    met = new_d if alternating else d
    assert discriminator.params["w"][0] == pytest.approx(new_d)
    assert generator.params["w"][0] == pytest.approx(g + met * special.expit(-met * g) - 3)
