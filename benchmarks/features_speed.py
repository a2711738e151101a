"""Features of 5,000 windows of 12 channels x 400 samples, beside LibEMG's."""

import time

import jax
import numpy as np

from benchmarks import timing
from emgjax.signal.features import extract

_SHAPE = (5000, 400, 12)
_GROUPS = {"hudgins": "HTD", "ls4": "LS4", "tdpsd": "TDPSD"}


def seconds(group: str, x: np.ndarray | jax.Array) -> float:
    """Once compiled, until the features are in a NumPy array."""
    mask = np.ones(_SHAPE[:2], bool)
    function, times = jax.jit(lambda x, mask: extract([group], x, mask)), []
    for _ in range(10):
        start = time.perf_counter()
        np.asarray(function(x, mask))
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def main() -> None:
    print("\nFeatures of 5,000 windows of 12 x 400")
    x = np.random.default_rng(0).standard_normal(_SHAPE, np.float32)
    for ours, theirs in _GROUPS.items():
        other = timing.libemg("features", theirs)[0]
        held, copied = (other / seconds(ours, one) for one in (jax.device_put(x), x))
        ratios = f"{held:5.1f}x from a JAX array, {copied:5.1f}x with the copy from NumPy"
        print(f"  {ours:<8} LibEMG {other:6.3f} s; {ratios}", flush=True)
