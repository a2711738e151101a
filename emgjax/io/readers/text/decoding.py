"""Bytes as lines, for files and live streams alike."""

import codecs
import itertools
from collections.abc import Iterable, Iterator

import webencodings

from emgjax.io.readers.broken import undecoded
from emgjax.io.readers.text.cells import MARK, UNDECODED

LONGEST_LINE = 1 << 20
_PIECE = 1 << 20


def batches(
    pieces: Iterable[bytes], encoding: str, longest: int = LONGEST_LINE, is_cut: bool = False
) -> Iterator[list[str]]:
    """The lines that each piece ends, if any. What is left comes last, unless it `is_cut`."""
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
    """Of a small file in which every line counts."""
    lines = list(lines_of(content, encoding))
    for number, line in enumerate(lines, 1):
        if UNDECODED in line or "\0" in line:
            raise undecoded(number)
    return lines
