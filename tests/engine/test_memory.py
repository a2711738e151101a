"""Waves are sized by what the compiler says, and halved if the device runs out all the same."""

import jax
import jax.numpy as jnp
import pytest
from ml_collections import ConfigDict

import emgjax
import helpers
from benchmarks import emulation
from emgjax._base import backend, stopping
from emgjax._base.errors import is_out_of_memory
from emgjax.engine import sizing
from emgjax.engine.compiled import Compiled
from emgjax.engine.stage import Schedule, Stage
from helpers import assert_same, make_cohort, results_of

NOTHING = ConfigDict()
VMAP = {"engine.strategy": "vmap"}


def hungry(values):
    """A stage whose step holds that many values."""

    def step(state, inputs, step, key):
        x = jnp.cumsum(jnp.zeros(values) + inputs.batch(step, 2).x.sum())
        return {"x": x[values // 2]}, {}

    return lambda *_: Stage(lambda *_: {"x": jnp.zeros(())}, step, lambda _: Schedule(1, 2))


@pytest.fixture
def running_out(monkeypatch):
    """Makes a function fail as on a full card, whenever `fails(lanes, arguments)`."""

    def arrange(name, fails):
        call = Compiled.__call__

        def perhaps(self, *arguments):
            lanes = len(jax.tree.leaves(arguments)[0])
            if self._jitted.__name__ == name and fails(lanes, arguments):
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying")
            return call(self, *arguments)

        monkeypatch.setattr(Compiled, "__call__", perhaps)

    return arrange


@pytest.mark.exhaustive
def test_a_wave_that_runs_out_is_halved_and_goes_on_to_the_same_end(tmp_path, capsys, running_out):
    config = helpers.config("supervised", helpers.UNCALIBRATED, VMAP, {"classifier.epochs": 1})
    expected = emgjax.train(config, tmp_path / "roomy")
    running_out("_step", lambda lanes, arguments: lanes > 1 and arguments[0].step.max() > 3)
    running_out("decide", lambda lanes, arguments: lanes > 1)
    rows = emgjax.train(config, tmp_path / "tight")
    said = capsys.readouterr().err
    for title in ("supervised", "Testing"):
        assert f"{title} ran out of device memory, and goes on with at most 1 of" in said
    assert_same(results_of(tmp_path / "tight"), results_of(tmp_path / "roomy"), atol=1e-3)
    assert [r["accuracy"] for r in rows] == pytest.approx(
        [r["accuracy"] for r in expected], abs=0.02
    )


def test_a_run_that_runs_out_alone_leaves_its_signal_on_the_host(tmp_path, capsys, running_out):
    roomy, tight = (make_cohort(tmp_path / name, subjects=1, **VMAP) for name in "ab")
    roomy.fit("stage", hungry(8), NOTHING)
    running_out("_step", lambda lanes, arguments: not arguments[1].train.streamed)
    tight.fit("stage", hungry(8), NOTHING)
    assert "goes on with its signals on the host" in capsys.readouterr().err
    assert_same(results_of(tmp_path / "b"), results_of(tmp_path / "a"))


@pytest.mark.exhaustive
@pytest.mark.parametrize("engine", [{}, VMAP], ids=["loop", "vmap"])
def test_a_run_that_no_memory_holds_names_the_setting_to_lower(tmp_path, engine):
    """The allocator's own refusal, of more than any machine can address."""

    def step(state, inputs, step, key):
        x = jnp.zeros((2**24, 2**23)) + state["x"]
        return {"x": jax.lax.optimization_barrier(x @ x.T)[0, 0]}, {}

    stage = Stage(lambda *_: {"x": jnp.zeros(())}, step, lambda _: Schedule(1, 1))
    config = helpers.config("diffhgr", engine)
    cohort = make_cohort(tmp_path)
    cohort = cohort.of(cohort.folds[:2], config, folds=(), loader=cohort.loader, workdir=tmp_path)
    with pytest.raises(emgjax.InputError, match=r"joint does not fit.* --config.joint.batch_size,"):
        cohort.fit("joint", lambda *_: stage, config)


def test_only_a_device_s_memory_is_no_reason_to_end_a_job(monkeypatch):
    monkeypatch.setattr(stopping, "listeners", [(heard := []).append])
    full_disk = emgjax.InputError("cannot be written (RESOURCE_EXHAUSTED: No space left)")
    full_card = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Failed to allocate")
    for error in (full_disk, full_card):
        stopping.report(error)
    assert heard == [full_disk] and not is_out_of_memory(jax.errors.JaxRuntimeError("INTERNAL"))


def test_an_accelerator_that_reports_no_memory_is_not_given_the_host_s(tmp_path, monkeypatch):
    monkeypatch.setattr(sizing, "UNREPORTED_GB", 0.1)
    cohort = make_cohort(tmp_path, **VMAP)

    def lanes():
        stage = cohort.sizing("stage", NOTHING), hungry(10**7), NOTHING, {}, cohort.runs
        return cohort.program(*stage)[1].strategy.lanes

    assert lanes() == 3
    with emulation.tuning():
        assert lanes() == 1


def test_a_wave_that_fits_is_compiled_once(tmp_path, monkeypatch):
    compiled, compile_once = [], jax.stages.Lowered.compile

    def counted(lowered, *options):
        compiled.append(lowered.as_text().split()[1])
        return compile_once(lowered, *options)

    with emulation.tuning():
        backend.compiler_options()  # which tries each on a program of its own, once in a process
        monkeypatch.setattr(jax.stages.Lowered, "compile", counted)
        make_cohort(tmp_path).fit("stage", hungry(8), NOTHING)
    assert sorted(compiled) == [f"@jit__{name}" for name in ("init", "result", "review", "step")]
