"""Shows the start of a file that is refused, as far as it was understood."""

from collections.abc import Mapping, Sequence
from typing import Any

from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import words
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Table
from emgjax.io.readers.text.decoding import lines_of

_ROWS, _COLUMNS, _LINES, _WIDTH = 4, 26, 8, 100
_ROLES = {"emg": "EMG", "": "EMG?", "imu": "IMU", "label": "labels"}
_UNUSED = ("other", "aside")


def first_rows(table: Table) -> dict[Column, list[Any]]:
    """Each column's first values, to be kept before any row is dropped."""
    return {column: column.values[:_ROWS].tolist() for column in table.columns}


def of_table(table: Table, rows: Mapping[Column, Sequence[Any]]) -> str:
    """A line for each column, so that a wide table fits."""
    names = ["" if column.unnamed else column.name[:30] for column in rows]
    width, lines = max(map(len, names), default=0), []
    for number, (name, (column, values)) in enumerate(zip(names, rows.items(), strict=True), 1):
        shown = "".join(f"{_shown(value):>13}" for value in values)
        role = "not used" if column.role in _UNUSED else _ROLES.get(column.role, column.role)
        lines.append(f"{number:>5}  {name:<{width}}  {role:<10}{shown}")
    if len(lines) > _COLUMNS:
        lines[_COLUMNS - 9 : -8] = [f"{'...':>5}"]
    form = f" ({table.format})" if table.format else ""
    return "\n".join([f"Its columns and first rows, as understood{form}:", *lines])


def _shown(value: Any) -> str:
    is_text = value is None or isinstance(value, str)
    return words.clean(value or "")[:12] if is_text else f"{value:.7g}"


def of_bytes(file: RawFile, options: Options) -> str:
    with file.opener() as stream:
        head = stream.read(1 << 16)
    lines = list(lines_of(head, options.encoding))[:_LINES]
    if sum(line.count("\0") + line.count("\ufffd") for line in lines) > 0.1 * sum(map(len, lines)):
        return f"Its first bytes: {head[:32].hex(' ')}"
    shown = (words.clean(line.replace("\t", " <tab> "))[:_WIDTH] for line in lines)
    numbered = [f"{n:>5}  {line}" for n, line in enumerate(shown, 1)]
    return "\n".join(["Its first lines:", *numbered]) if lines else ""
