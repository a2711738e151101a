"""Decodes bytes into lines, for files and live streams alike."""

import codecs
import itertools
from collections.abc import Iterable, Iterator

import webencodings

from emgjax.io.readers.table import UnreadableError
from emgjax.io.readers.text.cells import MARK, UNDECODED

LONGEST_LINE = 1 << 20
_PIECE = 1 << 20


def batches(
    pieces: Iterable[bytes], encoding: str, longest: int = LONGEST_LINE, is_cut: bool = False
) -> Iterator[list[str]]:
    """For each piece, the lines that it completes. An unended line comes last, unless `is_cut`."""
    codec = codecs.lookup(encoding or "utf-8")
    # A byte order mark wins.
    decoder = webencodings.IncrementalDecoder(webencodings.Encoding(codec.name, codec), "replace")
    rest, after_return = "", False
    for piece in pieces:
        if text := decoder.decode(piece):
            text, after_return = text.removeprefix("\n" * after_return), text.endswith("\r")
        *lines, rest = (rest + text.replace("\r\n", "\n").replace("\r", "\n")).split("\n")
        if len(rest) > longest:
            lines, rest = [*lines, MARK + rest], ""
        yield lines
    if (rest := rest + decoder.decode(b"", final=True)) and not is_cut:
        yield [rest]


def lines_of(content: bytes, encoding: str) -> Iterator[str]:
    pieces = (content[start : start + _PIECE] for start in range(0, len(content), _PIECE))
    return itertools.chain.from_iterable(batches(pieces, encoding))


def sound_lines(content: bytes, encoding: str) -> list[str]:
    """The lines of a small file, such as a manifest, which is refused if any cannot be decoded."""
    lines = list(lines_of(content, encoding))
    for number, line in enumerate(lines, 1):
        if UNDECODED in line or "\0" in line:
            raise undecoded(number)
    return lines


def undecoded(line: int) -> UnreadableError:
    return UnreadableError(
        f"line {line} has bytes that are not UTF-8, or not of the given encoding. Save it as "
        "UTF-8, or name its --encoding: cp1252 for Western Windows, or one like cp1251.",
        {"encoding": "cp1252"},
    )
