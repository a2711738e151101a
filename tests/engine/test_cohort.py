"""The engine alone, on stages that belong to no method."""

import dataclasses
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from ml_collections import ConfigDict
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import emgjax
from emgjax.engine import checkpoints
from emgjax.engine.cohort import known
from emgjax.engine.runs import Swept
from emgjax.engine.stage import Schedule, Stage
from helpers import assert_same, make_cohort

RATE = ConfigDict({"rate": 0.01})


def adversarial(settings, layout):
    """Two optimisers, an inner loop and a moving average, for as long as the data is large."""
    optimizers = {"generator": optax.sgd(settings.rate), "critic": optax.rmsprop(0.01)}

    def init(inputs, key):
        nets = dict(zip(optimizers, jax.random.normal(key, (2, layout.channels)), strict=True))
        return nets, {k: optimizers[k].init(nets[k]) for k in nets}, nets["generator"]

    def step(state, inputs, step, key):
        nets, moments, average = state
        real = jnp.abs(inputs.batch(step, 8).x).mean((0, 1))
        noise = 0.01 * jax.random.normal(key, real.shape)

        def gap(nets):
            difference = nets["generator"] + noise - real
            return jnp.tanh(nets["critic"]) @ difference + difference @ difference

        def update(name, sign, nets, moments):
            change, moment = optimizers[name].update(
                sign * jax.grad(gap)(nets)[name], moments[name]
            )
            return {**nets, name: nets[name] + change}, {**moments, name: moment}

        inner = jax.lax.fori_loop(0, 3, lambda _, s: update("critic", -1, *s), (nets, moments))
        nets, moments = update("generator", 1, *inner)
        return (nets, moments, 0.9 * average + 0.1 * nets["generator"]), {"gap": gap(nets)}

    return Stage(
        init,
        step,
        schedule=lambda count: Schedule(3, count - 215),
        result=lambda state: {"average": state[2]},
    )


def census(settings, layout):
    return Stage(lambda inputs, key: {"count": inputs.train.count, **inputs.given})


def results(cohort, build=adversarial, settings=RATE):
    fitted = cohort.fit("stage", build, settings)
    return {run.name: fitted.load(run) for run in cohort.runs if fitted.has(run)}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return results(make_cohort(tmp_path_factory.mktemp("reference"), seeds=(0, 1)))


def test_runs_differ_and_have_unequal_data(reference, tmp_path):
    assert len({result["average"].tobytes() for result in reference.values()}) == 6
    assert len({int(r["count"]) for r in results(make_cohort(tmp_path), census).values()}) > 1


@pytest.mark.parametrize(("strategy", "wave_size"), [("vmap", 0), ("vmap", 4), ("loop", 1)])
def test_strategy_and_waves_change_nothing(reference, tmp_path, strategy, wave_size):
    engine = {"engine.strategy": strategy, "engine.wave_size": wave_size}
    assert_same(results(make_cohort(tmp_path, seeds=(0, 1), **engine)), reference, atol=1e-5)


@pytest.mark.parametrize("strategy", ["loop", "vmap"])
def test_without_a_workdir_the_numbers_are_the_same_and_nothing_is_stored(
    reference, tmp_path, monkeypatch, strategy
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checkpoints, "storage", None)
    engine = {"engine.strategy": strategy, "engine.checkpoint_seconds": 0}
    cohort = make_cohort(None, seeds=(0, 1), **engine)
    assert_same(results(cohort), reference, atol=0 if strategy == "loop" else 1e-5)
    assert_same(results(cohort, build=None), results(cohort))  # a name is trained only once
    assert not list(tmp_path.iterdir())


def test_stages_in_memory_build_on_each_other_and_on_known_results():
    cohort = make_cohort(None, subjects=(2,))
    own = cohort.fit("own", census, RATE, start=known({"x": np.float32(7)}))
    calibration = cohort.calibration()
    solved = calibration.solve("solved", lambda run, own: {"x": own["start"]["x"] + 1}, own=own)
    broken = calibration.solve("broken", lambda run: {"x": np.nan})
    run = calibration.runs[0]
    solved.load(run)["x"] += 1  # which changes only a copy
    assert solved.has(run) and solved.load(run) == {"x": 8} and solved.seconds(run) > 0
    assert not broken.has(run)


def test_a_run_alone_equals_that_run_in_a_cohort(reference, tmp_path):
    alone = results(make_cohort(tmp_path, subjects=(2,), seeds=(1,)))
    assert_same(alone, {"subject2-seed1": reference["subject2-seed1"]}, atol=1e-6)


