"""The papers' data: where it is, what of it is there, and simulations of its shapes."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from emgjax._base import console, files
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax.data.records.dataset import Dataset
from emgjax.engine import hosts
from emgjax.experiment.train import prepared
from emgjax.tfds_builders import BUILDERS, prepare_offline

Sources = PathLike | Mapping[str, PathLike] | None

_KEYS = ("rate_hz", "channels", "gestures", "repetitions", "imu_channels", "grids", "grid_rows")
SHAPES = {
    "ninapro_db1": (100.0, 10, 52, 10, 0),
    "ninapro_db2": (2000.0, 12, 49, 6, 36),
    "ninapro_db3": (2000.0, 12, 49, 6, 36),
    "ninapro_db4": (2000.0, 12, 52, 6, 0),
    "ninapro_db5": (200.0, 16, 52, 6, 3),
    "ninapro_db7": (2000.0, 12, 40, 6, 36),
    "grabmyo": (2048.0, 28, 17, 7, 0),
    "hyser": (2048.0, 256, 34, 6, 0, 4, 8),
    "capgmyo_dba": (1000.0, 128, 8, 10, 0, 1, 16),
    "csl_hdemg": (2048.0, 168, 27, 10, 0, 1, 24),
    "siem": (2040.0, 8, 12, 6, 3),
    "femg_vpf": (2040.0, 8, 38, 4, 3),
}
_TRIAL_WINDOWS = 1.35  # so that the shortest simulated trial holds one


def simulation(name: str, config: ConfigDict) -> dict[str, Any]:
    """Options that simulate a data set's shape, in as few samples as will do."""
    protocol = config.protocol
    window_ms = max(dict(config.sweep).get("task.window_ms") or [config.task.window_ms])
    return {
        **BUILDERS["simulated"].OPTIONS,
        **dict(zip(_KEYS, SHAPES[name], strict=False)),
        "subjects": 2 if protocol.across == "subjects" or protocol.donor_share else 1,
        "sessions": 2 if protocol.across in ("sessions", "repetitions") else 1,
        "trial_ms": float(round(_TRIAL_WINDOWS * window_ms) or 1000),
    }


def sources(source: Sources, names: Sequence[str], known: Collection[str]) -> dict[str, PathLike]:
    """The raw files by data set, of which `names` are wanted and `known` are the paper's."""
    if isinstance(source, Mapping):
        for name in source:
            look_up("data set of this paper", name, dict.fromkeys(known))
        return dict(source)
    if source is None:
        return {}
    return hosts.gather(_inside(files.local(source), names, known) if hosts.is_first() else None)[0]


def _inside(path: Path, names: Sequence[str], known: Collection[str]) -> dict[str, str]:
    """The entries of a folder that are named after a data set, or else the folder itself."""
    inside = sorted(path.iterdir(), reverse=True) if path.is_dir() else []
    found = {name: str(one) for one in inside if (name := one.name.partition(".")[0]) in known}
    if not found and len(names) > 1:
        raise InputError(
            f"{path} holds no folder or archive named after {', '.join(names)}, and the files of "
            f"these can look alike. Say which it is, as in --source={names[0]}={path}."
        )
    return found or {names[0]: str(path)}


def dataset_or_reason(
    name: str, config: ConfigDict, source: PathLike | None, data_dir: PathLike | None
) -> Dataset | str:
    """The prepared data set, or why there is none. A source that cannot be read is an error."""
    reason, task = "", config.task
    if hosts.is_first() and not source and task.dataset != "simulated":
        if task.dataset != name:
            reason = f"{name} has no builder. Give your copy as --source={name}=FOLDER."
        else:
            try:
                prepare_offline(name, data_dir=data_dir, options=dict(task.options))
            except InputError as error:
                reason = str(error)
    return hosts.gather(reason)[0] or prepared(config, source, data_dir)


def narrow(config: ConfigDict, dataset: Dataset, fixed: Collection[str]) -> list[str]:
    """Narrows `config` to the data, except in the `fixed` settings. Returns what is absent."""
    task, lacks = config.task, []
    everyone = set(range(1, BUILDERS[task.dataset].SUBJECTS + 1)) - set(task.without_subjects)
    parts: dict[str, tuple[ConfigDict, str, Collection[int]]] = {
        "subjects": (config, "subject", everyone),
        "task.gestures": (task, "gesture", set(dataset.setup.gestures) - {0}),
        "task.sessions": (task, "session", ()),
    }
    for key, (section, field, whole) in parts.items():
        asked, present = section[f"{field}s"], {getattr(one, field) for one in dataset.trials}
        if key not in fixed and (absent := set(asked or whole) - present):
            section[f"{field}s"] = tuple(number for number in asked if number in present)
            lacks.append(f"{field} {console.spans(absent)}")
    return lacks
