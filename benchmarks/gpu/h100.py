"""Has the engine compile for an H100 that is not there. Nothing can run on it."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies

from emgjax._base import backend

MEMORY_GB = 0.75 * 84.978  # what JAX takes of it

_DESCRIPTION = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 core_count: 132 fpus_per_core: 128
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: 84978434048 cuda_compute_capability { major: 9 }
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 10 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""


def can_compile() -> bool:
    return any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


@contextlib.contextmanager
def as_the_device() -> Iterator[None]:
    """For a process in which JAX has not started yet."""
    if not can_compile():
        raise SystemExit("Compiling for an H100 takes JAX's CUDA plug-in. See docs/scaling.md.")
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    jax.devices()  # which finds the plug-in
    card: Any = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=_DESCRIPTION
    )
    known: dict[str, Any] = {}
    compile_anew = jax.stages.Lowered.compile

    def compile_once(lowered: jax.stages.Lowered, *options: Any) -> Any:
        """As the compilation cache would, for stages that share a program."""
        if (text := lowered.as_text()) not in known:
            known[text] = compile_anew(lowered, *options)
        return known[text]

    with (
        mock.patch.object(jax.stages.Lowered, "compile", compile_once),
        mock.patch.object(jax, "local_devices", lambda: card.devices),
        mock.patch.object(backend, "platform", lambda: "gpu"),
    ):
        yield
