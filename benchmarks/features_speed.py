"""Features of 5,000 windows of 12 channels x 400 samples, beside LibEMG's."""

import time

import jax
import numpy as np

from benchmarks import timing
from emgjax.signal.features import extract

_SHAPE = (5000, 400, 12)
_GROUPS = {"hudgins": "HTD", "ls4": "LS4", "tdpsd": "TDPSD"}


def seconds(group: str) -> float:
    """From a NumPy array to a NumPy array, once compiled."""
    x, mask = (
        np.random.default_rng(0).standard_normal(_SHAPE, np.float32),
        np.ones(_SHAPE[:2], bool),
    )
    function, times = jax.jit(lambda x, mask: extract([group], x, mask)), []
    for _ in range(6):
        start = time.perf_counter()
        np.asarray(function(x, mask))
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def main() -> None:
    print("\nFeatures of 5,000 windows of 12 x 400")
    for ours, theirs in _GROUPS.items():
        mine, other = seconds(ours), timing.libemg("features", theirs)[0]
        print(f"  {ours:<10}{mine:7.3f} s, LibEMG {other:7.3f} s {other / mine:6.1f}x", flush=True)
