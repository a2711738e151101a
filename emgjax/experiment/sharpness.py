"""The steady decoder's fitted setting for each classifier of a workdir."""

from typing import Any

from emgjax.experiment.workdir import Workdir
from emgjax.nn.placed import PLACED
from emgjax.online import steady

FILE = "live/decoders.json"
# Networks that come with a temperature from held-out training trials, and what suits those.
_TEMPERED = {"log_power": steady.SHARPEST}


def of(folder: Workdir, entry: dict[str, Any]) -> float:
    """A calibrated classifier has that of the one that it came from."""
    if PLACED in entry["model"]:  # its head is tempered, whatever the network
        return steady.SHARPEST
    return _stored(folder).get(key(entry)) or _TEMPERED.get(entry["model"]["name"], 1.0)


def suits(folder: Workdir, entry: dict[str, Any]) -> bool:
    is_tempered = entry["model"]["name"] in _TEMPERED or PLACED in entry["model"]
    return is_tempered or key(entry) in _stored(folder)


def hand_on(old: Workdir, new: Workdir, entry: dict[str, Any]) -> None:
    if found := _stored(old).get(key(entry)):
        new.write(FILE, {"sharpness": {key(entry): found}})


def _stored(folder: Workdir) -> dict[str, float]:
    return folder.read(FILE)["sharpness"] if (folder.path / FILE).exists() else {}


def key(entry: dict[str, Any]) -> str:
    return "{variant}/{fold}-seed{seed}".format(**entry)
