"""Columns whose roles are not yet known, which every format is parsed into, and reading errors."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emgjax._base.console import spans
from emgjax._base.errors import InputError
from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Assumptions

Flags = Mapping[str, Any]  # values of options that may help. None takes an option away.


class UnreadableError(InputError):
    """A cause and its remedy, with what `inspect` adds: flags to try, and the file's first rows."""

    def __init__(self, message: str, *tries: Flags) -> None:
        super().__init__(message)
        self.tries, self.preview = tries, ""

    def locate(self, origin: str, preview: str = "") -> None:
        """Puts the name of the file or stream before the message. Parsers do not know it."""
        self.args, self.preview = (f"{origin}: {self}",), preview


class NoSignalError(UnreadableError):
    """The file holds no table of numbers, so it may just be a note among the recordings."""


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise UnreadableError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Save fewer, with one "
            "row per sample."
        )


@dataclasses.dataclass(eq=False)
class Column:
    name: str  # empty if the file has none
    values: np.ndarray  # numbers, or objects that are text
    unit: str = ""
    role: str = ""  # where the format says it
    rate_hz: float | None = None  # where columns have rates of their own
    variable: str = ""  # the matrix or stream that it is part of
    bad_lines: Sequence[int] = ()  # on which it is no number. They are broken if it is used.
    fault: Assumption | None = None  # that of the first of those
    cuts: Sequence[int] = ()  # the rows at which a label begins anew
    if_labels: Assumption | None = None  # what is assumed if it is used as the labels
    number: int = 0  # from 1, once `roles.assign` has seen it
    unnamed: bool = False  # then `roles.assign` has made its name of its number

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def is_numbered_in_matrix(self) -> bool:
        """Whether its name is only that of its variable with a number, as in "emg 3"."""
        return bool(self.variable) and self.name.startswith(self.variable + " ")


def names_of(columns: Sequence[Column]) -> str:
    """Lists columns for a message: by name, or else as in "columns 2 to 9"."""
    if columns[1:] and all(column.unnamed and not column.variable for column in columns):
        return f"columns {spans(column.number for column in columns)}"
    return words.listed((column.name for column in columns), 12)


def flag_for(columns: Sequence[Column]) -> str:
    """The value of a flag that selects these columns, as in 2-9,11, or a single one's name."""
    if len(columns) == 1 and not columns[0].unnamed:
        return columns[0].name
    groups = itertools.groupby(enumerate(columns), lambda pair: pair[1].number - pair[0])
    runs = [[column.number for _, column in group] for _, group in groups]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


@dataclasses.dataclass
class Lines:
    """The lines of text that the rows of a table came from."""

    numbers: np.ndarray  # of each row's line
    sizes: np.ndarray  # each row's number of cells
    broken: dict[int, Assumption]  # the lines that gave no row, and why
    live: bool = False  # the start of a stream, of which any share may be broken


@dataclasses.dataclass
class Table:
    columns: list[Column]
    rate_hz: float | None = None
    assumed: Assumptions = dataclasses.field(default_factory=Assumptions)
    format: str = ""  # how the bytes were parsed, where that had to be found out
    lines: Lines | None = None
    cuts: Sequence[int] = ()  # the rows at which a new recording begins
    is_reversed: bool = False  # from the file's order

    @property
    def is_live(self) -> bool:
        return bool(self.lines and self.lines.live)
