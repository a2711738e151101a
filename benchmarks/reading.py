"""Time and peak memory of reading a recording, and one ten times as long.

python -m benchmarks.reading

Memory is what the process gains while it reads, as Linux counts it.
"""

import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import scipy.io

from emgjax.io.readers import read_recording

_RATE_HZ, _CHANNELS, _SECONDS = 2000, 8, (60, 600)


def write(path: Path, seconds: int) -> None:
    second = np.random.default_rng(0).normal(size=(_RATE_HZ, _CHANNELS)).astype(np.float32)
    emg = np.tile(second, (seconds, 1))
    if path.suffix == ".npy":
        np.save(path, emg)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"emg": emg})
    elif path.suffix == ".edf":
        signals = [edfio.EdfSignal(x, _RATE_HZ, label=f"EMG{n}") for n, x in enumerate(emg.T)]
        edfio.Edf(signals).write(path)
    else:
        rows = [",".join(f"{value:.5f}" for value in row) for row in second]
        with path.open("w") as file:
            print("time", *(f"ch{n}" for n in range(_CHANNELS)), "label", sep=",", file=file)
            for n in range(len(emg)):
                file.write(f"{n / _RATE_HZ},{rows[n % _RATE_HZ]},g{n // _RATE_HZ % 5}\n")


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(warm_up: Path, path: Path) -> tuple[float, float]:
    read_recording(warm_up)  # imports would hide everything else
    before, started = _megabytes("VmRSS"), time.process_time()
    read_recording(path)
    return time.process_time() - started, _megabytes("VmHWM") - before


def main() -> None:
    print("format  seconds  file MB  float32 MB  CPU s  peak MB")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        for ending in ("csv", "npy", "mat", "edf"):
            write(warm_up := Path(folder, f"short.{ending}"), 1)
            for seconds in _SECONDS:
                write(path := Path(folder, f"long.{ending}"), seconds)
                taken, peak = pool.apply(measure, (warm_up, path))
                size, signal = path.stat().st_size / 1e6, 4e-6 * seconds * _RATE_HZ * _CHANNELS
                print(
                    f"{ending:<6}{seconds:>9}{size:>9.0f}{signal:>12.0f}{taken:>7.2f}{peak:>9.0f}"
                )


if __name__ == "__main__":
    main()
