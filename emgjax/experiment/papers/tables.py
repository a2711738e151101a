"""What a paper's file declares."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from emgjax.configs.tasks import TASKS
from emgjax.experiment.papers.outcome import Outcome


@dataclasses.dataclass(frozen=True)
class Job:
    """One `emgjax train`, in the folder `name`."""

    name: str
    task: str
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    simulation: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # options of its own
    compared: bool = False  # gets the paired tests of `emgjax compare`
    weighed: Sequence[str] = ()  # the stages whose memory a table gives
    own_data: str = ""  # the name of a data set that the user's own recordings stand for
    costed: bool = False  # a table may give what its generators cost

    @property
    def data(self) -> str:
        return self.own_data or TASKS[self.task].dataset


class Cell(NamedTuple):
    published: float | None
    job: Job | None = None
    read: Callable[[Outcome], float] | None = None
    lack: str = "not built"  # why it has no job


@dataclasses.dataclass(frozen=True)
class Table:
    name: str  # as in --tables: a table's number, or such as figure7
    title: str
    columns: Sequence[str]
    rows: Mapping[str, Sequence[Cell]]
    remark: str = ""
    quoted: Sequence[str] = ()  # rows that the paper took from others' papers

    @property
    def heading(self) -> str:
        number = self.name.removeprefix("figure")
        return f"{'Table' if number == self.name else 'Figure'} {number}: {self.title}"


def jobs_of(tables: Iterable[Table]) -> dict[str, Job]:
    cells = (cell for table in tables for row in table.rows.values() for cell in row)
    return {cell.job.name: cell.job for cell in cells if cell.job}


def percent(published: float | None, job: Job, variant: str, **which: Any) -> Cell:
    return Cell(published, job, lambda outcome: outcome.percent(variant, **which))


def quality(published: float | None, job: Job, variant: str, column: str) -> Cell:
    scale = 100 if column == "cas" else 1
    return Cell(published, job, lambda outcome: scale * outcome.mean("quality", variant, column))
