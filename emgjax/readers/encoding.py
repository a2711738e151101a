"""Opens bytes as text, in the encoding that they were saved in."""

import codecs
import io
import re

from emgjax.readers.table import UnreadableError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 1 << 20


def open_text(content: bytes, encoding: str, notes: list[str]) -> io.TextIOWrapper:
    """Every kind of line end reads as a newline."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableError("it is a spreadsheet or an archive, not text. Save it as CSV.")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "")
    encoding = marked or encoding or _unmarked(content, notes)
    if not _decodes(content, encoding):
        raise UnreadableError(
            f"it is not {encoding} throughout. Save it as UTF-8, or give the right --encoding."
        )
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _unmarked(content: bytes, notes: list[str]) -> str:
    head = content[:4096]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and head[low::2].count(0) < len(head) / 100:
            return encoding
    if b"\0" in content:
        raise UnreadableError(
            "it holds zero bytes, so it is damaged or not text. Export it again. "
            "A WFDB signal file needs its .hea file beside it."
        )
    if _decodes(content, "utf-8"):
        return "utf-8"
    if re.search(rb"\xc3[\x80-\xbf]", content):
        raise UnreadableError("it is UTF-8 in part, but has other bytes too. Save it as UTF-8.")
    # Western words have an accent here and there, where other scripts have runs of high bytes.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        raise UnreadableError(
            "it is not UTF-8, and does not say what it is. Save it as UTF-8, or give an encoding "
            "such as --encoding=cp1251 or --encoding=shift_jis."
        )
    notes.append(
        "It is not UTF-8, and is read as Windows-1252. If names look wrong, give --encoding."
    )
    return "cp1252"


def _decodes(content: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
