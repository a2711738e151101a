"""What the benchmarks share: the recordings, the machine's speed, and LibEMG's side."""

import math
import os
import subprocess
import timeit
from pathlib import Path


def recordings(name: str) -> Path:
    if "EMGJAX_TEST_DATA" not in os.environ:
        raise SystemExit(f"Set EMGJAX_TEST_DATA to a folder that holds {name}/.")
    return Path(os.environ["EMGJAX_TEST_DATA"]) / name


def peak(size: int = 1536, repeats: int = 2) -> float:
    """Multiply-adds a second in a large float32 product, at the best of its repeats."""
    import jax  # which counts the cores, so a side chooses them first

    x = jax.numpy.ones((size, size))
    times = timeit.repeat(lambda: (x @ x).block_until_ready(), number=1, repeat=repeats)
    return size**3 / min(times)


def libemg(*arguments: object) -> list[float]:
    """Seconds from a function of libemg_side.py, or NaN without LibEMG's environment."""
    if "LIBEMG_PYTHON" not in os.environ:
        return [math.nan, math.nan]
    script = Path(__file__).with_name("libemg_side.py")
    command = [os.environ["LIBEMG_PYTHON"], "-P", str(script), *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]
