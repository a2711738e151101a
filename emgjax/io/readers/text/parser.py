"""Turns lines into rows, for files and live streams alike. The first lines show it how."""

import io
import itertools
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from emgjax.io.readers import broken, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Lines, Table
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.cells import COMMENT, GARBLED
from emgjax.io.readers.text.header import Header
from emgjax.io.readers.text.layout import find_layout
from emgjax.io.readers.text.wrapping import Wrapping

_NAMING = ("label", "subject", "session")
_WORTH_PANDAS = 100  # lines
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}

Values = list[np.ndarray]


class Parser:
    def __init__(
        self, head: Sequence[str], options: Options, notes: list[str], first: int = 1
    ) -> None:
        """`first` is the number of the head's first line."""
        self._wrapping, self._notes = Wrapping(head, options.decimal), notes
        bare, named = [self._wrapping.bare(line) for line in head], None
        for step in self._wrapping.steps:
            notes += [step.note] if step.note else []
            if count := len(step.names):
                settings = [
                    line for line in bare if "\t" not in line and devices.stated_rate([line])
                ]
                named = Header(step.names, step.units or [""] * count, [None] * count, settings)
        self.layout = layout = find_layout(bare, options.decimal, notes, named)
        self.start, self.width = first + layout.start, len(layout.numeric)
        self._kinds = [self._kind(index, options) for index in range(self.width)]
        # A program that keeps the time may add a marker to a row here and there.
        self._is_timed = words.role_of(layout.header.names[0]) == "time" and self.width > 2
        self._is_timed &= self._kinds[-1] == "number"
        self._was_longer = False

    def _kind(self, index: int, options: Options) -> str:
        name, is_number = self.layout.header.names[index], self.layout.numeric[index]
        role = words.role_of(name)
        # A name stays as it was typed, even if it looks like a number.
        if options.label_column.casefold() in (name.casefold() or None, str(index + 1)):
            return "text"
        if not is_number and (role == "time" or (not role and self.layout.clocks[index])):
            return "time"
        return "number" if is_number and role not in _NAMING else "text"

    def cells(self, line: str) -> list[str]:
        return cells.split(self._wrapping.bare(line), self.layout.separator)

    def rows(self, lines: Sequence[str], first: int) -> Table:
        """Of consecutive lines below the header, without their names."""
        wrapped = self._wrapping.stamped or self._wrapping.steps
        bare = [self._wrapping.bare(line) for line in lines] if wrapped else lines
        values, origin = self._all_sound(bare, first) or self._one_by_one(bare, first)
        columns = [self._column(index, own, origin) for index, own in enumerate(values)]
        if self._wrapping.stamped:
            # Last, so that the device's columns have the same numbers as on its port.
            stamps = [self._wrapping.stamp(lines[n - first]) for n in origin.numbers]
            columns.append(
                _converted(Column("time", np.array(stamps, object)), cells.seconds, origin)
            )
        return Table(columns, lines=origin)

    def table(self, parts: list[Table], ends_well: bool = True, live: bool = False) -> Table:
        """All rows in one table, with what the header says. It empties the parts."""
        import pandas as pd

        header, layout = self.layout.header, self.layout
        parts = parts or [self.rows([], self.start)]
        origins = [part.lines for part in parts if part.lines]
        lines = Lines(
            np.concatenate([origin.numbers for origin in origins]),
            np.concatenate([origin.sizes for origin in origins]),
            {number: why for origin in origins for number, why in origin.broken.items()},
            live,
        )
        described = zip(header.names, header.units, header.rates_hz, self._kinds, strict=True)
        columns = []
        for name, unit, rate_hz, kind in (
            *described,
            *[("time", "", None, "time")] * self._wrapping.stamped,
        ):
            pieces = [part.columns.pop(0) for part in parts]
            column = Column(
                name, np.concatenate([piece.values for piece in pieces]), unit, "", rate_hz
            )
            column.strays = [number for piece in pieces for number in piece.strays]
            column.flaw = next((piece.flaw for piece in pieces if piece.flaw), "")
            if kind == "time":
                column.role, column.unit = "time", "s"
                if np.isnan(column.values).all():  # such as dates alone
                    column.strays = ()
            columns.append(column)
        table = Table(columns, notes=self._notes, form=self._form(), lines=lines)
        with np.errstate(all="ignore"):  # a cell may hold any number
            broken.drop_irregular(table, layout.sizes, ends_well)
        while (
            columns
            and not columns[-1].name
            and not columns[-1].flaw
            and pd.isna(columns[-1].values).all()
        ):
            columns.pop()  # a separator at the end of each line
        with np.errstate(all="ignore"):
            devices.apply_preamble(table, header.preamble, layout.separator)
        return table

    def _form(self) -> str:
        layout, forms = self.layout, [step.form for step in self._wrapping.steps if step.form]
        if self.width > 1 and (layout.separator != "\t" or not forms):
            forms.append(f"separated by {_SEPARATORS[layout.separator]}")
        forms += ["after a time stamp"] * self._wrapping.stamped
        forms += ["with decimal commas"] * (layout.decimal == ",")
        forms += ["without a header"] * (not any(layout.header.names))
        return ", ".join(["text", *forms])

    def _all_sound(self, lines: Sequence[str], first: int) -> tuple[Values, Lines] | None:
        """A short cut, for many lines of which `_one_by_one` would take each as it is."""
        import pandas as pd

        separator, width = self.layout.separator, self.width
        if len(lines) < _WORTH_PANDAS:
            return None
        text = "\n".join(lines)
        if separator != " " and set(map(str.count, lines, itertools.repeat(separator))) != {
            width - 1
        }:
            if '"' not in text:
                return None
            if any(len(cells.split(line, separator)) != width for line in lines):
                return None
        if "\0" in text:
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # it would drop cells
                frame = pd.read_csv(
                    io.BytesIO(text.encode()),
                    sep=r"\s+" if separator == " " else separator,
                    decimal=self.layout.decimal,
                    header=None,
                    names=range(width),
                    index_col=False,
                    dtype={
                        n: float if kind == "number" else object
                        for n, kind in enumerate(self._kinds)
                    },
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
            codes, distinct = pd.factorize(frame[index])
            if any(
                GARBLED.search(cell) or (not index and COMMENT.match(cell)) for cell in distinct
            ):
                return None
            values.append(
                np.array([*(cell.strip() or None for cell in distinct), None], object)[codes]
            )
        return values, Lines(
            first + np.arange(len(lines)), np.full(len(lines), width, np.int16), {}
        )

    def _one_by_one(self, lines: Sequence[str], first: int) -> tuple[Values, Lines]:
        width, rows, numbers, sizes, faults = self.width, [], [], [], {}
        for number, line in enumerate(lines, first):
            if cells.is_blank(line) or self._is_comment(line):
                continue
            if GARBLED.search(line):
                is_text = cells.UNDECODED in line and not cells.CONTROL.search(line)
                cause = broken.UNDECODED if is_text else "is garbled or cut"
                faults[number] = f"{cause}: {words.clean(line[:200])[:40]!r}"
                continue
            row = cells.split(line, self.layout.separator)
            most, self._was_longer = (
                width + (self._is_timed and not self._was_longer),
                any(row[width:]),
            )
            if any(row[most:]):
                faults[number] = f"has more than the {width} cells of the others"
            else:
                numbers.append(number)
                sizes.append(min(len(row), width))
                rows.append(row[:width] + [""] * (width - len(row)))
        values = list(np.array(rows, object).reshape(len(rows), width).T)
        shared: dict[str, str | None] = {"": None}  # so that equal cells are one string
        for index in (n for n, kind in enumerate(self._kinds) if kind == "text"):
            values[index] = np.array([shared.setdefault(x, x) for x in values[index]], object)
        return values, Lines(np.array(numbers, int), np.array(sizes, np.int16), faults)

    def _is_comment(self, line: str) -> bool:
        """A label like #1 may begin a row."""
        return bool(COMMENT.match(line)) and (self._kinds[0] != "text" or line[1:2] == " ")

    def _column(self, index: int, values: np.ndarray, origin: Lines) -> Column:
        column = Column(self.layout.header.names[index] or str(index + 1), values)
        kind, decimal = self._kinds[index], self.layout.decimal
        if kind == "time":
            return _converted(column, cells.seconds, origin, "time")
        if kind == "number" and column.is_text:
            return _converted(column, lambda cell: cells.number(cell, decimal), origin)
        return column


def _converted(
    column: Column, convert: Callable[[str], float | None], origin: Lines, kind: str = "number"
) -> Column:
    typed, numbers = column.values, [convert(cell or "") for cell in column.values]
    if strays := [row for row, number in enumerate(numbers) if number is None]:
        column.strays = origin.numbers[strays].tolist()
        column.flaw = (
            f"has {typed[strays[0]][:40]!r} in column {column.name}, which is not a {kind}"
        )
    column.values = np.array(numbers, float)
    return column
