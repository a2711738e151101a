"""Peak memory of `emgjax sample`, for some windows and for ten times as many.

python -m benchmarks.sample_memory WORKDIR
"""

import os
import subprocess
import sys
import tempfile


def peak_megabytes(workdir: str, windows: int, output: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--workdir={workdir}", f"--num_samples={windows}", f"--output={folder}/{output}"]
        # Few steps, since the sampler's memory does not depend on their number.
        command = [sys.executable, "-m", "emgjax", "sample", "--steps=2", *flags]
        job = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit("Sampling failed.")
    return usage.ru_maxrss / 1000


def main() -> None:
    workdir = sys.argv[1]
    peak_megabytes(workdir, 10, "compiled.npz")  # compiling would hide everything else
    for windows in (10_000, 100_000):
        print(f"{windows:>7} windows: {peak_megabytes(workdir, windows, 'tfds'):.0f} MB")


if __name__ == "__main__":
    main()
