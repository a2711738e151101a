"""Reads text with a row per sample: CSV, TSV, devices' exports and serial logs."""

import itertools
from collections.abc import Iterable

from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Table, UnreadableError
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.decoding import LONGEST_LINE, lines_of
from emgjax.io.readers.text.parser import Parser

_HEAD_LINES, _HEAD_LETTERS = 2000, 1 << 21
_CHUNK_CELLS = 1 << 18


def read(content: bytes, options: Options) -> Table:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableError(
            "it is a spreadsheet or an archive, not text. Give it its ending, such as .xlsx."
        )
    if content.endswith((b"\0" * 8, b"\xff" * 8)):  # a card's file is longer than what was written
        content = content.rstrip(b"\0\xff")

    def lines(first: int, stop: int | None) -> Iterable[str]:
        return itertools.islice(lines_of(content, options.encoding), first, stop)

    first, stop = 0, None
    if devices.has_sections(head := _head(lines(first, stop), first)):
        first, stop = devices.vicon_section(lines(0, None))
        head = _head(lines(first, stop), first)
    parser = Parser(head, options, [], first + 1)
    body, size = lines(parser.start - 1, stop), max(_CHUNK_CELLS // parser.width, 1)
    chunks = iter(lambda: list(itertools.islice(body, size)), [])
    parts = list(map(parser.rows, chunks, itertools.count(parser.start, size)))
    is_ended = content[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))
    return parser.table(parts, ends_well=is_ended or stop is not None)


def _head(lines: Iterable[str], first: int) -> list[str]:
    head: list[str] = []
    letters = 0
    for line in itertools.islice(lines, _HEAD_LINES):
        head.append(line)
        if (letters := letters + len(line)) > _HEAD_LETTERS or len(line) > LONGEST_LINE:
            break
    if 2 * sum(len(line) for line in head if cells.CONTROL.search(line)) > letters:
        raise UnreadableError(
            "it is binary or damaged, not text. For raw samples, give their --dtype and the number "
            "of --channels. A WFDB signal file needs its .hea file beside it, and UTF-16 without "
            "a byte order mark needs --encoding=utf-16-le or utf-16-be.",
            {"dtype": "TYPE", "channels": "N"},
        )
    if head and len(head[-1]) > LONGEST_LINE:
        raise UnreadableError(
            f"line {first + len(head)} is longer than {LONGEST_LINE:,} characters. "
            "Save one row per sample and one column per channel."
        )
    return head
