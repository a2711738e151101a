"""A simulated armband on a pseudo-terminal, for trying `record` and `stream` without a device.

python examples/serial_device.py PORT FOLDER

PORT becomes a link to its port. It prints four channels at 200 Hz, as an Arduino would, and now and
then a broken line. Its arm makes the gesture whose file is being written in FOLDER, and otherwise
all gestures in turn. Ctrl-C ends it. Linux and macOS only.
"""

import argparse
import contextlib
import os
import pty
import select
import signal
import time
import tty
from collections.abc import Iterator
from pathlib import Path

import numpy as np

RATE_HZ, LINES = 200, 4  # in one write
GAINS = {"rest": (3, 3, 3, 3), "fist": (70, 45, 8, 6), "open": (6, 10, 50, 65)}


def packets(folder: Path) -> Iterator[bytes]:
    random, sent = np.random.default_rng(0), 0
    while True:
        prompted = [path.name.rpartition("_")[0] for path in folder.glob("*.part")]
        in_turn = list(GAINS)[sent // (2 * RATE_HZ) % len(GAINS)]
        gains = GAINS.get(prompted[0] if prompted else in_turn, GAINS["rest"])
        counts = random.normal(512, gains, (LINES, len(gains))).round().astype(int)
        text = "".join(",".join(map(str, sample)) + "\r\n" for sample in counts)
        sent += LINES
        yield text[7 * (random.random() < 0.005) :].encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--hurry", action="store_true", help="send as fast as the lines are read")
    given = parser.parse_args()
    device, port = pty.openpty()
    tty.setraw(port)
    os.set_blocking(device, False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    given.port.symlink_to(os.ttyname(port))
    began = time.monotonic()
    try:
        for number, packet in enumerate(packets(given.folder)):
            with contextlib.suppress(BlockingIOError):  # nobody listens
                os.write(device, packet)
            due = began + (number + 1) * LINES / RATE_HZ
            time.sleep(0.0005 if given.hurry else max(due - time.monotonic(), 0))
            while given.hurry and select.select([port], [], [], 0)[0]:
                time.sleep(0.001)
    except KeyboardInterrupt:
        pass
    finally:
        given.port.unlink()


if __name__ == "__main__":
    main()
