"""What every format is read into, before anything is known of what its columns mean."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emgjax._base.errors import InputError
from emgjax._base.limits import MAX_COLUMNS

Flags = Mapping[str, Any]


class UnreadableError(Exception):
    """Cause and remedy, and flags to try. Whoever knows the file's name makes it a refusal."""

    def __init__(self, message: str, *tries: Flags) -> None:
        super().__init__(message)
        self.tries = tries


def too_wide(columns: int) -> UnreadableError:
    return UnreadableError(
        f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Save fewer, with one row "
        "per sample."
    )


class NoSignalError(UnreadableError):
    """The file holds no table of numbers, so it may just be a note among the recordings."""


class RefusalError(InputError):
    """With what `inspect` adds to the message: the first lines, and flags to try."""

    def __init__(self, message: str, tries: Sequence[Flags] = (), preview: str = "") -> None:
        super().__init__(message)
        self.tries, self.preview = tries, preview


@dataclasses.dataclass(eq=False)
class Column:
    name: str  # empty if the file has none
    values: np.ndarray  # numbers, or objects that are text
    unit: str = ""
    role: str = ""  # where the format says it
    rate_hz: float | None = None  # where columns have rates of their own
    variable: str = ""  # the matrix or stream that it is part of
    strays: Sequence[int] = ()  # the lines on which it is no number, which matters if it is used
    flaw: str = ""  # what the first of those has
    cuts: Sequence[int] = ()  # the rows at which a label begins anew
    remark: str = ""  # a note for the case that it is used
    number: int = 0  # from 1, once `roles.assign` has seen it
    unnamed: bool = False  # then its name is made of its number

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object


@dataclasses.dataclass
class Lines:
    """Where the rows of a text table came from."""

    numbers: np.ndarray  # of each row's line
    sizes: np.ndarray  # each row's cells
    broken: dict[int, str]  # the lines that gave no row, and why
    live: bool = False  # the start of a stream, of which any share may be broken


@dataclasses.dataclass
class Table:
    columns: list[Column]
    rate_hz: float | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    form: str = ""  # how the bytes were taken, where that had to be found out
    lines: Lines | None = None
    cuts: Sequence[int] = ()  # the rows at which a new recording begins
    is_reversed: bool = False  # from the file's order
