import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.io

import emgjax
from emgjax.data.examples import Batch
from emgjax.data.records.dataset import Dataset
from emgjax.engine import storage
from emgjax.engine.cohort import Cohort
from emgjax.experiment.plan import make_plan

SMALL = {"task.options.subjects": 3, "task.options.gestures": 3, "task.options.trial_ms": 800}
UNCALIBRATED = {"protocol.shots": (0,)}


def config(method="supervised", *overrides):
    merged = {key: value for one in (SMALL, *overrides) for key, value in one.items()}
    return emgjax.load_config(f"{method}:simulated:smoke", merged)


def flags(*overrides):
    return [f"--config.{key}={value}" for one in overrides for key, value in one.items()]


def command(*arguments):
    return [sys.executable, "-m", "emgjax", *map(str, arguments)]


def interruptible():
    """For `preexec_fn`. A child of a shell's background job would ignore Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_cli(*arguments, devices=1):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": str(devices)}
    done = subprocess.run(command(*arguments), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def samples_of(feed):
    return np.concatenate([chunk for chunk in feed.chunks if isinstance(chunk, np.ndarray)])


def results_of(workdir):
    """The result of every finished stage and run, by its folder."""
    root = Path(workdir) / "checkpoints"
    finals = sorted(root.glob("*/*/final"))
    assert finals
    return {str(p.parent.relative_to(root)): storage.load(p)["result"] for p in finals}


def assert_same(actual, expected, atol=0.0):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for (path, a), b in zip(
        jax.tree.leaves_with_path(actual), jax.tree.leaves(expected), strict=True
    ):
        np.testing.assert_allclose(a, b, atol=atol, rtol=atol, err_msg=jax.tree_util.keystr(path))


def random_batch(lengths, width, channels, classes=3, seed=0):
    mask = np.arange(width)[None] < np.array(lengths)[:, None]
    x = np.random.default_rng(seed).normal(size=(len(lengths), width, channels)) * mask[..., None]
    target = np.eye(classes)[np.arange(len(lengths)) % classes]
    return Batch(jnp.asarray(x, jnp.float32), jnp.asarray(mask), jnp.asarray(target, jnp.float32))


def ninapro_variables(labels=(1, 2, 3), channels=10, acc=0, repetitions=10, seed=0):
    """Each movement lasts 30 samples after 10 of rest, and is loud on a channel of its own."""
    random = np.random.default_rng(seed)
    rounds = [(label, rep) for label in labels for rep in range(1, repetitions + 1)]
    stimulus = np.concatenate([[0] * 10 + [label] * 30 for label, _ in rounds] + [[0] * 10])
    repetition = np.concatenate([[0] * 10 + [rep] * 30 for _, rep in rounds] + [[0] * 10])
    emg = random.normal(size=(len(stimulus), channels))
    emg[np.arange(len(emg)), stimulus % channels] *= 5
    variables = {
        "emg": emg,
        "restimulus": stimulus[:, None].astype(np.int8),
        "rerepetition": repetition[:, None].astype(np.int8),
    }
    return variables | ({"acc": random.normal(size=(len(emg), acc))} if acc else {})


def write_mat(path, variables):
    path.parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(path, variables)
    return path


def random_weights(network):
    """Nothing is zero, as biases and some layers are at first, which would hide mistakes there."""
    random, shapes = np.random.default_rng(0), jax.eval_shape(network.init, jax.random.key(0))

    def draw(like):
        spread = np.prod(like.shape[:-1]) ** -0.5 if like.ndim > 1 else 0.5
        return jnp.asarray(random.normal(0, spread, like.shape), jnp.float32)

    return {
        "params": jax.tree.map(draw, shapes["params"]),
        "stats": jax.tree.map(jnp.ones_like, shapes["stats"]),
    }


GESTURES = ("=fist", "Öffnen", "pinch & hold")


def emg_of(gesture, seed, rate_hz=200, turn=0):
    """A second on three electrodes with an offset. Each gesture is loud on one of them."""
    emg = np.random.default_rng([seed, GESTURES.index(gesture)]).normal(size=(rate_hz, 3))
    emg[:, (GESTURES.index(gesture) + turn) % 3] *= 6
    return emg + 500


def write_recordings(folder, repetitions, gestures=GESTURES, turn=0, names=None):
    """A CSV file per trial. `turn` moves the electrodes round, and `names` renames the files."""
    folder.mkdir(parents=True)
    for gesture, name in zip(gestures, names or gestures, strict=True):
        for repetition in range(1, repetitions + 1):
            table = np.column_stack([np.arange(200) / 200, emg_of(gesture, repetition, turn=turn)])
            path = folder / f"{name}_{repetition}.csv"
            np.savetxt(path, table, "%.4f", ",", header="time,emg1,emg2,emg3", comments="")
    return folder


def gripping(seconds=30, seed=0, rate_hz=200):
    """EMG that follows two smooth targets, one of which rests at 0 half of the time."""
    random, time = np.random.default_rng(seed), np.arange(seconds * rate_hz) / rate_hz
    force = 40 * np.maximum(np.sin(2 * np.pi * time / 2.5 + seed), 0)
    angle = 90 + 30 * np.sin(2 * np.pi * time / 1.7 + 2 * seed)
    levels = np.column_stack([1 + force / 4, 1 + force / 8, (angle - 55) / 10, (125 - angle) / 10])
    emg = dict(
        zip(
            ("emg1", "emg2", "emg3", "emg4"),
            (levels * random.normal(size=levels.shape)).T,
            strict=True,
        )
    )
    return pd.DataFrame({"time": time, **emg, "force": force, "angle": angle})


def exported(path, emg):
    """Each window's gesture and confidence, from an export and its own runtime alone."""
    if path.suffix == ".onnx":
        session = pytest.importorskip("onnxruntime").InferenceSession(path)
        names, shapes = zip(*((one.name, one.shape) for one in session.get_inputs()), strict=True)

        def call(*inputs):
            return session.run(None, dict(zip(names, inputs, strict=True)))
    else:
        program = jax.export.deserialize(bytearray(path.read_bytes()))
        call, shapes = jax.jit(program.call), [aval.shape for aval in program.in_avals]
    emg = emg.astype(np.float32)
    if len(shapes) == 1:
        rows, *_, about = call(emg)
    else:
        state, rows = np.zeros(shapes[0], np.float32), []
        for chunk in emg.reshape(-1, *shapes[1]):
            state, probabilities, *_, about = call(state, chunk)
            rows.append(probabilities)
    about = json.loads(np.asarray(about).tobytes())
    rows = np.array(rows)[about.get("warm_up_chunks", 0) :]
    return [about["gestures"][row.argmax()] if row.any() else None for row in rows], rows.max(1)


