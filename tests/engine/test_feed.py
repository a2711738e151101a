"""What keeps devices busy and memory bounded, and that none of it changes a result."""

import collections
import re
import threading
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from ml_collections import ConfigDict

import emgjax
import helpers
from benchmarks import emulation
from emgjax.data.store import Store
from emgjax.engine import checkpoints
from emgjax.engine.compiled import Compiled
from emgjax.engine.feed import Feed
from emgjax.engine.programs import steps_a_call
from emgjax.engine.stage import Schedule, Stage
from emgjax.engine.transfers import tree_bytes
from emgjax.signal.preprocessing import Preprocessing
from helpers import assert_same, make_cohort, results_of

NOTHING = ConfigDict()
VMAP = {"engine.strategy": "vmap"}
IN_TURNS = {"protocol.across": "repetitions", "protocol.shots": 0, "task.sessions": 1}
IN_TURNS |= {"protocol.test_repetitions": "1,2,3", "protocol.validation_repetitions": ""}
LONG = {"task.options.trial_ms": 30_000, "task.options.sessions": 2, "task.train_step_ms": 2000}


def averaging(settings, layout, steps=40):
    def init(inputs, key):
        return {"mean": jnp.zeros(layout.channels), "moments": inputs.train.second_moments(2)}

    def step(state, inputs, step, key):
        mean = 0.9 * state["mean"] + 0.1 * jnp.abs(inputs.batch(step, 4).x).mean((0, 1))
        return state | {"mean": mean}, {"size": mean.sum()}

    return Stage(init, step, lambda count: Schedule(2, steps + count % 3))


def results(cohort, name="stage"):
    fitted = cohort.fit(name, averaging, NOTHING)
    return {run.name: fitted.load(run) for run in cohort.runs}


def feed_of(cohort):
    return cohort.program(cohort.sizing("stage", NOTHING), averaging, NOTHING, {}, cohort.runs)[1]


@pytest.fixture
def calls(monkeypatch):
    """Each call of a compiled function, by its name."""
    seen, call = collections.defaultdict(list), Compiled.__call__

    def counted(self, *arguments):
        seen[self._jitted.__name__].append(sum(map(tree_bytes, jax.live_arrays())))
        return call(self, *arguments)

    monkeypatch.setattr(Compiled, "__call__", counted)
    return seen


@pytest.mark.parametrize("room", [0, 1e9])
def test_the_store_computes_once_and_gives_any_rows(room):
    store, signal, made = Store(room), np.arange(30.0).reshape(10, 3), []
    for key in (1, 2, 1, 2):
        rows = store.rows(key, lambda key=key: made.append(key) or key * signal, slice(4, 7))
        np.testing.assert_array_equal(rows, key * signal[4:7])
    assert made == [1, 2]


@pytest.mark.exhaustive
def test_each_trial_is_filtered_once_in_a_whole_job(tmp_path, monkeypatch):
    filtered, apply = collections.Counter(), Preprocessing.apply

    def counted(self, x, rate_hz):
        filtered[x.tobytes()] += 1
        return apply(self, x, rate_hz)

    monkeypatch.setattr(Preprocessing, "apply", counted)
    emgjax.train(helpers.config("lda", {"seeds": "0,1", "engine.host_memory_gb": 1e-4}), tmp_path)
    assert len(filtered) > 50 and set(filtered.values()) == {1}


def test_folds_and_seeds_share_their_trials_and_keep_their_own_scalers(tmp_path):
    settings = IN_TURNS | {"seeds": "0,1", "subjects": 1}
    alone, shared = (make_cohort(tmp_path / n, **settings | e) for n, e in (("a", {}), ("b", VMAP)))
    trials = {trial for run in shared.runs for trial in run.fold.train}
    samples = sorted(map(shared.loader.length, trials))
    assert len(shared.runs) == 6
    assert len(feed_of(shared).load(0).train.signal) == sum(samples) + samples[-1]
    assert_same(results(shared), results(alone), atol=1e-5)


def test_second_moments_are_those_of_the_run_s_scaled_trials(tmp_path):
    cohort = make_cohort(tmp_path, subjects=2)
    (run,), loader = cohort.runs, cohort.loader
    x = np.concatenate([loader.emg(one) for one in loader.movements(run.fold.train)])
    x = loader.scaler(run.fold).apply(x)[:, :2]
    assert_same(results(cohort)[run.name]["moments"], x.T @ x / len(x), atol=1e-5)


def test_the_next_wave_loads_during_this_one(tmp_path, monkeypatch):
    place, call, loaded = Feed._place, Compiled.__call__, threading.Event()

    def placing(self, wave):
        inputs = place(self, wave)
        if wave == 1:
            loaded.set()
        return inputs

    monkeypatch.setattr(Feed, "_place", placing)
    monkeypatch.setattr(Compiled, "__call__", lambda *given: loaded.wait(60) and call(*given))
    assert len(results(make_cohort(tmp_path, **VMAP, **{"engine.wave_size": 2}))) == 3


def test_steps_go_on_while_a_checkpoint_of_their_past_is_written(tmp_path, monkeypatch, calls):
    save, saved = checkpoints.Checkpoints.save_progress, []

    def slowly(self, carry, step, history):
        for _ in range(6000):
            if len(calls["_step"]) > step:
                saved.append((step, int(carry.step)))
                break
            threading.Event().wait(0.01)
        if step < 4:
            save(self, carry, step, history)

    monkeypatch.setattr(checkpoints.Checkpoints, "save_progress", slowly)
    results(make_cohort(tmp_path, subjects=1, **VMAP, **{"engine.checkpoint_seconds": 0}))
    assert saved[:20] == [(step, step) for step in range(1, 21)]


