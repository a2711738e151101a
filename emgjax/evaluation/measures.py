"""Reads and averages the CSV tables of a workdir, such as quality.csv."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from emgjax._base.errors import InputError

Row = dict[str, Any]

_IDENTITY = ["subject", "session", "fold", "seed", "shots"]
_READING: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones are exact by default
    _READING["float_precision"] = "round_trip"


def read_csv(path: Path, required: Mapping[str, type] | None = None) -> list[Row]:
    """The rows of a table, in which an empty cell is NaN.

    With `required`, the file must have those columns and types, and no other column is read.
    Without it, a missing file has no rows.
    """
    if not required and not path.exists():
        return []
    options = _READING | ({"usecols": list(required), "dtype": required} if required else {})
    try:
        return pd.read_csv(io.BytesIO(path.read_bytes()), **options).to_dict("records")
    except (OSError, ValueError) as error:
        state = "damaged" if path.exists() else "missing"
        raise InputError(
            f"{path} is {state} ({error!r}). `emgjax evaluate` writes it again."
        ) from error


def means(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """The mean of each measured column, by variant."""
    table = pd.DataFrame(rows or {"variant": []}).drop(columns=_IDENTITY, errors="ignore")
    return table.groupby("variant", sort=False).mean(numeric_only=True).to_dict("index")
