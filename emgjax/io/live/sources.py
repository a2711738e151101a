"""Opens the live source that the flags name."""

import contextlib
import dataclasses
import io
import select
import sys
from collections.abc import Iterator
from typing import Any

from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.io.live import boards, lines, lsl
from emgjax.io.live.feed import POLL_SECONDS, SILENT_SECONDS, Feed, Reading, Silence, missing_extra
from emgjax.io.readers.text.decoding import batches

BAUD = 115_200
_LONGEST_SERIAL_LINE = 4096  # at the wrong baud rate, a line end may never come


@dataclasses.dataclass(frozen=True)
class Source:
    """The flags that name a live source. Without any, it is standard input."""

    serial: str | None = None
    baud: int | None = None
    lsl: str | None = None
    board: str | None = None
    board_options: str | None = None

    def __post_init__(self) -> None:
        if self.lsl and (other := "serial" if self.serial else "board" if self.board else ""):
            raise InputError(f"--lsl and --{other} name two sources. Give one.")
        if self.baud and (self.board or not self.serial):
            raise InputError("--baud is only for lines of text from --serial. Leave it out.")
        if self.board_options and not self.board:
            raise InputError("--board_options is only for --board. Leave it out.")

    @property
    def is_device(self) -> bool:
        return bool(self.serial or self.lsl or self.board)

    @contextlib.contextmanager
    def open(self, reading: Reading) -> Iterator[Feed]:
        opened: contextlib.AbstractContextManager[Feed]
        if self.board:
            opened = boards.opened(self.board, self.serial, self.board_options or "", reading)
        elif self.lsl:
            opened = lsl.opened(self.lsl, reading)
        elif self.serial:
            opened = _serial_port(self.serial, self.baud or BAUD, reading)
        else:
            opened = contextlib.nullcontext(_standard_input(reading))
        with opened as feed, contextlib.closing(feed.chunks):
            yield feed


def _standard_input(reading: Reading) -> Feed:
    def pieces(stream: Any) -> Iterator[bytes]:
        while True:
            with contextlib.suppress(io.UnsupportedOperation):  # what is in memory never waits
                while not select.select([stream], [], [], POLL_SECONDS)[0]:
                    yield b""
            if not (piece := stream.read1(1 << 16)):
                return
            yield piece

    if hasattr(sys.stdin, "buffer"):
        arriving = batches(pieces(sys.stdin.buffer), reading.encoding)
    else:  # a program has put text of its own there
        arriving = batches((line.encode() for line in sys.stdin), "")
    return lines.feed("standard input", arriving, reading)


@contextlib.contextmanager
def _serial_port(name: str, baud: int, reading: Reading) -> Iterator[Feed]:
    try:
        import serial
        from serial.tools import list_ports
    except ImportError as error:
        raise missing_extra("serial", "serial", error) from error
    try:
        port = serial.Serial(name, baud, timeout=POLL_SECONDS, exclusive=True)
    except (OSError, ValueError, OverflowError) as error:
        others = ", ".join(one.device for one in list_ports.comports()) or "none"
        raise InputError(
            f"The port {name} cannot be opened ({error}). Check the cable and your permissions, "
            f"and close any serial monitor. Ports found: {others}."
        ) from error

    def pieces() -> Iterator[bytes]:
        silence = Silence(f"The port {name}", "Check that the device prints a sample a line.")
        while True:
            try:
                piece = port.read(max(port.in_waiting, 1))
            except OSError:
                console.say(f"Note: the port {name} has closed.")
                return
            silence.watch(bool(piece))
            yield piece

    with port:
        arriving = batches(pieces(), reading.encoding, _LONGEST_SERIAL_LINE, is_cut=True)
        remedy = f"If that looks garbled, the device's --baud is not {baud}."
        yield lines.feed(name, arriving, reading, remedy, SILENT_SECONDS)
