"""What every format is read into, before anything is known of what its columns mean."""

import dataclasses

import numpy as np

MAX_COLUMNS = 4096


class UnreadableError(Exception):
    """Cause and remedy. Whoever knows the file's name adds it, and raises an InputError."""


class NoSignalError(UnreadableError):
    """The file holds no table of numbers, so it may just be a note among the recordings."""


@dataclasses.dataclass
class Column:
    name: str  # empty if the file has none
    values: np.ndarray  # numbers, or objects that are text
    unit: str = ""
    role: str = ""  # where the format says it
    rate_hz: float | None = None  # where columns have rates of their own
    variable: str = ""  # the matrix that it is part of
    flaw: str = ""  # why it cannot be used, which matters only if it is

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object


@dataclasses.dataclass
class Table:
    columns: list[Column]
    rate_hz: float | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
