"""Converts the workdirs of earlier releases in memory, so that other code knows one format.

An old workdir needs three things: the keys that were added since, the defaults that its train
command relied on, and its data as the readers of that time prepared it.

The methods and TFDS are imported late, since live use reads workdirs too.
"""

import copy
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from ml_collections import ConfigDict

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.continuous import Continuous
from emgjax.data.records import prepared
from emgjax.data.records.dataset import Dataset
from emgjax.engine import hosts
from emgjax.model import strength
from emgjax.model.network import MEMORY

if TYPE_CHECKING:
    from emgjax.experiment.workdir import Workdir

FORMAT = 4
# The `origin` in config.json says which release began a workdir.
CURRENT, FIRST, BEFORE_ADAPTATION = f"format {FORMAT}", "format 1", "format 2 before adaptation"

# Settings that were added later, each with the value that keeps the old behaviour.
_ADDED = {
    "task.channels": (),
    "task.drop_duplicates": False,
    "task.filter_with_neighbours": False,
    "protocol.train_repetitions": (),
    "preprocess.imu_scaling": "none",
    "adaptation.unlabelled": False,
    "adaptation.geometry": "",
    "engine.host_memory_gb": 1.0,
}
_ADDED_TO_PROTOCOLS = {"condition": "", "train_on": ("others",), "test_on": (), "in_turns": False}
_ADDED_BY_METHOD: dict[str, dict[str, Any]] = {
    "diffhgr": {"joint.denoiser": "published", "synthesis.rounds": 1},
    "emg_adapt": {"classifier.prototypes": "batch"},
    "sasg_da": {"sass.reach": 0.0, "rim_share": 0.0},
    "virtual_imu": {"generator.own_epochs": 0, "generator.spare_trials": False},
}
_ADDED_OPTIONS = {"channels": 0} | dict.fromkeys(
    ("ignore_labels", "dtype", "axes", "sheet", "unit", "rest"), ""
)
_ADDED_ARMS = {"diffhgr": "baselines", "sasg_da": "distillation"}  # a section that came with them

# The endings of the files that the readers of each format passed over.
_LIBEMG = ("metadata.json", "collection_details.json")
_UNREAD = {
    1: (*_LIBEMG, ".xdf", ".c3d", ".xlsx", ".xls", ".ods", ".bin", ".raw", ".log", ".asc"),
    2: _LIBEMG,
}


