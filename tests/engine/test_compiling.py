"""What shortens compiling changes no result."""

import jax
import jax.numpy as jnp
import optax
import pytest
from flax import nnx

import emgjax
import helpers
from emgjax.data.examples import Layout
from emgjax.engine import compiled
from emgjax.engine.compiled import Compiled
from emgjax.methods.optimizers import optimizer_of
from emgjax.nn import backbones
from emgjax.nn.network import weights_of


def test_only_a_program_that_runs_for_long_is_optimised():
    def is_optimised(size, turns, calls):
        def work(x):
            return jax.lax.scan(lambda x, _: (jnp.exp(x), None), x, length=turns)[0]

        program = jax.make_jaxpr(work)(jax.ShapeDtypeStruct((size,), jnp.float32)).jaxpr
        return "xla_backend_optimization_level" not in compiled.options(program, calls)

    assert not is_optimised(1000, 1, 10)
    assert (
        is_optimised(10**7, 1, 1) and is_optimised(1000, 10**4, 1) and is_optimised(1000, 1, 10**4)
    )


def test_an_option_that_the_compiler_lacks_is_left_out(monkeypatch):
    monkeypatch.setattr(compiled, "_FRUGAL", {"xla_cpu_of_another_year": True})
    assert Compiled(jax.jit(jnp.exp))(0.0) == 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["rtcan", "prototype_cnn", "log_power", "diffhgr"])
def test_fresh_weights_are_those_of_flax_from_fewer_draws(name):
    network, key = (
        backbones.classifier(backbones.section(name), Layout(8, 4, 3, 200.0)),
        jax.random.key(1),
    )
    one_by_one = jax.jit(lambda key: weights_of(network._build(rngs=nnx.Rngs(params=key))))
    ours, theirs = (one.lower(key).compile() for one in (jax.jit(network.init), one_by_one))
    helpers.assert_same(ours(key), theirs(key), atol=1e-6)
    assert ours.as_text().count("shift-left(") < theirs.as_text().count("shift-left(")


@pytest.mark.exhaustive
def test_the_optimiser_steps_as_optax_does_on_small_and_on_large_parameters():
    changes = {
        "classifier.clip_norm": 0.5,
        "classifier.schedule": "constant",
        "classifier.warmup": 0.0,
    }
    settings = emgjax.load_config("supervised:simulated", changes).classifier
    usual = optax.adamw(settings.learning_rate, weight_decay=settings.weight_decay)
    for size in (5, 1_000_000):
        params = {"bias": jnp.arange(3.0), "kernel": jnp.linspace(-1, 2, size)}

        def twice(optimizer, params=params):
            state = optimizer.update(params, optimizer.init(params), params)[1]
            return optimizer.update(jax.tree.map(jnp.cos, params), state, params)[0]

        expected = twice(optax.chain(optax.clip_by_global_norm(0.5), usual))
        helpers.assert_same(twice(optimizer_of(settings, 10)), expected, atol=1e-7)