@pytest.mark.parametrize("strategy", ["loop", "vmap"])
def test_a_diverging_run_is_named_and_spares_its_neighbours(reference, tmp_path, capsys, strategy):
    sweep = (("rate", (0.01, 1e9)),)
    cohort = make_cohort(tmp_path, sweep, subjects=(1,), **{"engine.strategy": strategy})
    fitted = cohort.fit("stage", adversarial, ConfigDict({"rate": Swept("rate")}))
    healthy, broken = cohort.runs
    assert f"stage of {broken.name} diverged" in capsys.readouterr().err
    assert_same(fitted.load(healthy), reference["subject1-seed0"], atol=1e-5)
    later = cohort.fit("later", census, RATE, earlier=fitted)
    assert later.has(healthy) and not later.has(broken)


@pytest.mark.parametrize(
    ("before", "after"), [("loop", "loop"), ("vmap", "loop"), ("loop", "vmap")]
)
def test_resuming_falls_back_from_a_damaged_checkpoint(
    reference, tmp_path, monkeypatch, capsys, before, after
):
    save_progress = checkpoints.Checkpoints.save_progress

    def save_until_disk_is_full(self, carry, step, history):
        if step > 7:
            raise OSError("No space left on device")
        save_progress(self, carry, step, history)

    engine = {"engine.strategy": before, "engine.checkpoint_seconds": 0}
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(checkpoints.Checkpoints, "save_progress", save_until_disk_is_full)
        results(make_cohort(tmp_path, subjects=(1,), **engine))
    shutil.rmtree(tmp_path / "checkpoints/stage/subject1-seed0/step-7/d")
    resumed = results(make_cohort(tmp_path, subjects=(1,), **{"engine.strategy": after}))
    assert "resumes at step 6" in capsys.readouterr().err
    tolerance = 0 if before == after else 1e-5
    assert_same(resumed["subject1-seed0"], reference["subject1-seed0"], atol=tolerance)


def test_early_stopping_is_per_run_and_tensorboard_reads_the_curves(tmp_path):
    def counter(settings, layout):
        return Stage(
            init=lambda inputs, key: {"steps": 0.0},
            step=lambda state, *_: ({"steps": state["steps"] + 1}, {"before": state["steps"]}),
            schedule=lambda count: Schedule(5, 3),
            review=lambda state, inputs: (state, {"stop": state["steps"] >= settings.limit}),
        )

    sweep = (("limit", (5.0, 99.0)),)
    cohort = make_cohort(tmp_path, sweep, subjects=(1,), **{"engine.strategy": "vmap"})
    stopped = results(cohort, counter, ConfigDict({"limit": Swept("limit")}))
    assert [result["steps"] for result in stopped.values()] == [6, 15]
    events = EventAccumulator(str(tmp_path / "curves/stage" / cohort.runs[0].name)).Reload()
    assert [(event.step, event.value) for event in events.Scalars("before")] == [(3, 1), (6, 4)]


def test_runs_build_on_the_pool_and_calibrations_on_their_run(tmp_path):
    everyone = results(make_cohort(tmp_path / "all"), census)
    cohort = make_cohort(tmp_path, subjects=(2,))
    pool = cohort.pooled().fit("pool", census, RATE)
    own = cohort.fit("own", census, RATE, pool=pool)
    calibration = cohort.calibration()
    calibrated = calibration.fit("calibrated", census, RATE, own=own)
    one, two = (calibrated.load(run) for run in calibration.runs)
    assert one["count"] < two["count"] < two["own"]["count"] == everyone["subject2-seed0"]["count"]
    assert two["own"]["pool"]["count"] == sum(result["count"] for result in everyone.values())


def test_pooling_is_refused_where_it_would_see_test_trials(tmp_path):
    with pytest.raises(emgjax.InputError, match="would see test trials"):
        make_cohort(tmp_path, **{"protocol.across": "subjects"}).pooled()


def test_more_waves_trace_no_more_often(tmp_path):
    def traces(workdir, seeds):
        calls = []

        def counted(settings, layout):
            stage = census(settings, layout)
            return dataclasses.replace(stage, init=lambda *a: calls.append(1) or stage.init(*a))

        results(make_cohort(workdir, seeds=seeds), counted)
        return len(calls)

    assert traces(tmp_path / "few", (0,)) == traces(tmp_path / "many", (0, 1, 2)) == 1
