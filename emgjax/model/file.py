"""A `Model` as one `.emgjax` file: a ZIP archive of NumPy arrays and a JSON description.

The archive's comment is the SHA-256 of every byte before it. Nothing is pickled, and nothing that
the file names is imported.
"""

import dataclasses
import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.examples import Layout
from emgjax.model.model import Identity, Model
from emgjax.model.network import FittedNetwork
from emgjax.model.statistics import SignalStatistics
from emgjax.signal.scaling import Scaler

FORMAT = 3  # 2 lacks regression and conditions, and 1 also backgrounds and the turns of a ring
SUFFIX = ".emgjax"

_DESCRIPTION = "model.json"
_DIGITS = 64  # of the checksum
_ARRAYS = ("network", "statistics", "parts")  # the other fields of a `Model` are JSON


def is_named(path: files.PathLike) -> bool:
    """Returns whether the path has a model file's ending."""
    return str(path).lower().endswith(SUFFIX)


def write(model: Model, path: files.PathLike) -> Path:
    """Writes a new file, whole or not at all, and returns its path."""
    target, network = files.output(path), model.network
    if not is_named(target):
        raise InputError(f"{target} cannot name a model file. End it in {SUFFIX}.")
    if target.exists():
        raise InputError(f"{target} exists, and stays as it is. Name a new --output.")
    arrays, structure = jax.tree.flatten(
        {
            "result": network.result,
            "scaler": network.scaler.arrays(),
            "statistics": model.statistics.arrays(),
            "parts": dict(model.parts),
        }
    )
    description = {
        "format": FORMAT,
        "model": _without_paths(model),
        "architecture": network.architecture,
        "layout": dataclasses.asdict(network.layout),
        "arrays": jax.tree.unflatten(structure, [f"arr_{n}" for n in range(len(arrays))]),
    }
    np.savez_compressed(content := io.BytesIO(), *arrays)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description, indent=1))
        archive.comment = bytes(_DIGITS)
    body = content.getvalue()[:-_DIGITS]
    files.write(target, body + _checksum(body))
    return target


def read(path: Path) -> Model:
    content = path.read_bytes()
    if not content.startswith(b"PK") and not is_named(path):
        raise InputError(
            f"{path} is no model file. `emgjax export --output=NAME{SUFFIX}` writes one."
        )
    try:
        if _checksum(content[:-_DIGITS]) != content[-_DIGITS:]:
            raise ValueError("its checksum does not match")
        archive = np.load(io.BytesIO(content), allow_pickle=False)
        description = with_tuples(json.loads(archive[_DESCRIPTION]))
        if description["format"] > FORMAT:
            raise InputError(f"{path} was written by a newer emgjax. Upgrade emgjax.")
        return _model(description, jax.tree.map(archive.__getitem__, description["arrays"]))
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is cut short, altered or no model file ({error}). Copy or export it again."
        ) from error


def with_tuples(value: Any) -> Any:
    """Returns a value from JSON with tuples in place of its lists."""
    if isinstance(value, dict):
        return {key: with_tuples(inner) for key, inner in value.items()}
    return tuple(map(with_tuples, value)) if isinstance(value, list | tuple) else value


def _without_paths(model: Model) -> dict[str, Any]:
    """Returns the fields that are JSON. Paths may name people, and a file is for handing over."""
    fields = {name: value for name, value in vars(model).items() if name not in _ARRAYS}
    fields["plugins"] = [{**one, "file": Path(one["file"]).name} for one in model.plugins]
    if "synthetic" in model.settings:
        fields["settings"] = {**model.settings, "synthetic": ""}
    if model.calibration:
        fields["calibration"] = {k: v for k, v in model.calibration.items() if k != "files"}
    return fields


def _model(description: dict[str, Any], arrays: dict[str, Any]) -> Model:
    layout, scaler = Layout(**description["layout"]), Scaler(**arrays["scaler"])
    return Model(
        **description["model"] | {"identity": Identity(*description["model"]["identity"])},
        network=FittedNetwork.of(description["architecture"], layout, scaler, arrays["result"]),
        statistics=SignalStatistics.from_arrays(arrays["statistics"]),
        parts=arrays["parts"],
    )


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()