def converted(name: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Returns the content of a workdir's JSON file in the current format."""
    if stored["format"] == FORMAT:
        return stored
    added: dict[str, Any] = {"targets": []} if name == "models.json" else {}
    if name == "models.json" and stored["format"] < 3:
        _complete_models(stored)
    if name == "config.json" and stored["format"] < 3:
        origin = "format 2" if "adaptation" in stored["config"] else BEFORE_ADAPTATION
        stored["origin"] = FIRST if stored["format"] == 1 else origin
        stored["plugins"] = [{"changed": False, **one} for one in stored.get("plugins", ())]
        stored["unconverted"] = copy.deepcopy(stored["config"])
        _complete(stored["config"], stored["origin"])
        added = {"synthetic": None, "calibration": None, "arrays": False}
    if name == "config.json":
        stored["unconverted"] = stored["unconverted"] or copy.deepcopy(stored["config"])
        stored["config"] = with_conditions(stored["config"])
    return added | stored | {"format": FORMAT}


def with_conditions(config: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a stored config with the settings that format 4 added, its own in their order."""
    completed = copy.deepcopy(dict(config))
    if completed["task"]["dataset"] in OWN_DATA:
        completed["task"]["options"].setdefault("targets", "")
    for name, value in _ADDED_TO_PROTOCOLS.items():
        completed["protocol"].setdefault(name, value)
    return completed


def _complete_models(manifest: dict[str, Any]) -> None:
    """Gives each gesture the name that today's readers find, and each memory its place."""
    misread = r"(?i)^(?:[a-z]+0*(\d+)[a-z]+|C_(\d+))$"  # M1T of M1T2, and C_1 of R_0_C_1
    numbers = {name: re.sub(misread, r"\1\2", name) for name in manifest["gestures"]}
    manifest["class_numbers"] = numbers | manifest.get("class_numbers", {})
    for entry in (one for one in manifest["models"] if MEMORY in one):
        entry["fields"] = {"prefers_closed_form": MEMORY in entry["parts"]}
        entry["parts"][MEMORY] = entry.pop(MEMORY)


def converted_statistics(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Returns the arrays of a file in live/, with estimates of those that were added later."""
    if "hums" in stored:
        return stored
    sums, channels = stored["usual"].sum(1), len(stored["base"])
    weakest = np.min(sums, where=sums > 0, initial=sums.max())
    return {
        "hums": np.full(channels, channels < 3, np.float32),  # where rest may be hum alone
        "floor": stored["base"],
        "relaxed": strength.RELAXED_SHARES[0] * weakest,
        "faint": strength.FAINT_SHARE * weakest,
    } | stored


def _complete(config: dict[str, Any], origin: str) -> None:
    """Adds the settings that a stored config lacks."""
    method = config["method"]
    for key, value in (_ADDED | _ADDED_BY_METHOD.get(method, {})).items():
        *path, name = key.split(".")
        section = functools.reduce(lambda outer, part: outer.setdefault(part, {}), path, config)
        section.setdefault(name, value)
    for section in config.values():
        if origin == FIRST and isinstance(section, dict) and "optimizer" in section:
            section["momentum"] = 0.9
    if config["task"]["dataset"] in OWN_DATA:
        config["task"]["options"] = _ADDED_OPTIONS | config["task"]["options"]
    if method in _ADDED_ARMS and _ADDED_ARMS[method] not in config:
        from emgjax.experiment.config import defaults

        config |= defaults(method, "simulated", config["budget"]).to_dict() | config


def as_then(folder: "Workdir", config: ConfigDict) -> ConfigDict:
    """Returns what the command behind a config meant to the release that began the workdir."""
    origins = _origins(folder)
    for origin in (FIRST, BEFORE_ADAPTATION):
        if origin in origins:
            console.say(f"Note: {folder.path} keeps the defaults of the release that made it.")
            return with_old_defaults(config, origin)
    return config


def load_config_for(path: PathLike | None, name: str, overrides: Mapping[str, Any]) -> ConfigDict:
    """Like `load_config`, but for an old workdir a command may name its old networks' sizes."""
    from emgjax.experiment.config import load_config, overridden
    from emgjax.experiment.workdir import Workdir

    try:
        return load_config(name, overrides)
    except InputError:
        if not path or FIRST not in _origins(Workdir(path)):
            raise
        return overridden(with_old_defaults(load_config(name), FIRST), overrides)


def _origins(folder: "Workdir") -> set[str]:
    return {one.read("config.json")["origin"] for one in folder.begun()}


def with_old_defaults(config: ConfigDict, origin: str) -> ConfigDict:
    """Returns the config with a release's defaults, wherever the user chose nothing."""
    from emgjax.experiment.config import COMMAND, defaults, overridden

    own_name = config.method, config.task.name, config.budget
    name, given = vars(config).get(COMMAND) or (own_name, {})
    try:
        start = defaults(*name)
        today = overridden(start, given)
        then = overridden(overridden(start, _old_defaults(start, origin)), given)
    except (InputError, KeyError):  # the command is valid for one release alone
        return config
    merged = ConfigDict(_merged(config.to_dict(), today.to_dict(), then.to_dict()))
    vars(merged)[COMMAND] = name, given
    return merged.lock()


def _merged(asked: Any, today: Any, then: Any) -> Any:
    """Returns `then`, with whatever was changed in the config after it was loaded."""
    if asked == today:
        return then
    if not isinstance(asked, dict) or asked.keys() != today.keys():
        return asked
    changed = (key for key in asked if asked[key] != today[key])
    return then | {key: _merged(asked[key], today[key], then.get(key, {})) for key in changed}


def _old_defaults(config: ConfigDict, origin: str) -> dict[str, Any]:
    """Returns the overrides that turn today's defaults into those of a release."""
    method, task, budget = config.method, config.task.name, config.budget
    old: dict[str, Any] = {"adaptation.unlabelled": False}
    if "old_trials" in config.get("calibration", ()):
        old["calibration.old_trials"] = 0.5
    if origin != FIRST:
        return old
    old |= _ADDED | _ADDED_BY_METHOD.get(method, {})
    if method == "diffhgr":
        epochs, steps = {"paper": (200, 0), "cpu": (11, 100), "smoke": (2, 10)}[budget]
        old |= {"end_to_end.epochs": epochs, "end_to_end.steps_per_epoch": steps}
        old |= {"protocol.hold_out": True, "joint.patience": 10}
        if budget == "cpu":
            old |= {"joint.patience": 2, "synthesis.ratio": 0.5, "synthesis.noise_share": 0.15}
    if method == "sasg_da":
        old["sass.distance"] = 8.0
        if budget == "cpu":
            old |= {"encoder.model": "cnn", "encoder.model.width": 32}
            old |= {"sass.oversampling": 5, "sass.min_confidence": 0.15, "sass.iterations": 50}
            old |= {"sampling.ratio": 2.0, "sampling.steps": 20}
    if method == "emg_adapt":
        old["maml.inner_rate"] = 0.05
    if method == "rtcan" and not (budget == "cpu" and task in ("db1_trials", "db1_rtcan")):
        old["classifier.augment.noise.max_snr_db"] = 44.0
    return old


def as_read_then(
    folder: "Workdir",
    config: ConfigDict,
    source: PathLike | None,
    data_dir: PathLike | None,
    prepare: Callable[[], Dataset],
) -> Dataset | None:
    """Returns the workdir's own data set, if earlier readers prepared it from this source.

    Today's readers mend misreadings, so the same files get another fingerprint from them.
    """
    if config.task.dataset not in OWN_DATA or _origins(folder) <= {CURRENT, "format 3"}:
        return None
    begun = folder.begun()[0]
    known = _of_source(files.local(source), config.task) if source and hosts.is_first() else []
    if begun.read("config.json")["data"]["fingerprint"] not in hosts.gather(known)[0]:
        return None
    console.say(f"Note: {begun.path} keeps its files as the release that made it read them.")
    try:
        return begun.dataset(data_dir)
    except InputError:
        prepare()  # which `stand_in` then finds
        return begun.dataset(data_dir)


def stand_in(folder: "Workdir", root: Path) -> Dataset | None:
    """Returns today's reading of an old workdir's files, if it has the same signal and trials."""
    data, one = folder.read("config.json")["data"], next(iter(folder.parts().values()), folder)
    if data["name"] not in OWN_DATA or not (one.path / "split.json").exists():
        return None
    source = one.read("models.json")["source"] if (one.path / "models.json").exists() else {}
    for dataset in (Dataset(found.path) for found in prepared.versions(root, data["name"])):
        is_of_its_files = data["fingerprint"] in old_fingerprints(dataset)
        if is_of_its_files and _agrees(dataset, one.read("split.json"), source):
            return dataset
    return None


def _agrees(dataset: Dataset, split: Mapping[str, Any], source: Mapping[str, Any]) -> bool:
    def numbering(notes: Iterable[str]) -> set[str]:
        return {note for note in notes if re.match(r"The \w+ are numbered", note)}

    folds, setup = split["folds"].values(), dataset.setup
    trials = {trial for fold in folds for trial in fold["train"]}
    trials |= {trial for fold in folds for target in fold["targets"] for trial in target["test"]}
    known = (Continuous(dataset) if dataset.name == "own_continuous" else dataset).by_id
    return (
        all(getattr(setup, key) == source[key] for key in source.keys() & {"rate_hz", "channels"})
        and numbering(dataset.notes) == numbering(split["notes"])
        and not any("JSON" in note for note in dataset.notes)  # whose names give other numbers
        and trials <= known.keys()
        and set(split["classes"]) <= setup.gestures.keys()
    )


def old_fingerprints(dataset: Dataset) -> list[str]:
    """Returns the fingerprints that earlier readers gave to the files of a user's data set."""
    index = dataset.metadata
    if index["files"]:
        return [_fingerprint(index, 1), _fingerprint(index, 2)]
    return [index[key] for key in ("first_fingerprint", "second_fingerprint") if key in index]


def _of_source(source: Path, task: ConfigDict) -> list[str]:
    """Like `old_fingerprints`, but parses no file, which today's readers might refuse."""
    from emgjax.io.readers import formats
    from emgjax.tfds_builders import BUILDERS, own

    found = []
    for version in (1, 2):
        with formats.find(source, own.reading(task.options), alone=version == 1) as raw:
            found.append(_fingerprint(BUILDERS[task.dataset](raw, task.options).index, version))
    return found


def _fingerprint(index: Mapping[str, Any], version: int) -> str:
    """Returns a data set's fingerprint over the files and options that a format's readers knew."""
    since_2 = {"unit", "rest"} if index["name"] == "own" else {"unit"}
    later = _ADDED_OPTIONS if version == 1 else since_2
    checksums = (
        ((("path", path),), tuple(checksum))
        for path, checksum in index["files"]
        if not path.lower().endswith(_UNREAD[version])
    )
    known = {name: value for name, value in index["options"].items() if name not in later}
    return prepared.fingerprint(checksums, known)
