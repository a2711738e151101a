"""Finds a text table's separator, decimal mark and first sample from its first lines."""

import collections
import dataclasses
import itertools
import re
import statistics
from collections.abc import Callable, Mapping, Sequence

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import NoSignalError, UnreadableError, check_width
from emgjax.io.readers.text import cells, header
from emgjax.io.readers.text.broken import MOST_BROKEN
from emgjax.io.readers.text.cells import COMMENT, GARBLED, MISSING, NUMBER, UNDECODED, split
from emgjax.io.readers.text.decoding import undecoded
from emgjax.io.readers.text.header import Header, Rows

_SAMPLE_ROWS = 200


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
    lines: Sequence[str], decimal: str, assumed: Assumptions, named: Header | None
) -> Layout:
    """The layout of a text's first lines. `named` is the header if each line names its values."""
    garbled = [n for n, line in enumerate(lines) if GARBLED.search(line)]
    _require_noise(lines, garbled)
    sound = ((n, line) for n, line in enumerate(lines) if not GARBLED.search(line))
    filled = {n: line for n, line in sound if not cells.is_blank(line)}

    # A header may be long, but the last lines with digits are samples.
    digits = list(filter(cells.may_be_a_sample, filled.values()))
    sample = digits[len(digits) // 2 :][-_SAMPLE_ROWS:]
    separator = "\t" if named else _separator(sample, list(filled.values()), decimal)
    rows = [split(line, separator) for line in sample]
    usual = len(named.names) if named else statistics.mode(map(len, rows)) if rows else 0
    check_width(usual)
    width = usual if named else _longer_width(rows, usual)
    rows = [row for row in rows if len(row) in (usual, width)]
    sizes = frozenset({*range(header.used_width(rows, usual), usual + 1), width})
    columns = [[row[c] for row in rows if row[c:]] for c in range(width)]
    numeric = [_mostly(column, NUMBER.fullmatch) for column in columns]
    solid = [numeric[c] and 2 * sum(map(bool, columns[c])) > len(rows) for c in range(width)]
    clocks = [not numeric[c] and _mostly(columns[c], cells.TIME.search, 0.9) for c in range(width)]

    start = _first_sample(filled, separator, numeric[:usual], solid, sizes)
    above = [line for n, line in filled.items() if n < start]
    found = named or header.find_header(above, separator, width, rows)
    names, first = found.names, split(filled[start], separator)
    if not any(names) and len(first) == width and header.counts_columns(first, rows):
        names, start = ["" if cell.isdecimal() else cell for cell in first], start + 1
        assumed.add(Kind.NUMBERED_HEADER, line=start)
    else:
        while start - 1 in garbled:
            start -= 1
    if not any(names):
        later = [line for n, line in filled.items() if n > start][: _SAMPLE_ROWS // 4]
        names = header.late_names(later, separator, width)

    early = [line for n, line in filled.items() if n >= start][:_SAMPLE_ROWS]
    rows = [row for line in early if len(row := split(line, separator)) in sizes] + rows
    signal = [c for c in range(width) if numeric[c] and words.role_of(names[c]) != "label"]
    numbers = [[row[c] for row in rows if row[c:] and NUMBER.fullmatch(row[c])] for c in signal]
    if separator == "," and not any(names) and _are_torn(list(itertools.chain(*numbers))):
        raise UnreadableError(
            "commas seem to be both its separator and its decimal mark. Save it with semicolons."
        )
    mark = {"point": ".", "comma": ","}.get(decimal) or _decimal_mark(numbers, separator, assumed)
    return Layout(separator, mark, start, found._replace(names=names), numeric, clocks, sizes)


def _require_noise(lines: Sequence[str], garbled: Sequence[int]) -> None:
    """Refuses garbled lines that show another encoding, and not the noise of a starting port."""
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
    """The table's width, which is more than `usual` if a logger adds cells to some rows."""
    longer = collections.Counter(len(row) for row in rows if any(row[usual:]))
    for width, count in longer.most_common(1):
        places = [n for n, row in enumerate(rows) if len(row) == width and n]
        pairs = ((rows[n - 1][0], rows[n][0]) for n in places)
        counted = all(b.isdecimal() and len(b) < 20 and a == str(int(b) - 1) for a, b in pairs)
        is_common = count >= max(MOST_BROKEN * len(rows), 3) or (counted and count > 1)
        is_glued = width in (2 * usual - 1, 2 * usual)  # two lines without a line end between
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
    """The index of the first sound sample, or of the first damaged one right above it."""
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
    """Whether a row is mostly numbers. Lenient, lest a broken first row pass for a header."""
    present = [cell for cell, number in zip(row, numeric, strict=False) if number and cell]
    numbers = [cell for cell in present if cells.is_value(cell)]
    has_number = set(numbers) - {"-", "n/a", "none"}
    if not has_number or COMMENT.match(row[0]) or 2 * len(row) <= len(numeric):
        return False
    is_setting = words.role_of(row[0]) == "rate" or (numeric[0] and present[0] not in numbers)
    if is_setting and len(present) <= 2:
        return False
    return 2 * len(numbers) >= len(present) and (len(present) > 1 or sum(numeric) < 4)


def _decimal_mark(columns: Rows, separator: str, assumed: Assumptions) -> str:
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
        has_hundreds = any(_has_hundreds(x) for x in columns if mark in "".join(x))
        if mark == "," or separator == ";" or has_hundreds:
            raise _ambiguous(marked[0], mark)
        if separator != ",":
            assumed.add(Kind.DECIMAL_POINT)
        return mark
    return "."


def _has_hundreds(column: Sequence[str]) -> bool:
    """Whether it has cells like 987, beside which 1.875 may be thousands and not volts."""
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
