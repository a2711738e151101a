"""Stores a `Model` as a model file, or as a workdir that holds no experiment."""

import dataclasses
from pathlib import Path
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.engine import storage
from emgjax.experiment import signal_statistics
from emgjax.experiment.workdir import Workdir, description
from emgjax.model import file
from emgjax.model.model import Model

# The fields of a `Model` that an experiment's workdir derives from its other files.
_FIELDS = (
    *("inverse_temperature", "reading", "overrode_rate"),
    *("aliases", "labels", "overrides", "prefers_closed_form", "learned", "knows_all_learned"),
)


def free_output(output: PathLike, origin: Path | None = None) -> Path:
    """Returns where `output` lies, unless that is taken or inside the workdir `origin`."""
    target = files.locate(output)
    if target.exists() if file.is_named(target) else files.is_taken(target):
        raise InputError(f"{target} is taken, and stays as it is. Name a new --output.")
    require_outside(target, origin)
    return target


def require_outside(target: Path, origin: Path | None) -> None:
    if origin and files.resolved(target).is_relative_to(files.resolved(origin)):
        raise InputError(f"{target} is inside the workdir. Name an --output outside it.")


def save(model: Model, target: Path) -> Path:
    """Writes a model file if the name ends in `.emgjax`, or else a workdir, whole or not at all."""
    if file.is_named(target):
        return model.save(target)
    with files.scratch(target) as here:
        _write(model, folder := Workdir(here / "workdir"))
        files.publish(folder.path, target, "models.json")
    return target


def _write(model: Model, folder: Workdir) -> None:
    network, identity = model.network, model.identity

    def stored(stage: str, result: Any) -> str:
        path = f"checkpoints/{stage}/{identity.fold}/final"
        storage.save(folder.path / path, {"result": result, "history": {}})
        return path

    shared = {
        **{"fold": identity.fold, "subject": identity.subject, "seed": identity.seed},
        "targets": [[identity.subject, identity.session, identity.shots]],
        "scaler": f"checkpoints/scaler/{identity.fold}",
        "parts": {name: stored(f"part_{name}", part) for name, part in model.parts.items()},
        **{"setting": {}, "takes_imu": False, "seconds": 0.0, "training_cost": None},
        "fields": {name: getattr(model, name) for name in _FIELDS},
    }
    storage.save(folder.path / str(shared["scaler"]), network.scaler.arrays())
    variants = {"classifier": model} | (
        {"next_day": model.for_next_day()} if model.next_day else {}
    )
    entries = []
    for stage, one in variants.items():
        entry = shared | {"variant": one.identity.variant, "model": one.network.architecture}
        entry["weights"] = stored(stage, one.network.result)
        entry["profile"] = {"name": stage, "order": one.network.order.tolist()}
        signal_statistics.save(one.statistics, signal_statistics.path_of(folder, entry))
        entries.append(entry)

    kind = {"arrays": True} if model.calibration is None else {"calibration": model.calibration}
    data = {"name": model.settings["task"]["dataset"], "simulated": model.simulated}
    record = description(model.config) | {"plugins": model.plugins, "data": data} | kind
    source = {
        name: getattr(model, name) for name in ("rate_hz", "channels", "channel_names", "unit")
    }
    folder.write("config.json", record)
    folder.write(
        "split.json", {"classes": model.numbers, "rest": model.named_rest, "notes": [], "folds": {}}
    )
    folder.write(
        "models.json",
        {
            "signal": dataclasses.asdict(network.layout) | {"unit": model.unit},
            "source": source,
            "gestures": model.gestures,
            "targets": model.targets,
            "models": entries,
            **{"class_numbers": {}, "learners": [], "generators": [], "diverged": []},
        },
    )
