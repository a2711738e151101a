"""Reads raw samples without a header, given their type and the number of channels."""

import numpy as np

from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Table, UnreadableError


def read(content: bytes, options: Options) -> Table:
    kind, count = options.binary_type, options.channels
    if kind is None or not count:
        raise UnreadableError(
            "it is binary, and does not say what its bytes are. Give their --dtype, such as int16, "
            "and the number of --channels.",
            {"dtype": options.dtype or "TYPE", "channels": count or "N"},
        )
    if spare := len(content) % (size := count * kind.itemsize):
        raise UnreadableError(
            f"its {len(content):,} bytes are no multiple of the {size} of a sample ({spare} are "
            "left over). Correct --dtype or --channels, or take off its header."
        )
    rows = np.frombuffer(content, kind).reshape(-1, count)
    table = Table([Column("", values.astype(float)) for values in rows.T])
    table.form = f"binary, {options.dtype}, one sample after another"
    if _is_implausible(rows[:100_000]):
        table.notes.append(
            f"As {options.dtype} it looks like noise over the type's whole range. Check --dtype, "
            "and its byte order."
        )
    return table


def _is_implausible(rows: np.ndarray) -> bool:
    if rows.dtype.kind == "f":
        return bool(rows.size and np.mean(np.abs(rows) < 1e12) < 0.95)
    limits = np.iinfo(rows.dtype)
    steps = np.abs(np.diff(rows.astype(float), axis=0))
    return bool(
        steps.size and steps.mean() > 0.05 * (float(limits.max) - limits.min) and rows.itemsize > 1
    )