def test_an_accelerator_takes_many_steps_a_call_to_the_same_end(tmp_path, calls):
    one_by_one = results(make_cohort(tmp_path / "cpu", **VMAP))
    assert len(calls.pop("_step")) >= 80
    with emulation.tuning():
        assert_same(results(make_cohort(tmp_path / "other")), one_by_one, atol=1e-6)
    assert len(calls["_step"]) < 20


@pytest.mark.parametrize(
    ("lengths", "values", "steps"),
    [
        ((47,), 1, 16),
        ((29,), 1, 15),
        ((5,), 1, 5),
        ((100,), 2**30, 13),
        ((100,), 2**40, 1),
        ((), 1, 1),
    ],
)
def test_a_call_wastes_few_steps_and_ends_soon(lengths, values, steps):
    with emulation.tuning():
        assert steps_a_call([Schedule(9, length) for length in lengths], values) == steps


@pytest.mark.exhaustive
@pytest.mark.parametrize("follows_the_state", [False, True])
def test_windows_from_the_host_go_ahead_of_their_step(tmp_path, calls, follows_the_state):
    """Unless the state decides which they are."""

    def stage(settings, layout):
        def step(state, inputs, step, key):
            rows = inputs.indices(step, 3, inputs.train.count)
            first = inputs.train.take(rows).x
            second = inputs.train.take((rows + state["n"] if follows_the_state else rows) // 2).x
            return {"n": state["n"] + 1, "x": state["x"] / 2 + (first * second).mean()}, {}

        fresh = {"n": jnp.array(0), "x": jnp.zeros(())}
        return Stage(lambda *_: fresh, step, lambda count: Schedule(2, 5 + count % 3))

    make_cohort(tmp_path / "roomy", **VMAP).fit("stage", stage, NOTHING)
    tight = make_cohort(tmp_path / "tight", **VMAP, **{"engine.device_memory_gb": 1e-6})
    tight.fit("stage", stage, NOTHING)
    assert_same(results_of(tmp_path / "tight"), results_of(tmp_path / "roomy"), atol=1e-6)
    program, feed, _ = tight.program(tight.sizing("stage", NOTHING), stage, NOTHING, {}, tight.runs)
    text = program.compile(feed.blank())["step"].as_text()
    assert calls["_wanted_by"] and ("python_cpu_callback" in text) == follows_the_state


def test_the_first_wave_is_filtered_while_it_compiles(tmp_path, monkeypatch):
    apply, compile_once, filtered = Preprocessing.apply, Compiled.compile, threading.Event()
    monkeypatch.setattr(Preprocessing, "apply", lambda *given: filtered.set() or apply(*given))
    monkeypatch.setattr(Compiled, "compile", lambda *a: filtered.wait(60) and compile_once(*a))
    assert results(make_cohort(tmp_path, **VMAP, **{"engine.device_memory_gb": 1}))


@pytest.mark.exhaustive
def test_testing_takes_all_models_of_a_network_at_once(tmp_path, calls):
    rows = emgjax.train(helpers.config("lda", VMAP, {"protocol.shots": "0,1"}), tmp_path / "vmap")
    assert len(rows) == 9 and len(calls["decide"]) == 1
    looped = emgjax.train(helpers.config("lda", {"protocol.shots": "0,1"}), tmp_path / "loop")
    assert [r["accuracy"] for r in rows] == pytest.approx([r["accuracy"] for r in looped], abs=0.02)


@pytest.mark.exhaustive
@pytest.mark.parametrize("engine", [{}, VMAP], ids=["loop", "vmap"])
def test_a_pool_ten_times_the_budget_trains_within_it_to_the_same_numbers(
    tmp_path, capsys, calls, engine
):
    settings = LONG | engine | {"task.options.channels": 32}
    roomy = make_cohort(tmp_path / "roomy", **settings).pooled()
    budget, expected = feed_of(roomy).signal_bytes / 10, results(roomy)
    assert "from the host" not in capsys.readouterr().err
    budgets = {f"engine.{where}_memory_gb": budget / 1e9 for where in ("device", "host")}
    tight = make_cohort(tmp_path / "tight", **settings | budgets).pooled()
    calls.clear()
    before = sum(map(tree_bytes, jax.live_arrays()))
    assert_same(results(tight), expected)
    assert "reads its signals from the host" in capsys.readouterr().err
    assert max(calls["_step"]) - before < budget


@pytest.mark.exhaustive
def test_the_host_holds_less_than_its_budget_of_a_wave(tmp_path):
    settings = LONG | VMAP | {"task.options.channels": 32, "engine.host_memory_gb": 0.008}
    feed = feed_of(make_cohort(tmp_path, **settings))
    feed.load(0)  # which filters, and compiles the transfers
    tracemalloc.start()
    try:
        inputs = feed.load(0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert inputs.train.signal.nbytes > 4 * 8e6 and peak < 8e6 * 3 / 4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["recommended", "virtual_imu"])
@pytest.mark.exhaustive
def test_a_method_s_results_do_not_depend_on_the_budgets(tmp_path, capsys, method):
    settings = helpers.UNCALIBRATED | {"subjects": 1}
    settings |= {"arms": "virtual_imu_paired"} if method == "virtual_imu" else {}
    budgets = {"engine.device_memory_gb": 1e-5, "engine.host_memory_gb": 1e-5}
    rows = emgjax.train(helpers.config(method, settings), tmp_path / "roomy")
    assert emgjax.train(helpers.config(method, settings, budgets), tmp_path / "tight") == rows
    assert re.search("Testing reads its signals from the host", capsys.readouterr().err)
    assert_same(results_of(tmp_path / "tight"), results_of(tmp_path / "roomy"))
