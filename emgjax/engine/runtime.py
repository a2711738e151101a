"""Process-wide settings of JAX, and what a job says about its devices."""

import os
import warnings
from pathlib import Path

import jax

from emgjax._base import backend, console, files
from emgjax.engine import hosts, sizing

_NVIDIA_CARDS = Path("/dev"), "nvidia[0-9]*"


def configure() -> None:
    """Turns on the persistent compilation cache, unless the user has placed it already."""
    backend.keep_cpu()
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(files.cache_folder() / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # XLA would keep its autotuning there too, and ends the job if it cannot.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if hosts.count() > 1:
        hosts.cache_on_every_host()


def claim_memory_as_needed() -> None:
    """Keeps JAX from taking three quarters of a GPU, if its devices are not up yet."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def say_devices(bfloat16: bool, stated_gb: float) -> None:
    if not hosts.is_first():
        return
    count, kind = jax.device_count(), jax.local_devices()[0].device_kind
    if backend.on_cpu():
        size = f"{backend.cores()} core{'s' * (backend.cores() > 1)}"
    elif memory_gb := stated_gb or sizing.reported_bytes() / 1e9:
        size = f"{memory_gb:.0f} GB"
    else:
        size = f"taken for {sizing.UNREPORTED_GB:g} GB, unless engine.device_memory_gb is set"
    activations = "bfloat16" if bfloat16 else "float32"
    console.say(f"Training on {count} device{'s' * (count > 1)}: {kind}, {size}, {activations}.")
    if backend.on_cpu() and any(Path.glob(*_NVIDIA_CARDS)):
        console.say(f"Note: this machine has an NVIDIA card, which JAX does not use. {_remedy()}")


def _remedy() -> str:
    if jax.config.values["jax_platforms"]:
        return "Unset JAX_PLATFORMS to use it."
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "Unset CUDA_VISIBLE_DEVICES to use it."
    return (
        'In emgjax\'s folder, run pip install ".[cuda13]", or ".[cuda12]" if nvidia-smi shows a '
        "CUDA version below 13 or the card is older than Turing."
    )
