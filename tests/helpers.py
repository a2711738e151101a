import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.io

import emgjax
from emgjax.data.examples import Batch
from emgjax.training import checkpoints

SMALL = {"task.options.subjects": 3, "task.options.gestures": 3, "task.options.trial_ms": 800}
UNCALIBRATED = {"protocol.shots": (0,)}


def config(method="supervised", *overrides):
    merged = {key: value for one in (SMALL, *overrides) for key, value in one.items()}
    return emgjax.load_config(f"{method}:simulated:smoke", merged)


def flags(*overrides):
    return [f"--config.{key}={value}" for one in overrides for key, value in one.items()]


def command(*arguments):
    return [sys.executable, "-m", "emgjax", *map(str, arguments)]


def run_cli(*arguments, devices=1):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": str(devices)}
    done = subprocess.run(command(*arguments), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def results_of(workdir):
    """The result of every finished stage and run, by its folder."""
    root = Path(workdir) / "checkpoints"
    finals = sorted(root.glob("*/*/final"))
    assert finals
    return {str(p.parent.relative_to(root)): checkpoints.load(p)["result"] for p in finals}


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
