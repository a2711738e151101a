"""Reads manifest.csv, which says what each file holds."""

import posixpath
import re
from collections.abc import Collection, Sequence

from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import words
from emgjax.io.readers.folders import path_of
from emgjax.io.readers.naming import FIELDS, Fields
from emgjax.io.readers.table import UnreadableError
from emgjax.io.readers.text.cells import split
from emgjax.io.readers.text.decoding import sound_lines

_COLUMNS = ("file", *FIELDS, "rate_hz")


def read(file: RawFile, paths: Collection[str], encoding: str) -> dict[str, Fields]:
    """The cells that are filled in, for each of the `paths`. Further columns are conditions."""
    try:
        return _entries(sound_lines(file.read(), encoding), path_of(file), paths)
    except UnreadableError as error:
        error.locate(file.name)
        raise


def _header(lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The number of the header's line, its separator and its names."""
    for number, line in enumerate(lines[:100], 1):
        for separator in ",;\t| ":
            cells = split(line, separator)
            names = [re.sub(r"\W+", "_", words.clean(c).lower()).strip("_") for c in cells]
            if "file" in names and len(set(names) & set(_COLUMNS)) > 1:
                if absent := [name for name in _COLUMNS[:-1] if name not in names]:
                    raise UnreadableError(
                        f"line {number} lacks the column {words.listed(absent)}. Add it, with "
                        "empty cells if it does not apply."
                    )
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise UnreadableError(f"line {number} has {twice[0]} twice. Remove one.")
                return number, separator, names
    raise UnreadableError(f"it has no header. Start it with {','.join(_COLUMNS[:-1])}.")


def _entries(lines: Sequence[str], own_path: str, paths: Collection[str]) -> dict[str, Fields]:
    folder, (start, separator, names) = posixpath.dirname(own_path), _header(lines)
    # A manifest that was written on Windows or macOS may spell a path in another case.
    known = {words.clean(path).casefold(): path for path in paths} | {path: path for path in paths}
    width = max(index for index, name in enumerate(names, 1) if name)
    needed = max(names.index(name) for name in _COLUMNS[:-1]) + 1
    found: dict[str, Fields] = {}
    for number, line in enumerate(lines[start:], start + 1):
        cells = [words.clean(cell) for cell in split(line, separator)]
        if not any(cells) or line.startswith("# "):
            continue
        if any(cells[width:]) or len(cells) < needed:
            raise UnreadableError(
                f"line {number} has {len(cells)} cells, but the header has {width}. Fill it in, "
                "and put quotes around a cell that contains the separator."
            )
        row = {n: cell for n, cell in zip(names, cells, strict=False) if cell and n}
        written = row.pop("file", "")
        wanted = posixpath.normpath(posixpath.join(folder, written.replace("\\", "/")))
        spellings = (wanted, wanted.casefold(), f"{wanted.removesuffix('.dat')}.hea".casefold())
        path = next((known[spelling] for spelling in spellings if spelling in known), None)
        if path is None:
            raise UnreadableError(
                f"line {number} names {written!r}, which is no recording in the source. "
                "Give its path from the manifest's folder, with its ending."
            )
        if path in found:
            raise UnreadableError(f"line {number} lists {written} again. List each file once.")
        found[path] = _checked(row, number)
    if not found:
        raise UnreadableError("it lists no file. Add a line for each recording.")
    return found


def _checked(row: Fields, line: int) -> Fields:
    # A spreadsheet or pandas may write 3 as 3.0.
    for name in row.keys() - {"rate_hz"}:
        row[name] = re.sub(r"^(\d+)[.,]0+$", r"\1", row[name])
    if not re.fullmatch(r"\d{1,9}", row.get("repetition", "1")):
        raise UnreadableError(
            f"line {line} has the repetition {row['repetition']!r}. Write a whole number."
        )
    if "rate_hz" in row:
        rate = re.sub(r"(?i)\s*hz$", "", row["rate_hz"]).replace(",", ".")
        # 2.048 and 2,048 are thousands to some, and no rate of EMG to anyone.
        if not re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", rate) or float(rate) < 20:
            raise UnreadableError(
                f"line {line} has the rate {row['rate_hz']!r}. Write it in hertz and without a "
                "thousands separator, like 2048."
            )
        row["rate_hz"] = rate
    return row
