"""Peak memory of `emgjax sample`, for some windows and for ten times as many.

python -m benchmarks.sample_memory WORKDIR
"""

import sys
import tempfile

from benchmarks.peak import megabytes


def peak_megabytes(workdir: str, windows: int, output: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--workdir={workdir}", f"--num_samples={windows}", f"--output={folder}/{output}"]
        # Few steps, since the sampler's memory does not depend on their number.
        return megabytes("sample", "--steps=2", *flags)


def main() -> None:
    workdir = sys.argv[1]
    peak_megabytes(workdir, 10, "compiled.npz")  # compiling would hide everything else
    for windows in (10_000, 100_000):
        print(f"{windows:>7} windows: {peak_megabytes(workdir, windows, 'tfds'):.0f} MB")


if __name__ == "__main__":
    main()
