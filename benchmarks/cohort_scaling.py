"""What a job costs with 4 subjects and with 40, on a second start, and on ten times the recording.

python -m benchmarks.cohort_scaling
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from benchmarks.peak import megabytes


def job(title: str, subjects: int, folder: Path, cache: str) -> None:
    os.environ.update(XDG_CACHE_HOME=str(folder / cache), JAX_LOG_COMPILES="1")
    data = f"--data_dir={folder}/data"
    with (folder / "log").open("w") as log:
        megabytes("prepare", "--dataset=simulated", f"--options=subjects={subjects}", data, log=log)
        flags = [f"--config.task.options.subjects={subjects}", "--config.protocol.shots=0", data]
        flags += ["--config=supervised:simulated:cpu", "--config.classifier.epochs=2"]
        start = time.perf_counter()
        peak = megabytes("train", f"--workdir={folder}/{title}", *flags, log=log)
        seconds = time.perf_counter() - start
    text = (folder / "log").read_text()
    hits = text.count("Persistent compilation cache hit")
    times = [float(one) for one in re.findall(r"Finished XLA compilation of .* in (\S+) sec", text)]
    compiling = f"{len(times) - hits} programs compiled and {hits} loaded in {sum(times):.1f} s"
    print(f"{title:<20}{seconds:5.1f} s, {peak:4.0f} MB, {compiling}", flush=True)


def decisions(minutes: int, folder: Path) -> None:
    """With a model of the last job."""
    workdir, array, text = folder / "40 subjects", folder / "emg.npy", folder / "emg.csv"
    source = json.loads((workdir / "models.json").read_text())["source"]
    shape = round(60 * minutes * source["rate_hz"]), source["channels"]
    np.save(array, emg := np.random.default_rng(0).standard_normal(shape, np.float32))
    np.savetxt(text, emg, "%.13f", ",")
    predict = "predict", f"--output={folder}/decisions.csv"
    for path, (name, *more) in ((array, predict), (text, predict), (array, ("stream",))):
        start = time.perf_counter()
        with (folder / "log").open("w") as log:
            peak = megabytes(name, f"--workdir={workdir}", f"--input={path}", *more, log=log)
        title, seconds = f"{name} {minutes} min", time.perf_counter() - start
        size = f"{path.stat().st_size / 1e6:.0f} MB of {path.suffix}"
        print(f"{title:<20}{seconds:5.1f} s, {peak:4.0f} MB, for {size}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        job("4 subjects", 4, Path(scratch), cache="first")
        job("4 subjects again", 4, Path(scratch), cache="first")
        job("40 subjects", 40, Path(scratch), cache="second")
        for minutes in (6, 60):
            decisions(minutes, Path(scratch))
    command = [sys.executable, "-m", "emgjax", "--help"]
    times = timeit.repeat(lambda: subprocess.check_output(command), number=1, repeat=5)
    print(f"emgjax --help       {max(times):5.2f} s, at worst")


if __name__ == "__main__":
    main()
