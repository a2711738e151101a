"""Reads raw samples without a header, given their type and the number of channels."""

import numpy as np

from emgjax.io.readers.assumptions import Kind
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
    table.format = f"binary, {options.dtype}, one sample after another"
    if _looks_like_noise(rows[:100_000]):
        table.assumed.add(Kind.NOISY_BINARY, dtype=options.dtype)
    return table


def _looks_like_noise(rows: np.ndarray) -> bool:
    if rows.dtype.kind == "f":
        return bool(rows.size and np.mean(np.abs(rows) < 1e12) < 0.95)
    span = 2.0 ** (8 * rows.itemsize) - 1
    steps = np.abs(np.diff(rows.astype(float), axis=0))
    return bool(rows.itemsize > 1 and steps.size and steps.mean() > 0.05 * span)
