"""The one parser of text tables, for files, workbooks and live streams."""

import io
import itertools
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Assumptions, Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Lines, Table, UnreadableError
from emgjax.io.readers.text import broken, cells, devices
from emgjax.io.readers.text.cells import COMMENT, GARBLED
from emgjax.io.readers.text.decoding import LONGEST_LINE, lines_of
from emgjax.io.readers.text.layout import find_layout
from emgjax.io.readers.text.wrapping import Wrapping

_HEAD_LINES, _HEAD_LETTERS = 2000, 1 << 21
_CHUNK_CELLS = 1 << 18
_WORTH_PANDAS = 100  # lines
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}

Rows = tuple[list[Column], Lines]


def read(content: bytes, options: Options) -> Table:
    """Parses a whole file, a chunk of lines at a time."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableError(
            "it is a spreadsheet or an archive, not text. Give it its ending, such as .xlsx."
        )
    if content.endswith((b"\0" * 8, b"\xff" * 8)):  # a card's file is longer than what was written
        content = content.rstrip(b"\0\xff")

    def lines(first: int, stop: int | None) -> Iterable[str]:
        return itertools.islice(lines_of(content, options.encoding), first, stop)

    first, stop = 0, None
    if devices.has_sections(head := _head(lines(first, stop), first)):
        first, stop = devices.vicon_section(lines(0, None))
        head = _head(lines(first, stop), first)
    parser = Parser(head, options, first + 1)
    body, size = lines(parser.start - 1, stop), max(_CHUNK_CELLS // parser.width, 1)
    chunks = iter(lambda: list(itertools.islice(body, size)), [])
    parts = list(map(parser.rows, chunks, itertools.count(parser.start, size)))
    is_ended = content[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))
    return parser.table(parts, ends_well=is_ended or stop is not None)


def _head(lines: Iterable[str], first: int) -> list[str]:
    """The first lines, which show the layout. Refuses what is no text table."""
    head: list[str] = []
    letters = 0
    for line in itertools.islice(lines, _HEAD_LINES):
        head.append(line)
        if (letters := letters + len(line)) > _HEAD_LETTERS or len(line) > LONGEST_LINE:
            break
    if 2 * sum(len(line) for line in head if cells.CONTROL.search(line)) > letters:
        raise UnreadableError(
            "it is binary or damaged, not text. For raw samples, give their --dtype and the number "
            "of --channels. A WFDB signal file needs its .hea file beside it, and UTF-16 without "
            "a byte order mark needs --encoding=utf-16-le or utf-16-be.",
            {"dtype": "TYPE", "channels": "N"},
        )
    if head and len(head[-1]) > LONGEST_LINE:
        raise UnreadableError(
            f"line {first + len(head)} is longer than {LONGEST_LINE:,} characters. "
            "Save one row per sample and one column per channel."
        )
    return head


class Parser:
    """Turns lines into columns, in the layout that the first lines of the text show."""

    def __init__(self, head: Sequence[str], options: Options, first: int = 1) -> None:
        """`first` is the number of the head's first line."""
        self._wrapping = wrapping = Wrapping(head, options.decimal)
        self._assumed = Assumptions(step.assumption for step in wrapping.steps if step.assumption)
        bare = list(map(wrapping.bare, head))
        self.layout = find_layout(bare, options.decimal, self._assumed, wrapping.header(bare))
        self.start, self.width = first + self.layout.start, len(self.layout.numeric)
        self._kinds = [self._kind(index, options) for index in range(self.width)]
        # A program that keeps the time may add a marker to a row here and there.
        is_timed = words.role_of(self.layout.header.names[0]) == "time"
        self._allows_marker = is_timed and self.width > 2 and self._kinds[-1] == "number"
        self._had_marker = False

    def _kind(self, index: int, options: Options) -> str:
        """Whether a column is parsed as a number, a time of day or text."""
        name, is_number = self.layout.header.names[index], self.layout.numeric[index]
        role = words.role_of(name)
        # A label stays as it was typed, even if it looks like a number.
        if options.label_column.casefold() in (name.casefold() or None, str(index + 1)):
            return "text"
        if not is_number and (role == "time" or (not role and self.layout.clocks[index])):
            return "time"
        return "number" if is_number and role not in ("label", "subject", "session") else "text"

    def cells(self, line: str) -> list[str]:
        return cells.split(self._wrapping.bare(line), self.layout.separator)

    def rows(self, lines: Sequence[str], first: int) -> Rows:
        """Parses consecutive lines below the header. `first` is the number of the first."""
        wrapping, header = self._wrapping, self.layout.header
        bare = list(map(wrapping.bare, lines)) if wrapping.stamped or wrapping.steps else lines
        values, origin = self._with_pandas(bare, first) or self._one_by_one(bare, first)
        described = zip(header.names, values, header.units, header.rates_hz, strict=True)
        columns = [Column(name, x, unit, rate_hz=hz) for name, x, unit, hz in described]
        kinds = self._kinds
        if wrapping.stamped:
            # Last, so that the device's columns have the same numbers as on its port.
            stamps = [wrapping.stamp(lines[n - first]) for n in origin.numbers]
            columns, kinds = [*columns, Column("time", np.array(stamps, object))], [*kinds, "time"]
        for number, (column, kind) in enumerate(zip(columns, kinds, strict=True), 1):
            if kind != "text" and column.is_text:
                self._convert(column, kind, column.name or number, origin)
        return columns, origin

    def _convert(self, column: Column, kind: str, title: object, origin: Lines) -> None:
        """Turns a column's cells into numbers, and records the lines on which that fails."""
        typed = column.values
        if kind == "time":
            numbers = [cells.seconds(cell or "") for cell in typed]
            column.role, column.unit = "time", "s"
        else:
            numbers = [cells.number(cell, self.layout.decimal) for cell in typed]
        if bad := [row for row, number in enumerate(numbers) if number is None]:
            column.bad_lines, cell = origin.numbers[bad].tolist(), typed[bad[0]][:40]
            column.fault = Assumption(Kind.UNPARSED_CELL, cell=cell, column=title, wanted=kind)
        column.values = np.array(numbers, float)

    def table(self, parts: Sequence[Rows], ends_well: bool = True, live: bool = False) -> Table:
        """Joins the parts, which it empties, and applies what the lines above them say."""
        import pandas as pd

        pieces, origins = zip(*parts or [self.rows([], self.start)], strict=True)
        lines = Lines(
            np.concatenate([origin.numbers for origin in origins]),
            np.concatenate([origin.sizes for origin in origins]),
            {number: why for origin in origins for number, why in origin.broken.items()},
            live,
        )
        columns = [_joined([part.pop(0) for part in pieces]) for _ in range(len(pieces[0]))]
        table = Table(columns, assumed=self._assumed, format=self._format(), lines=lines)
        with np.errstate(all="ignore"):  # a cell may hold any number
            broken.drop_irregular(table, lines, self.layout.sizes, ends_well)
            for last in columns[::-1]:
                if last.name or last.fault or not pd.isna(last.values).all():
                    break
                columns.pop()  # a separator at the end of each line
            devices.apply_preamble(table, self.layout.header.preamble, self.layout.separator)
        return table

    def _format(self) -> str:
        layout, parts = self.layout, [step.title for step in self._wrapping.steps if step.title]
        if self.width > 1 and (layout.separator != "\t" or not parts):
            parts.append(f"separated by {_SEPARATORS[layout.separator]}")
        parts += ["after a time stamp"] * self._wrapping.stamped
        parts += ["with decimal commas"] * (layout.decimal == ",")
        parts += ["without a header"] * (not any(layout.header.names))
        return ", ".join(["text", *parts])

    def _with_pandas(self, lines: Sequence[str], first: int) -> tuple[list, Lines] | None:
        """What `_one_by_one` gives, but fast. None for few lines, or unless all are sound."""
        import pandas as pd

        separator, width, text = self.layout.separator, self.width, "\n".join(lines)
        if len(lines) < _WORTH_PANDAS or "\0" in text:
            return None
        counts = set(map(str.count, lines, itertools.repeat(separator)))
        if separator != " " and counts != {width - 1}:
            sizes = (len(cells.split(line, separator)) for line in lines)
            if '"' not in text or any(size != width for size in sizes):
                return None
        types = {n: float if kind == "number" else object for n, kind in enumerate(self._kinds)}
        try:
            with warnings.catch_warnings(action="error"):  # it warns where it drops cells
                frame = pd.read_csv(
                    io.BytesIO(text.encode()),
                    sep=r"\s+" if separator == " " else separator,
                    decimal=self.layout.decimal,
                    names=range(width),
                    index_col=False,
                    dtype=types,
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=True,
                    low_memory=False,
                )
        except (ValueError, Warning):
            return None
        absent = frame.isna().to_numpy()
        if len(frame) != len(lines) or (absent if separator == " " else absent.all(1)).any():
            return None
        values = []
        for index, kind in enumerate(self._kinds):
            if kind == "number":
                values.append(frame[index].to_numpy(float, copy=True))
                continue
            codes, texts = pd.factorize(frame[index])
            if any(GARBLED.search(cell) or (not index and COMMENT.match(cell)) for cell in texts):
                return None
            distinct = np.array([*(cell.strip() or None for cell in texts), None], object)
            values.append(distinct[codes])
        numbers = first + np.arange(len(lines))
        return values, Lines(numbers, np.full(len(lines), width, np.int16), {})

    def _one_by_one(self, lines: Sequence[str], first: int) -> tuple[list, Lines]:
        """Each column's cells, from the lines that are neither garbled nor too long."""
        width, rows, numbers, sizes, faults = self.width, [], [], [], {}
        for number, line in enumerate(lines, first):
            # A label like #1 may begin a row.
            is_comment = COMMENT.match(line) and (self._kinds[0] != "text" or line[1:2] == " ")
            if is_comment or cells.is_blank(line):
                continue
            if GARBLED.search(line):
                is_text = cells.UNDECODED in line and not cells.CONTROL.search(line)
                kind = Kind.UNDECODED if is_text else Kind.GARBLED
                faults[number] = Assumption(kind, text=words.clean(line[:200])[:40])
                continue
            row = cells.split(line, self.layout.separator)
            most = width + (self._allows_marker and not self._had_marker)
            self._had_marker = any(row[width:])
            if any(row[most:]):
                faults[number] = Assumption(Kind.TOO_MANY_CELLS, width=width)
            else:
                numbers.append(number)
                sizes.append(min(len(row), width))
                rows.append(row[:width] + [""] * (width - len(row)))
        values = list(np.array(rows, object).reshape(len(rows), width).T)
        shared: dict[str, str | None] = {"": None}  # so that equal cells are one string
        for index in (n for n, kind in enumerate(self._kinds) if kind == "text"):
            values[index] = np.array([shared.setdefault(x, x) for x in values[index]], object)
        return values, Lines(np.array(numbers, int), np.array(sizes, np.int16), faults)


def _joined(pieces: Sequence[Column]) -> Column:
    column = pieces[0]
    column.values = np.concatenate([piece.values for piece in pieces])
    column.bad_lines = [number for piece in pieces for number in piece.bad_lines]
    column.fault = next((piece.fault for piece in pieces if piece.fault), None)
    if column.role == "time" and np.isnan(column.values).all():  # such as dates alone
        column.bad_lines = ()
    return column