def assert_usable(workdir, tmp_path, emg):
    """predict, the stream where it is causal, and an ONNX export agree on this signal."""
    np.save(tmp_path / "emg.npy", emg)
    decisions = emgjax.predict(workdir, tmp_path / "emg.npy")
    try:
        live, samples = emgjax.Stream(workdir, votes=1).push(emg), None
    except emgjax.InputError:
        live, samples = decisions, len(emg)
    confidences = exported(emgjax.export(workdir, tmp_path / "model.onnx", samples=samples), emg)[1]
    expected = [decision.confidence for decision in decisions]
    np.testing.assert_allclose([decision.confidence for decision in live], expected, atol=2e-3)
    np.testing.assert_allclose(confidences, expected, atol=2e-3)


def write_new_day(tmp_path, channels=8):
    """A trial of three gestures that go by number, in `day2`. The last is `emg.npy` too."""
    random = np.random.default_rng(0)
    (tmp_path / "day2").mkdir()
    for gesture in (1, 2, 3):
        emg = random.normal(size=(160, channels)) * np.where(np.arange(channels) == gesture, 3, 0.1)
        np.save(tmp_path / f"day2/{gesture}_1.npy", emg)
    np.save(tmp_path / "emg.npy", emg)
    return emg


def assert_calibrates(workdir, tmp_path, channels=8):
    """The method's model file calibrates on new files, and the result is usable."""
    emg = write_new_day(tmp_path, channels)
    options = {"rate_hz": 200, "pattern": "{gesture}_{repetition}.npy"}
    old = emgjax.export(workdir, tmp_path / "old.emgjax")
    assert b"probes" not in np.load(old)["model.json"]
    new = emgjax.calibrate(old, tmp_path / "day2", tmp_path / "calibrated.emgjax", **options)
    assert_usable(new, tmp_path, emg)
    return emgjax.predict(new, tmp_path / "emg.npy")


def make_cohort(workdir, sweep=(), **overrides):
    settings = config("lda", overrides)
    settings.sweep = sweep
    plan = make_plan(settings, Dataset(emgjax.prepare("simulated", options=settings.task.options)))
    return Cohort.of(plan.chosen, settings, folds=plan.folds, loader=plan.loader, workdir=workdir)


@contextlib.contextmanager
def two_processes(*arguments, program=None, environments=({}, {}), devices=2):
    """One job on loopback. A process with a HOME of its own starts there."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        place = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    jobs = [
        subprocess.Popen(
            [*(program or command()), *map(str, arguments), *place, f"--process_id={n}"],
            env={**os.environ, "JAX_NUM_CPU_DEVICES": str(devices), **own},
            cwd=own.get("HOME"),
            **pipes,
        )
        for n, own in enumerate(environments)
    ]
    try:
        yield jobs
    finally:
        for job in jobs:
            job.kill()
            job.communicate()


# Where on a ring of eight each gesture is loud, and how loud.
RING_GESTURES = {
    "rest": {},
    "fist": {0: 8, 1: 5, 4: 3},
    "open": {2: 7, 5: 4},
    "left": {3: 9},
    "right": {6: 6, 7: 6, 1: 2},
    "pinch": {0: 6, 1: 5, 4: 5},
}


def ring_use(gestures, turn=0, mirrored=False, gains=0, seed=0, seconds=2.0):
    """The gestures in a random order at 200 Hz, and each sample's. `gains` numbers a day."""
    random, count = np.random.default_rng(seed), round(200 * seconds)
    order, parts = random.permutation(gestures).tolist(), []
    for name in order:
        loud = np.array([RING_GESTURES[name].get(n, 0) for n in range(8)])
        loud = loud * random.lognormal(0, 0.08, 8)
        parts.append(random.normal(size=(count, 8)) * (1 + loud + 0.3 * np.roll(loud, 1)))
    emg = np.concatenate(parts)
    if gains:  # a lasting change, and one of the day
        emg *= np.random.default_rng(gains).lognormal(0, 0.1, 8) * [0.6, 1, 1.3, 1, 1.7, 0.8, 1, 1]
    return np.roll(emg[:, ::-1] if mirrored else emg, turn, axis=1), np.repeat(order, count)


def write_ring_trials(folder, gestures, repetitions, **changes):
    folder.mkdir()
    for (number, name), repetition in itertools.product(enumerate(gestures), range(repetitions)):
        emg, _ = ring_use([name], seed=100 + 10 * number + repetition, **changes)
        np.save(folder / f"{name}_{repetition + 1}.npy", emg)
    return folder
