"""Reads a sheet of an Excel or OpenDocument workbook, by giving its cells to the text parser."""

import csv
import dataclasses
import io
import itertools
import warnings
import zipfile
from typing import Any

from emgjax.io.readers import arrays, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import NoSignalError, Table, UnreadableError
from emgjax.io.readers.text import parser

_FEWEST_ROWS = 20  # of a sheet that is a recording, and not its description


def read(content: bytes, options: Options) -> Table:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays.check_size(sum(member.file_size for member in archive.infolist()))
    elif not content.startswith(b"\xd0\xcf\x11\xe0"):  # some programs call their text .xls
        return parser.read(content, options)
    with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book, warnings.catch_warnings():
        # Merged cells are not used, but only python-calamine 0.12 and later can be told so.
        warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
        name, sheet = _chosen({n: book.get_sheet_by_name(n) for n in book.sheet_names}, options)
    typed, has_fractions = io.StringIO(), False
    writer = csv.writer(typed, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows()):
        has_fractions |= number > 0 and any(isinstance(cell, float) and cell % 1 for cell in row)
        writer.writerow(_as_text(cell, "," if options.decimal == "comma" else ".") for cell in row)
    decimal = options.decimal or ("point" if has_fractions else "")
    options = dataclasses.replace(options, encoding="utf-8", decimal=decimal)
    table = parser.read(typed.getvalue().encode(), options)
    table.format = f"the sheet {words.clean(name)}"
    return table


def _chosen(sheets: dict[str, Any], options: Options) -> tuple[str, Any]:
    names = words.listed(map(words.clean, sheets))
    if options.sheet:
        numbered = {str(number): name for number, name in enumerate(sheets, 1)}
        known = numbered | {words.clean(name).casefold(): name for name in sheets}
        if not (name := known.get(words.clean(options.sheet).casefold())):
            raise UnreadableError(
                f"it has no sheet {options.sheet!r}. Choose --sheet from {names}.", {"sheet": None}
            )
        return name, sheets[name]
    if not (filled := [name for name, sheet in sheets.items() if sheet.height]):
        raise NoSignalError("its sheets are empty. Save one row per sample.")
    long = [name for name in filled if _holds_samples(sheets[name])] or filled[:1]
    if long[1:]:
        raise UnreadableError(
            f"its sheets {words.listed(map(words.clean, long))} may each be the recording. Name "
            "one with --sheet, or save each as a file.",
            *({"sheet": words.clean(name)} for name in long[:3]),
        )
    return long[0], sheets[long[0]]


def _holds_samples(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(), 10 * _FEWEST_ROWS)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) >= _FEWEST_ROWS


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else str(cell).replace(".", decimal)
    return " ".join(cell.splitlines()) if isinstance(cell, str) else str(cell)
