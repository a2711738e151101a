"""Reads CSV, TSV and other delimited text."""

import re
import warnings
from collections.abc import Collection
from typing import IO

import numpy as np
import pandas as pd

from emgjax.readers import devices, words
from emgjax.readers.encoding import open_text
from emgjax.readers.layout import MISSING, Layout, find_layout
from emgjax.readers.options import Options
from emgjax.readers.table import Column, Table, UnreadableError

_HEAD_LINES, _HEAD_LETTERS, _LONGEST_LINE = 2000, 1 << 21, 1 << 20
_CHUNK_CELLS = 1 << 20
_NAMING = ("label", "subject", "session")


def read(content: bytes, options: Options) -> Table:
    notes: list[str] = []
    stream = open_text(content, options.encoding, notes)
    layout = find_layout(_head(stream), options.decimal, notes)
    columns = [
        Column(name, np.empty(0), unit)
        for name, unit in zip(layout.names, layout.units, strict=True)
    ]
    # A name stays as it was typed, even if it looks like a number.
    texts = {
        index
        for index, name in enumerate(layout.names)
        if not layout.numeric[index]
        or words.role_of(name) in _NAMING
        or options.label_column.casefold() in (name.casefold() or None, str(index + 1))
    }
    stream.seek(0)
    for _ in range(layout.start):
        stream.readline()
    try:
        _fill(columns, stream, layout, texts)
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        if long := re.search(r"fields in line (\d+)", str(error)):
            raise _too_long(layout.start + int(long[1]), layout) from error
        raise UnreadableError(
            f"it is no regular table ({str(error).strip()}). Look for a stray quote or separator."
        ) from error
    if not content.rstrip(b"\0").endswith((b"\n", b"\r")) and _ends_early(columns):
        notes.append("The last line is cut short, and is left out.")
        for column in columns:
            column.values = column.values[:-1]
    while columns and not columns[-1].name and pd.isna(columns[-1].values).all():
        columns.pop()  # a separator at the end of each line
    table = Table(columns, notes=notes)
    devices.apply_preamble(table, layout.preamble)
    return table


def _head(stream: IO[str]) -> list[str]:
    lines: list[str] = []
    letters = 0
    while len(lines) < _HEAD_LINES and letters < _HEAD_LETTERS:
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        if len(line) == _LONGEST_LINE:
            raise UnreadableError(
                f"line {len(lines) + 1} is longer than {_LONGEST_LINE:,} characters. "
                "Save one row per sample and one column per channel."
            )
        lines.append(line)
        letters += len(line)
    return lines


def _fill(columns: list[Column], stream: IO[str], layout: Layout, texts: Collection[int]) -> None:
    width = len(columns)
    pieces: list[list[np.ndarray]] = [[] for _ in columns]
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
        chunks = pd.read_csv(
            stream,
            sep=r"\s+" if layout.separator == " " else layout.separator,
            decimal=layout.decimal,
            header=None,
            names=range(width + 1),  # the spare one catches rows that are too long
            index_col=False,
            dtype=dict.fromkeys(texts, object),
            keep_default_na=False,
            na_values=["", "\x1a"],
            skipinitialspace=True,
            skip_blank_lines=False,  # so that the index counts lines
            low_memory=False,
            chunksize=max(_CHUNK_CELLS // width, 1),
        )
        for chunk in chunks:
            chunk.index += layout.start + 1
            rows = _without_remarks(chunk)
            if len(extra := rows[width].dropna()):
                raise _too_long(extra.index[0], layout)
            for index, column in enumerate(columns):
                if index not in texts:
                    pieces[index].append(_numbers(rows[index], column, index, layout.decimal))
                elif words.role_of(column.name) == "time":
                    pieces[index].append(_seconds(rows[index], column))
                    column.unit = "s"
                else:
                    pieces[index].append(_texts(rows[index]))
    for column in columns:
        column.values = np.concatenate(pieces.pop(0))


def _without_remarks(chunk: pd.DataFrame) -> pd.DataFrame:
    """Drops empty rows, and comments that have no separator in them."""
    alone = chunk.iloc[:, 1:].isna().all(axis=1)
    if not alone.any():
        return chunk
    first = chunk[0][alone]
    if not pd.api.types.is_numeric_dtype(first):
        first = first.mask(first.astype(str).str.match(r"\s*$|[#%] "))
    return chunk.drop(first.index[first.isna()])


def _numbers(cells: pd.Series, column: Column, index: int, decimal: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, copy=True)
    typed = cells.fillna("").astype(str).str.strip()
    plain = typed.str.replace("\u2212", "-")
    thousands = "[" + ("." if decimal == "," else ",") + " '\u2019\u00a0\u202f]"
    grouped = plain.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:\{decimal}\d*)?")
    plain = plain.mask(grouped, plain.str.replace(thousands, "", regex=True))
    if decimal == ",":  # a point that is left is no decimal mark, and must not pass for one
        plain = plain.str.replace(".", "?").str.replace(",", ".")
    values = pd.to_numeric(plain, errors="coerce")
    strays = typed[values.isna() & ~typed.str.lower().isin(MISSING)]
    if len(strays) and not column.flaw:
        remedy = "Correct or remove that line."
        if re.fullmatch(r"-?[0-9]+[.,][0-9.,]+", strays.iloc[0]):
            remedy = "Use one decimal mark throughout, and name it with --decimal=comma or point."
        column.flaw = (
            f"line {strays.index[0]} has {strays.iloc[0][:40]!r} in column "
            f"{column.name or index + 1}, which is not a number. {remedy}"
        )
    return values.to_numpy(float, na_value=np.nan)


def _seconds(cells: pd.Series, column: Column) -> np.ndarray:
    """Since midnight, which no order of day and month can confuse."""
    clock = cells.fillna("").astype(str).str.extract(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
    hours, minutes = clock[0].astype(float).fillna(0), clock[1].astype(float)
    seconds = clock[2].astype(object).replace(",", ".", regex=True).astype(float)
    strays = cells[seconds.isna()].dropna()
    if len(strays) and seconds.notna().any() and not column.flaw:
        column.flaw = (
            f"line {strays.index[0]} has {strays.iloc[0][:40]!r} in column {column.name}, which is "
            "not a time. Correct or remove that line."
        )
    return (3600 * hours + 60 * minutes + seconds).to_numpy(float)


def _texts(cells: pd.Series) -> np.ndarray:
    """Equal cells share one string."""
    codes, distinct = pd.factorize(cells)
    return np.array([*distinct, None], object)[codes]


def _ends_early(columns: list[Column]) -> bool:
    ends = [pd.isna(column.values[-2:]).tolist() for column in columns]
    return next((end for end in reversed(ends) if not all(end)), None) == [False, True]


def _too_long(line: int, layout: Layout) -> UnreadableError:
    return UnreadableError(
        f"line {line} has more than the {len(layout.names)} cells of the others. "
        "Correct or remove that line."
    )
