"""Finds the separator, the decimal mark and the header of a text file from its first lines."""

import csv
import dataclasses
import itertools
import re
import statistics
from collections.abc import Sequence

from emgjax.readers import devices, words
from emgjax.readers.table import MAX_COLUMNS, NoSignalError, UnreadableError

MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "+inf")
# Generous, to find where the samples start. What is no number after all is refused by its line.
_NUMBER = re.compile(r"[-+\u2212(]?(?=[.,]?\d)[\d.,'\u2019\u00a0\u202f]+(?:[eE][-+]?\d+)?[-)]?")
_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_SAMPLE_ROWS = 200


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any run of blanks
    decimal: str
    start: int  # the number of lines above the first sample
    preamble: list[str]  # those of them that are not empty, without the header
    names: list[str]  # empty ones where there is no header
    units: list[str]
    numeric: list[bool]


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise UnreadableError(f"it is no table ({error}). Save it as CSV.") from error
    return [cell.strip() for cell in cells]


def find_layout(lines: Sequence[str], decimal: str, notes: list[str]) -> Layout:
    filled = {n: line.rstrip("\n") for n, line in enumerate(lines) if line.strip(' \t\n,;|"\x1a')}
    # A header may be long, but the last lines with digits are samples.
    sample = [line for line in filled.values() if re.search(r"\d", line)]
    sample = [line for line in sample if not _COMMENT.match(line)]
    sample = sample[len(sample) // 2 :][-_SAMPLE_ROWS:]
    separator = _separator(sample, list(filled.values()), decimal)
    rows = [split(line, separator) for line in sample]
    width = statistics.mode(map(len, rows)) if rows else 0
    if width > MAX_COLUMNS:
        raise UnreadableError(
            f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Save one row per sample."
        )
    numeric = [_is_numeric([row[c] for row in rows if c < len(row)]) for c in range(width)]
    start = next((n for n in filled if _is_sample(split(filled[n], separator), numeric)), None)
    if start is None:
        raise NoSignalError(
            "it holds no table of numbers. Save one row per sample and one column per channel."
        )
    above = [line for n, line in filled.items() if n < start]
    names, units = _header(above, separator, width, rows)
    first = split(filled[start], separator)
    if not any(names) and _counts_columns(first, rows):
        notes.append(f"Line {start + 1} only numbers the columns, so it is read as a header.")
        names, start = ["" if cell.isdecimal() else cell for cell in first], start + 1
    rows = [split(line, separator) for n, line in filled.items() if n >= start][
        :_SAMPLE_ROWS
    ] + rows
    signal = [c for c in range(width) if numeric[c] and words.role_of(names[c]) != "label"]
    columns = [[row[c] for row in rows if row[c:] and _NUMBER.fullmatch(row[c])] for c in signal]
    cells = list(itertools.chain(*columns))
    if separator == "," and not any(names) and _are_torn(cells):
        raise UnreadableError(
            "commas seem to be both its separator and its decimal mark. Save it with semicolons."
        )
    mark = {"point": ".", "comma": ","}.get(decimal) or _decimal_mark(columns, separator, notes)
    return Layout(separator, mark, start, above, names, units, numeric)


def _separator(sample: Sequence[str], lines: Sequence[str], decimal: str) -> str:
    bare = [re.sub('"[^"]*"', "q", line).strip(" ") for line in sample]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for separator in ";|\t":
        if mostly(re.escape(separator)) and not (separator == "\t" and mostly(",\t")):
            return separator
    if not mostly(","):
        return " " if mostly(r"\S +\S") and not mostly(r"^q$") else ";"
    with_comma = r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?"
    if mostly(rf"^(?=.* )(?:(?:{with_comma}|[^\s,]+)(?: +|$))+$"):
        return " "
    # "0,25" is one number or two. A header, or a zero that no integer starts with, tells which.
    if all(re.fullmatch(rf"{with_comma}|[-+]?\d+", line) for line in bare):
        header = [line for line in lines if not re.fullmatch(r"[-+\d,eE ]+", line)][-1:]
        torn = _are_torn([cell for line in bare for cell in line.split(",")])
        if decimal == "comma" or (torn and not any("," in line for line in header)):
            return ";"
    return ","


def _are_torn(cells: Sequence[str]) -> bool:
    """Whether these integers are the halves of numbers like -0,05."""
    whole = all(re.fullmatch(r"-?\d+", cell) for cell in cells)
    padded = len({len(cell) for cell in cells}) == 1
    return whole and not padded and any(re.fullmatch(r"0\d+", cell) for cell in cells)


def _is_numeric(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in present) >= len(present)


def _is_sample(cells: Sequence[str], numeric: Sequence[bool]) -> bool:
    """Lenient, so that a flaw in the first row is reported and not taken for a header."""
    present = [cell for cell, number in zip(cells, numeric, strict=False) if number and cell]
    numbers = [cell for cell in present if _NUMBER.fullmatch(cell) or cell.lower() in MISSING]
    if (
        not set(numbers) - {"-", "n/a", "none"}
        or _COMMENT.match(cells[0])
        or 2 * len(cells) <= len(numeric)
    ):
        return False
    is_setting = words.role_of(cells[0]) == "rate" or (numeric[0] and present[0] not in numbers)
    if is_setting and len(present) <= 2:
        return False
    return 2 * len(numbers) >= len(present) and (len(present) > 1 or sum(numeric) < 4)


def _header(
    above: list[str], separator: str, width: int, rows: Sequence[Sequence[str]]
) -> tuple[list[str], list[str]]:
    """Takes the names and the units off the end of `above`."""
    used = max((n for row in rows for n, cell in enumerate(row[:width], 1) if cell), default=0)
    is_numbered = (
        len(rows) > 1
        and all(row[0].isdecimal() for row in rows)
        and all(int(after[0]) - int(before[0]) == 1 for before, after in itertools.pairwise(rows))
    )

    def cells(line: str) -> list[str]:
        found = [words.clean(cell) for cell in split(line.lstrip("#%/"), separator)]
        while found and not found[-1]:
            found.pop()
        return found

    def padded(found: list[str]) -> list[str]:
        return found + [""] * (width - len(found))

    while above and re.fullmatch(r"[-=_+|:;,\s]+", above[-1]):  # a rule below the names
        above.pop()
    units = [""] * width
    if len(above) > 1 and len(last := cells(above[-1])) <= width:
        named = [words.unit_named(cell) for cell in last]
        known = [unit for unit in named if unit in words.VOLTS or unit in words.SECONDS]
        if known and all(len(unit) < 12 for unit in named) and len(cells(above[-2])) >= len(last):
            units = padded(named)
            above.pop()
    for n in reversed(range(len(above))):
        names = cells(above[n])
        is_setting = devices.stated_rate([above[n]]) or "=" in "".join(names[:1])
        is_title = _is_title(names, width)
        if len(names) == used - 1 and is_numbered and not is_title:
            names.insert(0, "")  # R gives its column of row numbers no cell in the header
        has_blanks = len(split(above[n], separator)) == width and not is_title
        fits = used <= len(names) <= width or (has_blanks and 2 * len(names) > width)
        if fits and not is_setting and (used > 1 or not _COMMENT.match(above[n])):
            del above[n]
            return padded(names), units
        if _COMMENT.match(above[n]) or is_setting:
            continue
        if not _is_title(names, width):
            raise UnreadableError(
                f"its header names {len(names)} columns, but its rows have {width}. Give each "
                "column one name, and use one separator that is not also the decimal mark."
            )
        break
    return [""] * width, units


def _is_title(cells: Sequence[str], width: int) -> bool:
    like_names = [cell for cell in cells if words.role_of(cell) or re.fullmatch(r"\w+\d", cell)]
    if len(cells) == 1:
        return not like_names or " " in cells[0]
    return 2 * len(like_names) <= len(cells) and len(cells) < max(width - 1, 3)


def _counts_columns(first: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """As in the header that pandas gives to an array."""
    numbers = [int(cell) for cell in first if re.fullmatch(r"\d{1,4}", cell)]
    if len(numbers) < 2 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if numbers[0] > 1 or len(numbers) != sum(bool(_NUMBER.fullmatch(cell)) for cell in first):
        return False
    return len(numbers) >= 4 or all(re.search(r"\d[.,]\d", " ".join(row)) for row in rows)


def _decimal_mark(columns: Sequence[Sequence[str]], separator: str, notes: list[str]) -> str:
    cells = list(itertools.chain(*columns))
    for cell in cells:
        if "," in cell and "." in cell:
            return max(",.", key=cell.rfind)
    for mark, other in (",.", ".,"):
        marked = [cell for cell in cells if mark in cell]
        if not marked or len(marked) < sum(other in cell for cell in cells):
            continue
        if any(cell.count(mark) > 1 for cell in marked):
            return other
        grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
        # Volts with three decimals look the same, but never beside a 987 in their column.
        beside_hundreds = any(
            mark in "".join(column) and any(re.fullmatch(r"-?\d{3}", cell) for cell in column)
            for column in columns
        )
        if grouped and (mark == "," or separator == ";" or beside_hundreds):
            raise UnreadableError(
                f"{marked[0]} may have a decimal mark or a thousands separator. "
                "Say which mark is decimal, with --decimal=comma or --decimal=point."
            )
        if grouped and separator != ",":
            notes.append(
                "Its points are read as decimal. If they mark thousands, give --decimal=comma."
            )
        return mark
    return "."
