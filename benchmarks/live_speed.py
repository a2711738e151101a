"""The time from a chunk's arrival to its decision, and memory over an hour of signal."""

import contextlib
import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import emgjax
from benchmarks import timing

_DECISIONS = 2000
_STEP_SECONDS = 0.04


@contextlib.contextmanager
def trained(channels: int, rate_hz: float) -> Iterator[str]:
    """`recommended` at its full size, barely trained, behind a notch and a high-pass."""
    options = {
        "channels": channels,
        "rate_hz": rate_hz,
        "subjects": 1,
        "gestures": 8,
        "trial_ms": 400,
    }
    changes = {f"task.options.{key}": value for key, value in options.items()}
    changes |= {"protocol.shots": 1, "preprocess.highpass_hz": 20.0}
    changes |= {"training.epochs": 1, "training.steps_per_epoch": 1}
    with tempfile.TemporaryDirectory() as folder:
        config = emgjax.load_config("recommended:simulated:cpu", changes)
        emgjax.train(config, f"{folder}/run", data_dir=f"{folder}/data")
        yield f"{folder}/run"


def latencies(stream: emgjax.Stream, decisions: int) -> np.ndarray:
    """Each chunk is one step long, so it brings one decision."""
    samples = round(_STEP_SECONDS * stream.rate_hz)
    chunks = np.random.default_rng(0).normal(size=(50, samples, stream.channels))
    seconds = np.zeros(decisions)
    for number in range(-10, decisions):
        start = time.perf_counter()
        stream.push(chunks[number % len(chunks)])
        seconds[number] = time.perf_counter() - start
    return seconds


def resident_megabytes() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def an_hour(workdir: str) -> None:
    latencies(stream := emgjax.Stream(workdir), _DECISIONS)
    before = resident_megabytes()
    latencies(stream, round(3600 / _STEP_SECONDS))
    print(f"  Memory before and after an hour: {before:.1f}, {resident_megabytes():.1f} MB")


def main() -> None:
    print("\nMilliseconds a decision, at the median and the 99th percentile")
    for channels, rate_hz in ((256, 2048.0), (8, 1000.0), (8, 200.0)):
        with trained(channels, rate_hz) as workdir:
            streams = (emgjax.Stream(workdir, decoder=one) for one in ("votes", "steady"))
            ours = 1000 * np.ravel(
                [np.percentile(latencies(s, _DECISIONS), (50, 99)) for s in streams]
            )
            theirs = 1000 * np.array(timing.libemg("decision", channels, round(0.2 * rate_hz)))
            form = "{:6.2f} {:6.2f}, steady {:6.2f} {:6.2f}, LibEMG's LDA {:6.2f} {:6.2f}"
            figures = form.format(*ours, *theirs)
            print(f"  {channels:>3} channels at {rate_hz:4.0f} Hz {figures}", flush=True)
            if rate_hz == 200:  # in a process of its own, which holds nothing but the stream
                subprocess.run([sys.executable, "-m", __name__, workdir], check=True)


if __name__ == "__main__":
    an_hour(sys.argv[1])
