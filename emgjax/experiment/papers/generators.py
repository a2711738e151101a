"""What SASG-DA's generators cost. It is read once, because a generated set may take gigabytes."""

import jax

from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir

_NETWORKS = ("generator", "autoencoder")
_TICK_SECONDS = 1e-3  # to which a stage's time is rounded


def costs(folder: Workdir) -> dict[str, Row]:
    """By variant, for its first run."""
    first: dict[str, Row] = {}
    for entry in folder.read("models.json")["generators"]:
        first.setdefault(entry["variant"], entry)
    return {variant: _cost(folder, entry) for variant, entry in first.items()}


def _cost(folder: Workdir, entry: Row) -> Row:
    def seconds(checkpoint: str) -> float:
        return max(Checkpoints((folder.path / checkpoint).parent).seconds, _TICK_SECONDS)

    parts, windows = entry["parts"], entry["windows"]
    stored = {name: storage.load(folder.path / parts[name]) for name in _NETWORKS if name in parts}
    weights = [one["result"]["params"] for one in stored.values()]
    steps = int(stored["generator"]["history"]["step"][-1])
    return {
        "million_parameters": sum(leaf.size for leaf in jax.tree.leaves(weights)) / 1e6,
        "step_seconds": seconds(parts["generator"]) / steps,
        "windows_per_second": int(folder.result(windows)["count"]) / seconds(windows),
    }
