"""Reads text with a row per sample: CSV, TSV, devices' exports and serial logs."""

import itertools
from collections.abc import Iterator
from typing import IO

from emgjax.readers.options import Options
from emgjax.readers.table import Table, UnreadableError
from emgjax.readers.text import devices
from emgjax.readers.text.encoding import open_text
from emgjax.readers.text.parser import Parser

_HEAD_LINES, _HEAD_LETTERS, LONGEST_LINE = 2000, 1 << 21, 1 << 20
_CHUNK_CELLS = 1 << 18


def read(content: bytes, options: Options) -> Table:
    notes: list[str] = []
    stream = open_text(content, options.encoding, notes)
    first, stop = 0, None
    if devices.has_sections(head := _head(stream, first, stop)):
        stream.seek(0)
        first, stop = devices.vicon_section(stream)
        head = _head(stream, first, stop)
    parser = Parser(head, options, notes, first + 1)
    stream.seek(0)
    lines = itertools.islice(stream, parser.start - 1, stop)
    size, last = max(_CHUNK_CELLS // parser.width, 1), ""

    def pieces() -> Iterator[Table]:
        nonlocal last
        for number in itertools.count(parser.start, size):
            if not (chunk := list(itertools.islice(lines, size))):
                return
            last = chunk[-1]
            yield parser.rows(chunk, number)

    parts = list(pieces())
    return parser.table(parts, ends_well=last.endswith("\n"))


def _head(stream: IO[str], first: int, stop: int | None) -> list[str]:
    stream.seek(0)
    lines: list[str] = []
    letters = 0
    for line in itertools.islice(stream, first, stop):
        if len(line) > LONGEST_LINE:
            raise UnreadableError(
                f"line {first + len(lines) + 1} is longer than {LONGEST_LINE:,} characters. "
                "Save one row per sample and one column per channel."
            )
        lines.append(line)
        letters += len(line)
        if len(lines) == _HEAD_LINES or letters > _HEAD_LETTERS:
            break
    return lines
