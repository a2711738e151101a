"""Splits a line into cells, and parses a cell as a number or a time."""

import csv
import math
import re

MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "+inf")
# Generous, to find where the samples start. What is no number after all breaks its line.
NUMBER = re.compile(r"[-+\u2212(]?(?=[.,]?\d)[\d.,'\u2019\u00a0\u202f]+(?:[eE][-+]?\d+)?[-)]?")
COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
TIME = re.compile(r"(?:(?<!\d)(\d{1,4}):)?(?<!\d)(\d{1,4}):(\d\d(?:[.,]\d+)?)")
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")
GARBLED = re.compile(r"[\x00-\x08\x0e-\x19\x1b\x7f\ufffd]")
MARK = "\x7f"  # makes a line garbled
UNDECODED = "\ufffd"  # stands for bytes of another encoding, or for noise
_BLANKS = ' \t\r\n,;|"\x1a'
_GROUPING = {mark: f"[{other} '\u2019\u00a0\u202f]" for mark, other in (".,", ",.")}


def is_blank(line: str) -> bool:
    return not line.strip(_BLANKS)


def may_be_a_sample(line: str) -> bool:
    return bool(re.search(r"\d", line)) and not COMMENT.match(line)


def split(line: str, separator: str) -> list[str]:
    """The line's cells. A space as the separator stands for any run of blanks."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass  # so its quotes are part of the cells
    cells = line.split(separator)
    return [cell.strip() for cell in cells if cell or separator != " "]


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or cell.lower() in MISSING


def number(cell: str, decimal: str) -> float | None:
    """The cell's number: NaN if it is missing, and None if the cell is something else."""
    if not cell:
        return math.nan
    if cell.isascii() and "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if cell.lower() in MISSING or cell == "\x1a":
        return math.nan
    grouping, signed = _GROUPING[decimal], cell.replace("\u2212", "-")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+(?:\{decimal}\d*)?", signed):
        signed = re.sub(grouping, "", signed)
    return None if signed == cell else number(signed, decimal)


def seconds(cell: str) -> float | None:
    """The cell's time since midnight, or as `number` NaN or None. A date in it is ignored."""
    if not (time := TIME.search(cell)):
        return None if cell else math.nan
    return 3600 * int(time[1] or 0) + 60 * int(time[2]) + float(time[3].replace(",", "."))
