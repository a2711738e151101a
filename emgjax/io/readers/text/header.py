"""Finds the names, units and rates of a table's columns among the lines above its first sample."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emgjax.io.readers import words
from emgjax.io.readers.table import UnreadableError
from emgjax.io.readers.text import devices
from emgjax.io.readers.text.cells import COMMENT, NUMBER, is_value, split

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


def find_header(above: Sequence[str], separator: str, width: int, rows: Rows) -> Header:
    """The header among the lines `above` the samples, of which `rows` are some."""

    def cells(line: str) -> list[str]:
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
    while above[1:] and (last := cells(above[-1])) and len(last) <= width:
        if not all(map(_QUANTITY.fullmatch, filter(None, last))):
            break
        for index, quantity in enumerate(map(_QUANTITY.fullmatch, last)):
            if quantity and quantity[2] == "Hz":
                rates_hz[index] = float(quantity[1].replace(",", ".")) or None
        above.pop()
    if len(above) > 1 and len(last := cells(above[-1])) <= width:
        named = [words.unit_named(cell) for cell in last]
        known = [unit for unit in named if unit in words.VOLTS or unit in words.SECONDS]
        if known and all(len(unit) < 12 for unit in named) and len(cells(above[-2])) >= len(last):
            units = padded(named)
            above.pop()
    used, least = used_width(rows, width), min(map(len, rows), default=width)
    for n, line in reversed(list(enumerate(above))):
        names = cells(line)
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


def used_width(rows: Rows, most: int) -> int:
    """The number of the last column, up to `most`, in which some row has a value."""
    return max((n for row in rows for n, cell in enumerate(row[:most], 1) if cell), default=0)


def late_names(lines: Iterable[str], separator: str, width: int) -> list[str]:
    """Names below the first samples, as a device sends them that restarts when its port opens."""
    for line in lines:
        names = [words.clean(cell) for cell in split(line, separator)]
        are_words = all(re.fullmatch(r"[^\W\d][\w ()]*", x) and not is_value(x) for x in names)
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


def _like_names(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if words.role_of(cell) or re.fullmatch(r"\w+\d", cell)]


def _is_title(cells: Sequence[str], width: int) -> bool:
    if len(cells) == 1:
        return not _like_names(cells) or " " in cells[0]
    return 2 * len(_like_names(cells)) <= len(cells) and len(cells) < max(width - 1, 3)


def counts_columns(first: Sequence[str], rows: Rows) -> bool:
    """Whether the first row is 0, 1, 2 and so on, the header that pandas gives to an array."""
    numbers = [int(cell) for cell in first if re.fullmatch(r"\d{1,4}", cell)]
    if len(numbers) < 2 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if numbers[0] > 1 or len(numbers) != sum(bool(NUMBER.fullmatch(cell)) for cell in first):
        return False
    return len(numbers) >= 4 or all(re.search(r"\d[.,]\d", " ".join(row)) for row in rows)
