"""What is tuned differently for a CPU and for an accelerator. None of it changes a result."""

import os

import jax

# Examples that go through a network at once: the most of them, and the most values in them.
_CPU_CHUNK = 256, 1 << 18  # stays in a core's cache
_ACCELERATOR_CHUNK = 1024, 1 << 22


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def chunk_size(values: int) -> int:
    """For a pass over many examples that have that many values each."""
    examples, most = _CPU_CHUNK if on_cpu() else _ACCELERATOR_CHUNK
    return max(1, min(examples, most // values))


def part_size(examples: int, values: int) -> int:
    """A CPU takes a batch in equal parts that stay in its cache. An accelerator takes all of it."""
    if not on_cpu():
        return examples
    most = min(examples, max(1, _CPU_CHUNK[1] // values))
    return max(n for n in range(1, most + 1) if examples % n == 0)
