"""All that is tuned differently for a CPU and for an accelerator.

None of it changes a result by more than rounding. `_fitting` alone says how large a batch may be.
"""

import dataclasses
import os

import jax
import numpy as np

# Where batches are split at all:
LONG_WINDOW_SAMPLES = 256  # a classifier's batch of shorter windows is not worth splitting
TYPICAL_WIDTH = 128  # of a backbone's activations
TRIALS_AT_ONCE = 4  # whose activations stay in the cache, and still make products worth doing
_LARGE_VALUES = 4_000_000  # from here on, a feature is faster if it stores none of its terms


@dataclasses.dataclass(frozen=True)
class Tuning:
    chunk_values: int  # the most that go through a network at once
    chunk_examples: int
    splits_batches: bool  # of a step too, into parts of at most `chunk_values`
    run_per_core: bool  # instead of runs stacked under vmap
    runs_per_device: int
    loops_on_device: bool  # takes many steps in one call
    episodes_at_once: int | None  # None takes them one by one
    unfused_columns: int  # a concatenation with fewer is fused into slow code


CPU = Tuning(
    chunk_values=1 << 18,  # stays in a core's cache
    chunk_examples=256,
    splits_batches=True,
    run_per_core=True,
    runs_per_device=16,
    loops_on_device=False,  # the gradient of a convolution is many times slower inside a loop
    episodes_at_once=None,
    unfused_columns=128,
)
ACCELERATOR = Tuning(
    chunk_values=1 << 22,
    chunk_examples=1024,
    splits_batches=False,
    run_per_core=False,
    runs_per_device=64,
    loops_on_device=True,
    episodes_at_once=32,
    unfused_columns=0,
)


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def tuning() -> Tuning:
    return CPU if on_cpu() else ACCELERATOR


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def chunk_size(values: int) -> int:
    """For a pass over many examples that have that many values each."""
    return min(tuning().chunk_examples, _fitting(values))


def batches(count: int, size: int) -> np.ndarray:
    """Rows of `size` numbers below `count`, for one compiled shape. The last fills up the end."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


def part_size(examples: int, values: int) -> int:
    """For a batch that is taken in equal parts, if it is split at all."""
    if not tuning().splits_batches:
        return examples
    return max(n for n in range(1, min(examples, _fitting(values)) + 1) if examples % n == 0)


def outgrows_cache(values: int) -> bool:
    return tuning().splits_batches and values >= _LARGE_VALUES


def _fitting(values: int) -> int:
    return max(1, tuning().chunk_values // values)
