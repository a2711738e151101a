"""The tables of what methods measure besides the scores."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from emgjax._base.errors import InputError

Row = dict[str, Any]

_IDENTITY = ["subject", "session", "fold", "seed", "shots"]
_READING: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones are exact by default
    _READING["float_precision"] = "round_trip"


def read_csv(path: Path) -> list[Row]:
    """No rows, if the file is not there. An empty cell is NaN."""
    if not path.exists():
        return []
    try:
        return pd.read_csv(io.BytesIO(path.read_bytes()), **_READING).to_dict("records")
    except ValueError as error:
        raise InputError(
            f"{path} is damaged ({error!r}). `emgjax evaluate` writes it again."
        ) from error


def means(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """Of each column that holds a measurement, by variant."""
    table = pd.DataFrame(rows).drop(columns=_IDENTITY, errors="ignore")
    return table.groupby("variant", sort=False).mean(numeric_only=True).to_dict("index")
