"""What a job makes of the machine that it finds."""

import os
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import emgjax
import helpers
from emgjax._base import backend
from emgjax.engine import compiled, runtime
from emgjax.experiment.workdir import Workdir
from emgjax.model import network


def python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("runtime")
    emgjax.train(helpers.config("lda", helpers.UNCALIBRATED, {"subjects": 1}), workdir)
    return workdir


def test_training_names_its_device_first(tmp_path, capsys):
    emgjax.train(helpers.config("lda", helpers.UNCALIBRATED, {"subjects": 1}), tmp_path)
    assert capsys.readouterr().err.startswith("Training on 1 device: cpu")


@pytest.mark.parametrize(
    ("card", "platforms", "visible", "remedy"),
    [
        ("nvidia0", None, "0", 'pip install ".[cuda13]"'),
        ("nvidia0", "cpu", "0", "Unset JAX_PLATFORMS"),
        ("nvidia3", None, "", "Unset CUDA_VISIBLE_DEVICES"),
        ("nvidiactl", None, "0", ""),
    ],
)
def test_an_idle_card_is_named_with_its_remedy(
    tmp_path, monkeypatch, capsys, card, platforms, visible, remedy
):
    (tmp_path / card).touch()
    monkeypatch.setattr(runtime, "_NVIDIA_CARDS", (tmp_path, runtime._NVIDIA_CARDS[1]))
    monkeypatch.setattr(
        type(jax.config), "values", {"jax_platforms": platforms, "jax_default_device": None}
    )
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    runtime.say_devices(False, 0)
    said = capsys.readouterr().err
    assert remedy in said and ("NVIDIA" in said) == bool(remedy)


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_no_error_and_is_kept_from_xla(tmp_path):
    (tmp_path / "file").touch()
    code = """
import jax
from jax._src import compiler
from emgjax.engine import runtime
runtime.configure()
print(jax.jit(jax.numpy.exp)(0.0))
options = compiler.get_compile_options(1, 1)
building = options.executable_build_options
print(repr(building.debug_options.xla_gpu_per_fusion_autotune_cache_dir))
"""
    done = python(
        code,
        JAX_COMPILATION_CACHE_DIR=str(tmp_path / "file" / "cache"),
        JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
    )
    assert done.stdout.split() == ["1.0", "''"] and "cache" not in done.stderr


@pytest.mark.slow
def test_the_host_can_be_called_when_jax_platforms_names_only_a_card():
    """A second CPU client stands for the card."""
    code = """
import jax, numpy as np
from jax._src import xla_bridge
from emgjax.data.signals import Signal, Streamed
from emgjax.engine import runtime
xla_bridge.register_backend_factory("card", xla_bridge.make_cpu_client, priority=1)
runtime.configure()
streamed = Streamed(1, None)
streamed.signals[0] = Signal([9], 1, lambda _, rows: np.arange(9.0)[rows, None])
print(streamed.gather(np.zeros(1, "i4"), np.array([3], "i4"), 2).ravel())
"""
    assert python(code, JAX_PLATFORMS="card").stdout.strip() == "[3. 4.]"


@pytest.mark.slow
def test_a_stream_asks_for_memory_as_needed_before_jax_starts(trained):
    code = f"""
import os, emgjax
from jax._src import xla_bridge
def client():
    print(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"))
    return xla_bridge.make_cpu_client()
os.environ.pop("XLA_PYTHON_CLIENT_PREALLOCATE", None)
xla_bridge.register_backend_factory("cpu", client)
emgjax.Stream({str(trained)!r})
"""
    assert python(code).stdout.split() == ["false"]


def test_beside_a_card_a_small_model_decides_on_the_cpu(trained, monkeypatch):
    emg, seen = np.random.default_rng(0).normal(size=(200, 8)), set()
    expected, logits = emgjax.Stream(trained).push(emg), network.FittedNetwork.cached_logits

    def watched(*arguments):
        seen.add(backend.platform())
        return logits(*arguments)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(network.FittedNetwork, "cached_logits", watched)
    np.save(trained / "emg.npy", emg)
    assert emgjax.Stream(trained).push(emg) == expected
    assert emgjax.predict(trained, trained / "emg.npy") and seen == {"cpu"}
    monkeypatch.setattr(network, "_ACCELERATED_MACS", 1)
    assert emgjax.load(trained).network.device() is None


def test_a_gpu_s_programs_are_compiled_to_repeat_and_to_wait_for_no_host(monkeypatch):
    monkeypatch.setattr(backend, "platform", lambda: "gpu")
    options = compiled.options(jax.make_jaxpr(jax.numpy.exp)(0.0).jaxpr, 1)
    assert options["xla_gpu_exclude_nondeterministic_ops"]
    assert not options["xla_gpu_shard_autotuning"]
    assert options == backend.GPU_OPTIONS  # this XLA knows each name


@pytest.mark.parametrize(
    ("platform", "capability", "has"),
    [("gpu", "9.0", True), ("gpu", "12.0", True), ("gpu", "7.5", False), ("tpu", "", True)],
)
def test_bfloat16_is_for_devices_that_multiply_it(monkeypatch, platform, capability, has):
    device = types.SimpleNamespace(compute_capability=capability)
    monkeypatch.setattr(backend, "platform", lambda: platform)
    monkeypatch.setattr(jax, "local_devices", lambda: [device])
    assert backend.has_bfloat16() == has


def test_precision_follows_the_device_unless_it_is_set_or_has_begun(trained, tmp_path, monkeypatch):
    def precision_in(workdir, **settings):
        one = helpers.UNCALIBRATED | {"subjects": 1}
        emgjax.train(helpers.config("lda", one, settings), workdir)
        return Workdir(workdir).config.engine.bfloat16

    monkeypatch.setattr(backend, "has_bfloat16", lambda: True)
    assert precision_in(trained) is False
    assert precision_in(tmp_path / "open") is True
    assert precision_in(tmp_path / "set", **{"engine.bfloat16": "false"}) is False
    with pytest.raises(emgjax.InputError, match="bfloat16: False there, True now"):
        precision_in(trained, **{"engine.bfloat16": "true"})
