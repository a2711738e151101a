"""All that is tuned differently for a CPU and for an accelerator.

None of it changes a result by more than rounding.
"""

import concurrent.futures
import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

# Where batches are split at all:
LONG_WINDOW_SAMPLES = 256  # a classifier's batch of shorter windows is not worth splitting
TYPICAL_WIDTH = 128  # of a backbone's activations
TRIALS_AT_ONCE = 4  # whose activations stay in the cache, and still make products worth doing
_LARGE_VALUES = 4_000_000  # from here on, a feature is faster if it stores none of its terms


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The choices that depend on the device. The defaults are a CPU's."""

    chunk_values: int = 1 << 18  # the most that go through a network at once, as in a core's cache
    chunk_examples: int = 256
    splits_batches: bool = True  # of a step too, into parts of at most `chunk_values`
    run_per_core: bool = True  # instead of runs stacked under vmap
    runs_per_device: int = 16
    steps_a_call: int = 1  # at most. In a loop, a CPU is slow at the gradient of a convolution.
    episodes_at_once: int | None = None  # None takes them one by one
    convolution: str = "shifted"  # or "direct", as in `nn.convolution`
    packs_parameters: bool = True  # into one vector for the optimiser: a copy, but fewer kernels
    pools_first: bool = False  # before normalising, whose gradient a CPU would fuse to scalar code
    unrolls: bool = False  # a short loop on few values, since each turn would be a launch


CPU = Tuning()
ACCELERATOR = Tuning(
    chunk_values=1 << 22,
    chunk_examples=1024,
    splits_batches=False,
    run_per_core=False,
    runs_per_device=64,
    steps_a_call=16,
    episodes_at_once=32,
    convolution="direct",
    packs_parameters=False,
    pools_first=True,
    unrolls=True,
)
GPU_OPTIONS = {
    # A resumed job must give the same numbers. So no sum is left to atomic adds, as in a scatter
    # or some of cuDNN's gradients, and no algorithm is chosen by a timing.
    "xla_gpu_exclude_nondeterministic_ops": True,
    "xla_gpu_enable_triton_gemm": False,  # whose products are only fast once they are timed
    "xla_gpu_shard_autotuning": False,  # it waits for every host, even one with a warm cache
}


def platform() -> str:
    """The default device's platform: "cpu", "gpu" or "tpu"."""
    chosen = jax.config.values["jax_default_device"]
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def on_cpu() -> bool:
    """Whether what is traced now is for a CPU."""
    return platform() == "cpu"


def keep_cpu() -> None:
    """Adds the CPU to `JAX_PLATFORMS`, since calls to the host and live decisions need it.

    This takes effect only before JAX's devices are up. The named platform stays the default.
    """
    named = jax.config.values["jax_platforms"]
    if named and "cpu" not in named.split(","):
        jax.config.update("jax_platforms", f"{named},cpu")


def cpu() -> Any:
    """The host's CPU device, or None if JAX was started without one."""
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="cpu")[0]
    return None


def has_bfloat16() -> bool:
    """Whether the default device has bfloat16 in hardware: a TPU, or NVIDIA's from Ampere on."""
    if on_cpu():
        return False
    generation = str(getattr(jax.local_devices()[0], "compute_capability", "")).partition(".")[0]
    return platform() == "tpu" or (generation.isdecimal() and int(generation) >= 8)


def compiler_options() -> dict[str, Any]:
    return known(GPU_OPTIONS) if platform() == "gpu" else {}


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with deterministic kernels, for a function that no compiled code calls."""
    return jax.jit(function, compiler_options=compiler_options(), **options)


def known(options: dict[str, Any]) -> dict[str, Any]:
    """The compiler options that this version of XLA knows."""
    return dict(filter(_is_known, options.items()))


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(1.0).compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def tuning() -> Tuning:
    return CPU if on_cpu() else ACCELERATOR


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def on_every_core(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map` with a thread per core, for NumPy's work, which releases the interpreter."""
    with concurrent.futures.ThreadPoolExecutor(cores()) as threads:
        return list(threads.map(function, items))


def chunk_size(values: int) -> int:
    """How many examples of `values` values each go through a network at once."""
    return min(tuning().chunk_examples, _fitting(values))


def batches(count: int, size: int) -> np.ndarray:
    """The indices below `count` in rows of `size`. The last index repeats to fill the last row."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


def part_size(examples: int, values: int) -> int:
    """The size of the equal parts into which a batch is split, at `values` values an example."""
    if not tuning().splits_batches:
        return examples
    return max(n for n in range(1, min(examples, _fitting(values)) + 1) if examples % n == 0)


def outgrows_cache(values: int) -> bool:
    return tuning().splits_batches and values >= _LARGE_VALUES


def _fitting(values: int) -> int:
    return max(1, tuning().chunk_values // values)
