"""Opens bytes as text, in the encoding that they were saved in."""

import codecs
import io
import re

from emgjax.readers.broken import MOST_BROKEN
from emgjax.readers.table import UnreadableError
from emgjax.readers.text.cells import MARK

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 1 << 20
_CONTROLS = bytes([*range(9), *range(14, 26)])


def open_text(content: bytes, encoding: str, notes: list[str]) -> io.TextIOWrapper:
    """Every kind of line end reads as a newline."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableError(
            "it is a spreadsheet or an archive, not text. Give it its ending, such as .xlsx."
        )
    encoding = evident(content, encoding)
    if encoding and codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
        return _opened(content, encoding, notes)
    if content.endswith((b"\0", b"\xff" * 8)):  # a card's file is longer than what was written
        content = content.rstrip(b"\0\xff")
    try:
        return _opened(content, encoding, notes)
    except UnreadableError:
        if not (marked := _with_noise_marked(content)):
            raise
        return _opened(marked, encoding, notes)


def evident(content: bytes, given: str) -> str:
    """The encoding that a mark names, that is given, or that the zero bytes show."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "")
    head = content[:4096]
    if marked == "utf-16" and b"\0" not in head[2:] and head[2:]:  # noise that looks like a mark
        marked = ""
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        is_wide = head[high::2].count(0) > len(head) / 4 and head[low::2].count(0) < len(head) / 100
        if is_wide and b"\n" in head[low::2].replace(b"\r", b"\n") and not _is_binary(head[low::2]):
            return marked or given or encoding
    return marked or given


def _is_binary(content: bytes) -> bool:
    return len(content) - len(content.translate(None, _CONTROLS)) > MOST_BROKEN * len(content) + 5


def _opened(content: bytes, encoding: str, notes: list[str]) -> io.TextIOWrapper:
    is_wide = encoding and codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))
    if not is_wide and (b"\0" in content or _is_binary(content[:_BLOCK])):
        raise UnreadableError(
            "it is binary or damaged, not text. For raw samples, give their --dtype and the number "
            "of --channels. A WFDB signal file needs its .hea file beside it.",
            {"dtype": "TYPE", "channels": "N"},
        )
    encoding = encoding or _unmarked(content, notes)
    if not _decodes(content, encoding):
        raise UnreadableError(
            f"it is not {encoding} throughout. Save it as UTF-8, or give the right --encoding."
        )
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _with_noise_marked(content: bytes) -> bytes | None:
    """If only a few scattered lines have stray bytes, as from a serial port that starts up."""
    if _is_binary(content):
        return None
    lines, noisy = content.splitlines(keepends=True), []
    for number, line in enumerate(lines):
        if re.search(b"[" + _CONTROLS + b"]", line):
            noisy.append(number)
        elif not line.isascii() and not _decodes(line, "utf-8"):
            cells = re.split(rb"[,;\t]", line.strip())
            if not cells[1:] or any(re.fullmatch(rb"[-\d. ]+", cell) for cell in cells):
                noisy.append(number)  # unlike a header in another encoding
    is_label = any(
        first and last - first == 9 for first, last in zip(noisy, noisy[9:], strict=False)
    )
    if not noisy or is_label or len(noisy) > max(MOST_BROKEN * len(lines), 3):
        return None
    for number in noisy:
        lines[number] = re.sub(rb"[^\t\r\n -~]", MARK.encode(), lines[number])
    return b"".join(lines)


def _unmarked(content: bytes, notes: list[str]) -> str:
    if _decodes(content, "utf-8"):
        return "utf-8"
    if re.search(rb"\xc3[\x80-\xbf]", content):
        raise UnreadableError("it is UTF-8 in part, but has other bytes too. Save it as UTF-8.")
    # Western words have an accent here and there, where other scripts have runs of high bytes.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        raise UnreadableError(
            "it is not UTF-8, and does not say what it is. Save it as UTF-8, or give an encoding "
            "such as --encoding=cp1251 or --encoding=shift_jis.",
            {"encoding": "NAME"},
        )
    notes.append(
        "It is not UTF-8, and is read as Windows-1252. If names look wrong, give --encoding."
    )
    return "cp1252"


def _decodes(content: bytes, encoding: str) -> bool:
    if encoding == "utf-8" and content.isascii():
        return True
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
