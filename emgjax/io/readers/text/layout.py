"""Finds a text table's separator, decimal mark, header and first sample from its first lines."""

import collections
import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.table import NoSignalError, UnreadableError, check_width
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.broken import MOST_BROKEN
from emgjax.io.readers.text.cells import COMMENT, GARBLED, MISSING, NUMBER, UNDECODED, split
from emgjax.io.readers.text.decoding import undecoded

_SAMPLE_ROWS = 200
_QUANTITY = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?) ?(Hz|s|ms)")
# What a microcontroller says when it starts.
_GREETING = re.compile(
    r"\b(?:ready|starting|started|initiali[sz]\w+|booting|connected|setup)\b|\.\.\.|!$", re.I
)

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    names: Sequence[str]  # empty ones where there are none
    units: Sequence[str]
    rates_hz: Sequence[float | None]
    preamble: Sequence[str]  # the other lines above the samples that are not empty


class Layout(NamedTuple):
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
    sizes = frozenset({*range(_used_width(rows, usual), usual + 1), width})
    columns = [[row[c] for row in rows if row[c:]] for c in range(width)]
    numeric = [_mostly(column, NUMBER.fullmatch) for column in columns]
    solid = [numeric[c] and 2 * sum(map(bool, columns[c])) > len(rows) for c in range(width)]
    clocks = [not numeric[c] and _mostly(columns[c], cells.TIME.search, 0.9) for c in range(width)]

    start = _first_sample(filled, separator, numeric[:usual], solid, sizes)
    above = [line for n, line in filled.items() if n < start]
    found = named or _find_header(above, separator, width, rows)
    names, first = found.names, split(filled[start], separator)
    if not any(names) and len(first) == width and _counts_columns(first, rows):
        names, start = ["" if cell.isdecimal() else cell for cell in first], start + 1
        assumed.add(Kind.NUMBERED_HEADER, line=start)
    else:
        while start - 1 in garbled:
            start -= 1
    if not any(names):
        later = [line for n, line in filled.items() if n > start][: _SAMPLE_ROWS // 4]
        names = _late_names(later, separator, width)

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


def _find_header(above: Sequence[str], separator: str, width: int, rows: Rows) -> Header:
    """The header among the lines `above` the samples, of which `rows` are some."""

    def names_in(line: str) -> list[str]:
        found = [words.clean(cell) for cell in split(line.lstrip("#%/"), separator)]
        while found and not found[-1]:
            found.pop()
        return found

    def padded(found: list[str]) -> list[str]:
        return found + [""] * (width - len(found))

    # From the last line upwards: a rule, rows of rates, a row of units, and then the names.
    above, units, rates_hz = list(above), padded([]), list[float | None]([None] * width)
    while above and re.fullmatch(r"[-=_+|:;,\s]+", above[-1]):
        above.pop()
    while above[1:] and (last := names_in(above[-1])) and len(last) <= width:
        if not all(map(_QUANTITY.fullmatch, filter(None, last))):
            break
        for index, quantity in enumerate(map(_QUANTITY.fullmatch, last)):
            if quantity and quantity[2] == "Hz":
                rates_hz[index] = float(quantity[1].replace(",", ".")) or None
        above.pop()
    if len(above) > 1 and len(last := names_in(above[-1])) <= width:
        named = [words.unit_named(cell) for cell in last]
        known = [unit for unit in named if unit in words.VOLTS or unit in words.SECONDS]
        if (
            known
            and all(len(unit) < 12 for unit in named)
            and len(names_in(above[-2])) >= len(last)
        ):
            units = padded(named)
            above.pop()
    used, least = _used_width(rows, width), min(map(len, rows), default=width)
    for n, line in reversed(list(enumerate(above))):
        names = names_in(line)
        is_setting = devices.stated_rate([line]) or "=" in "".join(names[:1])
        is_title = _is_title(names, width)
        if len(names) == used - 1 and _are_numbered(rows) and not is_title:
            names.insert(0, "")  # R gives its column of row numbers no cell in the header
        elif len(names) == used - 1 and not is_title and _end_in_markers(rows, names):
            names.append("markers")
        has_blanks = len(split(line, separator)) == width and not is_title
        fits = min(used, least) <= len(names) <= width or (has_blanks and 2 * len(names) > width)
        is_prose = 2 * len(_like_names(names)) <= len(names) + (width == 1)
        if is_setting or (is_prose and _GREETING.search(line)):
            continue
        if fits and (used > 1 or not COMMENT.match(line)):
            return Header(padded(names), units, rates_hz, above[:n] + above[n + 1 :])
        if COMMENT.match(line):
            continue
        if _is_title(names, width):
            break
        raise UnreadableError(
            f"its header names {len(names)} columns, but its rows have {width}. Give each "
            "column one name, and use one separator that is not also the decimal mark."
        )
    return Header(padded([]), units, rates_hz, above)


def _used_width(rows: Rows, most: int) -> int:
    """The number of the last column, up to `most`, in which some row has a value."""
    return max((n for row in rows for n, cell in enumerate(row[:most], 1) if cell), default=0)


def _late_names(lines: Iterable[str], separator: str, width: int) -> list[str]:
    """Names below the first samples, as a device sends them that restarts when its port opens."""
    for line in lines:
        names = [words.clean(cell) for cell in split(line, separator)]
        are_words = all(
            re.fullmatch(r"[^\W\d][\w ()]*", x) and not cells.is_value(x) for x in names
        )
        is_sentence = _GREETING.search(line) or (separator == " " and _like_names(names) != names)
        if are_words and len(set(names)) == len(names) == width > 1 and not is_sentence:
            return names
    return [""] * width


def _are_numbered(rows: Rows) -> bool:
    numbers = [int(row[0]) for row in rows if re.fullmatch("[0-9]{1,12}", row[0])]
    steps = {after - before for before, after in itertools.pairwise(numbers)}
    return len(numbers) == len(rows) and steps == {1}


def _end_in_markers(rows: Rows, names: Sequence[str]) -> bool:
    """Whether a header that is one name short lacks the last, of a column that seldom changes."""
    last = [row[len(names) : len(names) + 1] for row in rows]
    first = [float(row[0]) for row in rows if re.fullmatch(r"\d+(\.\d+)?", row[0])]
    rises = len(first) == len(rows) and first == sorted(first) and first[0] < first[-1]
    is_seldom = 10 * sum(a != b for a, b in itertools.pairwise(last)) < len(rows)
    is_aligned = not rises or words.role_of(names[0]) in ("time", "counter")
    return is_seldom and is_aligned and words.role_of(names[-1]) not in ("label", "other")


def _like_names(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if words.role_of(cell) or re.fullmatch(r"\w+\d", cell)]


def _is_title(row: Sequence[str], width: int) -> bool:
    if len(row) == 1:
        return not _like_names(row) or " " in row[0]
    return 2 * len(_like_names(row)) <= len(row) and len(row) < max(width - 1, 3)


def _counts_columns(first: Sequence[str], rows: Rows) -> bool:
    """Whether the first row is 0, 1, 2 and so on, the header that pandas gives to an array."""
    numbers = [int(cell) for cell in first if re.fullmatch(r"\d{1,4}", cell)]
    if len(numbers) < 2 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if numbers[0] > 1 or len(numbers) != sum(bool(NUMBER.fullmatch(cell)) for cell in first):
        return False
    return len(numbers) >= 4 or all(re.search(r"\d[.,]\d", " ".join(row)) for row in rows)
