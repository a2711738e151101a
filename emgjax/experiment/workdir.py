"""The folder that holds one experiment. docs/workdir.md describes its files.

Whatever leads to the methods is imported late, so that live use starts without them.
"""

import contextlib
import functools
import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ml_collections import ConfigDict

from emgjax._base import console, files, locks
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax._base.registry import Registry
from emgjax.configs.added import ADAPTATION, ENGINE, of_method
from emgjax.configs.leaves import leaves
from emgjax.configs.tasks import OWN_DATA, TASKS
from emgjax.data.examples import Layout
from emgjax.data.loader import Loader
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.prepared import INDEX_FILE, data_folder
from emgjax.engine import hosts, storage
from emgjax.experiment import provenance, rereading
from emgjax.io import readers
from emgjax.signal.scaling import Scaler

if TYPE_CHECKING:
    from emgjax.methods.method import Method
    from emgjax.methods.trained import Trained

FORMAT = 2
_PACKAGES = ("emgjax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")
_OUTPUTS = (
    *("split.json", "models.json", "report.html", "results.csv"),
    *("checkpoints", "curves", "predictions", "parts", "parts.json"),
    *("live", "holdout", "commands.csv"),
)


class Workdir:
    def __init__(self, path: PathLike) -> None:
        self.path = files.locate(path)

    @property
    def in_use(self) -> bool:
        """Whether anything was trained here. Until then, a mistyped command may be corrected."""
        started = (self.path / "checkpoints").exists() or any(self.path.glob("parts/*/checkpoints"))
        return (self.path / "config.json").exists() and started

    def parts(self) -> dict[str, "Workdir"]:
        """The workdirs of a finished sweep whose settings ran in turn, by those settings."""
        names = self.read("parts.json")["parts"] if (self.path / "parts.json").exists() else ()
        return {name: self.part(name) for name in names}

    def part(self, name: str) -> "Workdir":
        return Workdir(self.path / "parts" / name)

    def read(self, name: str) -> dict[str, Any]:
        path = self.path / name
        if not path.exists():
            if parts := self.parts():
                raise InputError(
                    f"{self.path} holds a workdir for each swept setting. Name one of them, "
                    f"such as {next(iter(parts.values())).path}."
                )
            if (self.path / "config.json").exists():
                raise InputError(
                    f"Training in {self.path} has not finished. Repeat its train command to resume."
                )
            raise InputError(f"{self.path} is no workdir. Name one that `emgjax train` wrote.")
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            newer = stored["format"] > FORMAT
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or not from emgjax ({error!r}). Restore it, or use another "
                "workdir."
            ) from error
        if newer:
            raise InputError(f"{path} was written by a newer emgjax. Upgrade emgjax.")
        return stored

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_whole(self.path / name, json.dumps({"format": FORMAT, **content}, indent=1) + "\n")

    @property
    def config(self) -> ConfigDict:
        """A setting that a later release added gets the value that keeps the old behaviour."""
        record = self.read("config.json")
        stored = _with_tuples(record["config"])
        method, task, budget = stored["method"], stored["task"]["name"], stored["budget"]
        if record["format"] < FORMAT and method in _methods().built_in:
            from emgjax.experiment.config import released_defaults

            like = task if task in TASKS else "simulated"
            _fill(stored, released_defaults(method, like, budget).to_dict())
        stored["task"].setdefault("channels", ())
        if stored["task"]["dataset"] in OWN_DATA:
            stored["task"]["options"] = {**readers.OPTIONS, "rest": "", **stored["task"]["options"]}
        stored = stored | {"adaptation": ADAPTATION, **of_method(method, budget)} | stored
        return ConfigDict(stored | {"engine": ENGINE | stored["engine"]})

    @functools.cached_property
    def method(self) -> "Method":
        self.require_plugins("method")
        return _methods().find(self.config.method)

    @property
    def plugins(self) -> list[provenance.Record]:
        return self.read("config.json").get("plugins", [])

    def require_plugins(self, *kinds: str, name: str | None = None) -> None:
        """Says what to install or to pass. It imports nothing."""
        needed = [p for p in self.plugins if p["kind"] in kinds and name in (None, p["name"])]
        provenance.require(self.path, needed)

    @property
    def without_trials(self) -> str:
        """What it holds, if that is a model alone and no experiment."""
        kinds = {"calibration": "a calibrated model", "arrays": "a model fitted on arrays"}
        record = self.read("config.json")
        return next((text for key, text in kinds.items() if key in record), "")

    def loader(self, data_dir: PathLike | None = None) -> Loader:
        from emgjax.experiment.plan import make_loader

        return make_loader(self.config, self.dataset(data_dir), self.read("split.json")["classes"])

    def trained(self, open_loader: Callable[[], Loader] | None = None) -> "Trained":
        from emgjax.methods.trained import Trained

        stored = self.read("models.json"), self.read("split.json")["folds"]
        return Trained(self.config, self.layout, self.path, *stored, open_loader or self.loader)

    def with_its_defaults(self, config: ConfigDict) -> ConfigDict:
        """The command that made a workdir in an earlier release still means what it did then."""
        begun = [one for one in (self, Workdir(self.path / "tuning")) if one.in_use]
        records = [one.read("config.json") for one in begun]
        is_first = any(record["format"] < FORMAT for record in records)
        if not is_first and all("adaptation" in record["config"] for record in records):
            return config
        from emgjax.configs import earlier
        from emgjax.experiment.config import as_released

        console.say(f"Note: {self.path} keeps the defaults of the release that made it.")
        return as_released(config, earlier.rewind if is_first else earlier.before_adaptation)

    def dataset(self, data_dir: PathLike | None = None) -> Dataset:
        """The data that it was trained on: where it was then, or in `data_dir`."""
        recorded = self.read("config.json")["data"]["path"]
        moved = data_folder(data_dir).joinpath(*Path(recorded).parts[-3:])
        for path in map(files.locate, (moved, recorded)):
            if files.is_whole(path, INDEX_FILE):
                return Dataset(path)
        if read_again := self._read_again(data_folder(data_dir)):
            return read_again
        raise InputError(
            f"{self.path} was trained on {recorded}, which is gone. Say where it is with "
            "--data_dir, or run `emgjax prepare` with the same source or subjects. If today's "
            "release reads those otherwise, train in a new workdir."
        )

    def _read_again(self, root: Path) -> Dataset | None:
        data, one = self.read("config.json")["data"], next(iter(self.parts().values()), self)
        if data["name"] not in OWN_DATA or not (one.path / "split.json").exists():
            return None
        source = one.read("models.json")["source"] if (one.path / "models.json").exists() else {}
        return rereading.stand_in(root, data, one.read("split.json"), source)

    @property
    def layout(self) -> Layout:
        signal = _with_tuples(self.read("models.json")["signal"])
        return Layout(**{key: value for key, value in signal.items() if key != "unit"})

    def result(self, checkpoint: str) -> dict[str, Any]:
        """What a stage left at a path that models.json names."""
        return storage.load(self.path / checkpoint)["result"]

    def scaler(self, checkpoint: str) -> Scaler:
        return Scaler(**storage.load(self.path / checkpoint))

    def require_compatible(self, config: ConfigDict) -> None:
        """Refuses a folder that holds another experiment, or files that are not ours."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder as the workdir.")
        if not (self.path / "config.json").exists():
            own = [measure.file for measure in _methods().find(config.method).measures]
            if taken := [name for name in (*_OUTPUTS, *own) if (self.path / name).exists()]:
                raise InputError(
                    f"{self.path} is no workdir, and its {taken[0]} would be overwritten. "
                    "Name a new or empty folder."
                )
            return
        if self.without_trials:
            raise InputError(f"{self.path} holds {self.without_trials}. Train in another workdir.")
        old, new = (dict(leaves(_with_tuples(c.to_dict()))) for c in (self.config, config))
        if new["engine.bfloat16"] is None:  # left open, so the workdir's holds
            new["engine.bfloat16"] = old["engine.bfloat16"]
        changes = [
            f"\n  {key}: {old.get(key, 'unset')} there, {new.get(key, 'unset')} now"
            for key in sorted(old | new)
            if old.get(key) != new.get(key) and (key == "engine.bfloat16" or "engine." not in key)
        ]
        if changes and self.in_use:
            raise InputError(
                f"{self.path} holds an experiment with other settings. Use another workdir, or "
                f"the same settings.{''.join(changes[:8])}"
            )

    def claim(self, config: ConfigDict, dataset: Dataset) -> None:
        from emgjax.data.records.synthetic import Synthetic

        self.require_compatible(config)
        data = {"name": dataset.name, "fingerprint": dataset.fingerprint, "path": str(dataset.path)}
        record = description(config)
        mixed_in = files.locate(config.synthetic) if config.get("synthetic") else None
        synthetic = Synthetic(mixed_in).fingerprint if mixed_in else None
        record["synthetic"] = synthetic
        if self.in_use:
            record = self.read("config.json")
            for plugin in filter(provenance.has_changed, record.get("plugins", ())):
                plugin["changed"] = True
                console.say(f"Note: {provenance.warnings([plugin])[0]}")
            data["fingerprint"] = record["data"]["fingerprint"]
            if record["synthetic"] != synthetic:
                raise InputError(
                    f"{mixed_in} has changed since {self.path} was trained on it. "
                    "Use another workdir."
                )
            if record["data"]["fingerprint"] not in (
                dataset.fingerprint,
                *rereading.earlier_fingerprints(dataset),
            ):
                raise InputError(
                    f"{self.path} was trained on other source files (fingerprint "
                    f"{record['data']['fingerprint']}, now {dataset.fingerprint}). "
                    "Use another workdir, or the same files."
                )
        self.write(
            "config.json", {**record, "data": {**data, "simulated": dataset.setup.simulated}}
        )


def description(config: ConfigDict) -> dict[str, Any]:
    """What config.json says of the settings and the code."""
    record = {"config": config.to_dict(), "versions": _versions()}
    return record | ({"plugins": plugins} if (plugins := provenance.plugins_in(config)) else {})


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Makes the folder and keeps other jobs out."""
    with locks.locked(folder) if hosts.is_first() else contextlib.nullcontext():
        hosts.gather()
        seen = hosts.is_first() or files.has_appeared(folder / locks.LOCK_FILE)
        hosts.require_shared(seen, folder)
        yield
        hosts.gather()


def write_whole(path: Path, text: str) -> None:
    """In a job of several processes, only the first writes."""
    if hosts.is_first():
        files.write(path, text.encode())


def _methods() -> Registry["Method"]:
    from emgjax.methods import METHODS

    return METHODS


def _fill(stored: dict[str, Any], defaults: dict[str, Any]) -> None:
    """Sections that the user chose by name hold other settings than the default's, and stay."""
    for key, default in defaults.items():
        own = stored.setdefault(key, default)
        chosen = key in ("augment", "options") or (
            key == "model" and own["name"] != default["name"]
        )
        if isinstance(default, dict) and not chosen:
            _fill(own, default)


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(inner) for key, inner in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list | tuple) else value


def _versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **versions}
