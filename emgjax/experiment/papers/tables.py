"""The types in which a paper's file declares its tables."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from emgjax.configs.tasks import TASKS
from emgjax.experiment.papers.outcome import Outcome

Figures = Sequence[float | None]  # None where the paper states none


class Cell(NamedTuple):
    """Where our figure comes from: `read` takes it from the outcome of `job`."""

    job: "Job | None" = None
    read: Callable[[Outcome], float] | None = None
    lack: str = "not built"  # why it has no job


@dataclasses.dataclass(frozen=True)
class Job:
    """One `emgjax train`, in the folder `name`."""

    name: str
    task: str
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    simulation: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # for --simulated
    compared: bool = False  # gets the paired tests of `emgjax compare`
    weighed: Sequence[str] = ()  # the stages whose memory a table gives
    own_data: str = ""  # the name of a data set that the user's own recordings stand for
    costed: bool = False  # a table may give what its generators cost

    @property
    def data(self) -> str:
        return self.own_data or TASKS[self.task].dataset

    def cell(self, read: Callable[..., float], *arguments: Any, **options: Any) -> Cell:
        """The cell that holds `read(outcome, *arguments, **options)`."""
        return Cell(self, lambda outcome: read(outcome, *arguments, **options))

    def percent(self, variant: str, **options: Any) -> Cell:
        return self.cell(Outcome.percent, variant, **options)

    def quality(self, variant: str, column: str) -> Cell:
        scale = 100 if column == "cas" else 1
        return Cell(self, lambda outcome: scale * outcome.mean("quality", variant, column))


@dataclasses.dataclass(frozen=True)
class Table:
    """A table or figure of a paper. A row without cells is not built."""

    name: str  # as in --tables: a table's number, or such as figure7
    title: str
    columns: Sequence[str]
    rows: Mapping[str, Sequence[Cell]]
    published: Mapping[str, Figures] = dataclasses.field(default_factory=dict)  # by row
    remark: str = ""
    quoted: str = ""  # the rows that the paper took from others' papers

    @property
    def heading(self) -> str:
        number = self.name.removeprefix("figure")
        return f"{'Table' if number == self.name else 'Figure'} {number}: {self.title}"

    def cells(self) -> Iterator[tuple[str, str, float, Cell]]:
        """Each cell's row, column, published figure (or NaN) and source."""
        for row, cells in self.rows.items():
            figures = self.published.get(row, ())
            for column, figure, cell in itertools.zip_longest(self.columns, figures, cells):
                yield row, column, math.nan if figure is None else figure, cell or Cell()


def jobs_of(tables: Iterable[Table]) -> dict[str, Job]:
    return {cell.job.name: cell.job for table in tables for *_, cell in table.cells() if cell.job}
