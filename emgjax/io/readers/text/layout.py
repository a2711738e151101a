"""Finds a text table's separator, decimal mark and first sample from its first lines."""

import collections
import dataclasses
import itertools
import re
import statistics
from collections.abc import Callable, Mapping, Sequence

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers import words
from emgjax.io.readers.broken import MOST_BROKEN, undecoded
from emgjax.io.readers.table import NoSignalError, UnreadableError, too_wide
from emgjax.io.readers.text import cells
from emgjax.io.readers.text.cells import COMMENT, GARBLED, MISSING, NUMBER, UNDECODED, split
from emgjax.io.readers.text.header import Header, counts_columns, find_header, late_names

_SAMPLE_ROWS = 200

Rows = Sequence[Sequence[str]]


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any run of blanks
    decimal: str
    start: int  # the number of lines above the first sample
    header: Header
    numeric: list[bool]
    clocks: list[bool]  # the columns of text like 12:00:01.5
    sizes: frozenset[int]  # the numbers of cells that a row may have


def find_layout(
    lines: Sequence[str], decimal: str, notes: list[str], named: Header | None = None
) -> Layout:
    """`named` is the header where every line carries its names."""
    filled = {n: line.rstrip("\n") for n, line in enumerate(lines) if not cells.is_blank(line)}
    garbled = {n for n, line in filled.items() if GARBLED.search(line)}
    filled = {n: line for n, line in filled.items() if n not in garbled}
    _require_noise(lines, sorted(garbled))
    # A header may be long, but the last lines with digits are samples.
    digits = [line for line in filled.values() if cells.DIGIT.search(line)]
    digits = [line for line in digits if not COMMENT.match(line)]
    sample = digits[len(digits) // 2 :][-_SAMPLE_ROWS:]
    separator = "\t" if named else _separator(sample, list(filled.values()), decimal)
    rows = [split(line, separator) for line in sample]
    usual = len(named.names) if named else statistics.mode(map(len, rows)) if rows else 0
    if usual > MAX_COLUMNS:
        raise too_wide(usual)
    width = usual if named else _longer_width(rows, usual)
    rows = [row for row in rows if len(row) in (usual, width)]
    used = max((n for row in rows for n, cell in enumerate(row[:usual], 1) if cell), default=0)
    sizes = frozenset({*range(used, usual + 1), width})
    columns = [[row[c] for row in rows if row[c:]] for c in range(width)]
    numeric = [_mostly(column, NUMBER.fullmatch) for column in columns]
    solid = [
        is_number and 2 * sum(map(bool, x)) > len(rows)
        for is_number, x in zip(numeric, columns, strict=True)
    ]
    start = _first_sample(filled, separator, numeric[:usual], solid, sizes)
    above = [line for n, line in filled.items() if n < start]
    header = named or find_header(above, separator, width, rows)
    first = split(filled[start], separator)
    if not any(header.names) and len(first) == width and counts_columns(first, rows):
        notes.append(f"Line {start + 1} only numbers the columns, so it is read as a header.")
        names = ["" if cell.isdecimal() else cell for cell in first]
        header, start = dataclasses.replace(header, names=names), start + 1
    else:
        while start - 1 in garbled:
            start -= 1
    if not any(header.names):
        later = itertools.islice(
            (line for n, line in filled.items() if n > start), _SAMPLE_ROWS // 4
        )
        header = dataclasses.replace(header, names=late_names(later, separator, width))
    early = itertools.islice((line for n, line in filled.items() if n >= start), _SAMPLE_ROWS)
    rows = [row for line in early if len(row := split(line, separator)) in sizes] + rows
    signal = [c for c in range(width) if numeric[c] and words.role_of(header.names[c]) != "label"]
    numbers = [[row[c] for row in rows if row[c:] and NUMBER.fullmatch(row[c])] for c in signal]
    if separator == "," and not any(header.names) and _are_torn(list(itertools.chain(*numbers))):
        raise UnreadableError(
            "commas seem to be both its separator and its decimal mark. Save it with semicolons."
        )
    mark = {"point": ".", "comma": ","}.get(decimal) or _decimal_mark(numbers, separator, notes)
    clocks = [
        not is_number and _mostly(column, cells.TIME.search, 0.9)
        for is_number, column in zip(numeric, columns, strict=True)
    ]
    return Layout(separator, mark, start, header, numeric, clocks, sizes)


def _require_noise(lines: Sequence[str], garbled: Sequence[int]) -> None:
    """A port that starts up sends stray bytes. Those within words are another encoding's."""
    for n in garbled:
        if UNDECODED in lines[n] and not cells.CONTROL.search(lines[n]):
            parts = re.split("[,;\t]", lines[n])
            is_header = len(parts) > 1 and not any(map(NUMBER.fullmatch, map(str.strip, parts)))
            is_header = is_header and all(re.search(r"[^\W_]|\ufffd", x) for x in parts[:2])
            in_a_word = re.search(r"[^\W\d_]{2}.*\ufffd|\ufffdV\b", lines[n])
            is_above = not any(NUMBER.match(x) and not GARBLED.search(x) for x in lines[:n][-50:])
            if (is_above and (is_header or in_a_word)) or 2 * len(garbled) > len(lines):
                raise undecoded(n + 1)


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
    pairs = [line for line in bare if re.fullmatch(rf"{with_comma}|[-+]?\d+", line)]
    if len(pairs) >= (1 - 2 * MOST_BROKEN) * len(bare):
        above = itertools.takewhile(lambda line: not re.fullmatch(r"[-+\d,eE ]+", line), lines)
        torn = _are_torn([cell for line in pairs for cell in line.split(",")])
        if decimal == "comma" or (torn and not any("," in line for line in list(above)[-1:])):
            return ";"
    return ","


def _are_torn(numbers: Sequence[str]) -> bool:
    """Whether these integers are the halves of numbers like -0,05."""
    zeros = len(re.findall(r" 0\d", joined := " " + " ".join(numbers)))
    whole, padded = not re.search(r"[^-\d ]", joined), len(set(map(len, numbers))) == 1
    # A line that lost its start may begin with a zero too.
    return whole and not padded and zeros > min(len(numbers) / 100, 3)


def _longer_width(rows: Rows, usual: int) -> int:
    """Some loggers add cells to every tenth row. Two lines glued together are longer too."""
    longer = collections.Counter(len(row) for row in rows if any(row[usual:]))
    for width, count in longer.most_common(1):
        places = [n for n, row in enumerate(rows) if len(row) == width and n]
        counted = all(
            rows[n][0].isdecimal()
            and len(rows[n][0]) < 20
            and rows[n - 1][0] == str(int(rows[n][0]) - 1)
            for n in places
        )
        is_common = count >= max(MOST_BROKEN * len(rows), 3) or (counted and count > 1)
        is_glued = width in (2 * usual - 1, 2 * usual)
        if is_common and count >= 0.8 * longer.total() and not is_glued and width <= MAX_COLUMNS:
            return width
    return usual


def _mostly(column: Sequence[str], holds: Callable[[str], object], share: float = 0.5) -> bool:
    present = [cell for cell in column if cell.lower() not in MISSING]
    return sum(bool(holds(cell)) for cell in present) >= share * len(present)


def _first_sample(
    filled: Mapping[int, str],
    separator: str,
    numeric: Sequence[bool],
    solid: Sequence[bool],
    sizes: frozenset[int],
) -> int:
    """The first sound line, or the first of the damaged ones right above it."""
    damaged: int | None = None
    fallback: int | None = None
    for n, line in filled.items():
        row = split(line, separator)
        if is_sample := _is_sample(row, numeric):
            if len(row) in sizes and all(map(cells.is_value, itertools.compress(row, solid))):
                return n if damaged is None else damaged
            fallback = n if fallback is None else fallback
        is_fragment = len(row) < min(sizes) and NUMBER.fullmatch(next(filter(None, row), ""))
        is_numbers = all(map(cells.is_value, row)) and any(map(NUMBER.fullmatch, row))
        if is_sample or is_fragment or is_numbers:
            damaged = n if damaged is None else damaged
        else:
            damaged = None
    if fallback is None:
        raise NoSignalError(
            "it holds no table of numbers. Save one row per sample and one column per channel."
        )
    return fallback


def _is_sample(row: Sequence[str], numeric: Sequence[bool]) -> bool:
    """Lenient, so that a flaw in the first row is reported and not taken for a header."""
    present = [cell for cell, number in zip(row, numeric, strict=False) if number and cell]
    numbers = [cell for cell in present if cells.is_value(cell)]
    if (
        not set(numbers) - {"-", "n/a", "none"}
        or COMMENT.match(row[0])
        or 2 * len(row) <= len(numeric)
    ):
        return False
    is_setting = words.role_of(row[0]) == "rate" or (numeric[0] and present[0] not in numbers)
    if is_setting and len(present) <= 2:
        return False
    return 2 * len(numbers) >= len(present) and (len(present) > 1 or sum(numeric) < 4)


def _decimal_mark(columns: Rows, separator: str, notes: list[str]) -> str:
    numbers = list(itertools.chain(*columns))
    both = [max(",.", key=cell.rfind) for cell in numbers if "," in cell and "." in cell]
    if len(both) > len(numbers) // 100:  # so few may be garbled
        return statistics.mode(both)
    for mark, other in (",.", ".,"):
        marked = [cell for cell in numbers if mark in cell and other not in cell]
        if not marked or len(marked) < sum(other in cell for cell in numbers):
            continue
        if not all(re.fullmatch(r"-?[1-9]\d{0,2}(?:[.,]\d{3})+", cell) for cell in marked):
            return mark
        if any(cell.count(mark) > 1 for cell in marked):
            return other
        if (
            mark == ","
            or separator == ";"
            or any(_has_hundreds(x) for x in columns if mark in "".join(x))
        ):
            raise _ambiguous(marked[0], mark)
        if separator != ",":
            notes.append(
                "Its points are read as decimal. If they mark thousands, give --decimal=comma."
            )
        return mark
    return "."


def _has_hundreds(column: Sequence[str]) -> bool:
    """Volts with three decimals look like thousands, but are never beside a 987."""
    return sum(bool(re.fullmatch(r"-?\d{3}", cell)) for cell in column) > len(column) // 50


def _ambiguous(cell: str, mark: str) -> UnreadableError:
    fraction, whole = ("comma", "point") if mark == "," else ("point", "comma")
    two = " If it is two values, save the file with one kind of separator." * (mark == ",")
    return UnreadableError(
        f"{cell} may have a decimal mark or a thousands separator. With --decimal={fraction} it "
        f"is {cell.replace(',', '.')}, and with --decimal={whole} it is "
        f"{cell.replace(mark, '')}.{two}",
        {"decimal": fraction},
        {"decimal": whole},
    )
