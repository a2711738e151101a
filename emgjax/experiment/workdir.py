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
from emgjax.configs.leaves import leaves
from emgjax.data.examples import Layout
from emgjax.data.loader import Loader
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.prepared import INDEX_FILE, data_folder
from emgjax.engine import hosts, storage
from emgjax.experiment import migrate, provenance
from emgjax.experiment.migrate import FORMAT
from emgjax.model.file import with_tuples
from emgjax.signal.scaling import Scaler

if TYPE_CHECKING:
    from emgjax.methods.method import Method
    from emgjax.methods.trained import Trained

_PACKAGES = ("emgjax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")
_OUTPUTS = (
    *("split.json", "models.json", "report.html", "results.csv"),
    *("checkpoints", "curves", "predictions", "parts", "parts.json"),
    *("live", "holdout", "commands.csv", "targets.csv", "report_files"),
)


class Workdir:
    def __init__(self, path: PathLike) -> None:
        self.path = files.locate(path)

    @property
    def in_use(self) -> bool:
        """Whether anything was trained here. Until then, a mistyped command may be corrected."""
        started = (self.path / "checkpoints").exists() or any(self.path.glob("parts/*/checkpoints"))
        return (self.path / "config.json").exists() and started

    @property
    def tuning(self) -> "Workdir":
        """The workdir in which a sweep is scored on validation trials."""
        return Workdir(self.path / "tuning")

    def begun(self) -> list["Workdir"]:
        """Returns those of its tuning workdir and itself in which anything was trained."""
        return [one for one in (self.tuning, self) if one.in_use]

    def parts(self) -> dict[str, "Workdir"]:
        """Returns the workdirs of a finished sweep that ran in turns, by their settings."""
        names = self.read("parts.json")["parts"] if (self.path / "parts.json").exists() else ()
        return {name: self.part(name) for name in names}

    def part(self, name: str) -> "Workdir":
        return Workdir(self.path / "parts" / name)

    def read(self, name: str) -> dict[str, Any]:
        """Returns the content of one of its JSON files, in the current format."""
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
            if stored["format"] <= FORMAT:
                return migrate.converted(name, stored)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or not from emgjax ({error!r}). Restore it, or use another "
                "workdir."
            ) from error
        raise InputError(f"{path} was written by a newer emgjax. Upgrade emgjax.")

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_whole(self.path / name, json.dumps({"format": FORMAT, **content}, indent=1) + "\n")

    @property
    def config(self) -> ConfigDict:
        return ConfigDict(with_tuples(self.read("config.json")["config"]))

    @functools.cached_property
    def method(self) -> "Method":
        self.require_plugins("method")
        return _methods().find(self.config.method)

    @property
    def plugins(self) -> list[provenance.Record]:
        return self.read("config.json")["plugins"]

    def require_plugins(self, *kinds: str, name: str | None = None) -> None:
        """Refuses to go on without the plug-ins of these kinds, and imports none of them."""
        needed = [p for p in self.plugins if p["kind"] in kinds and name in (None, p["name"])]
        provenance.require(self.path, needed)

    @property
    def without_trials(self) -> str:
        """What the workdir holds, in words, if that is a model alone. Empty for an experiment."""
        record = self.read("config.json")
        if record["calibration"] is not None:
            return "a calibrated model"
        return "a model fitted on arrays" if record["arrays"] else ""

    def loader(self, data_dir: PathLike | None = None) -> Loader:
        from emgjax.experiment.plan import make_loader

        return make_loader(self.config, self.dataset(data_dir), self.read("split.json")["classes"])

    def trained(self, open_loader: Callable[[], Loader] | None = None) -> "Trained":
        from emgjax.methods.trained import Trained

        stored = self.read("models.json"), self.read("split.json")["folds"]
        return Trained(self.config, self.layout, self.path, *stored, open_loader or self.loader)

    def with_its_defaults(self, config: ConfigDict) -> ConfigDict:
        """Returns a config with the defaults of the release that began this workdir."""
        return migrate.as_then(self, config)

    def dataset(self, data_dir: PathLike | None = None) -> Dataset:
        """Returns the data set that it was trained on: from `data_dir`, or where it was then."""
        recorded = self.read("config.json")["data"]["path"]
        moved = data_folder(data_dir).joinpath(*Path(recorded).parts[-3:])
        for path in map(files.locate, (moved, recorded)):
            if files.is_whole(path, INDEX_FILE):
                return Dataset(path)
        if read_again := migrate.stand_in(self, data_folder(data_dir)):
            return read_again
        raise InputError(
            f"{self.path} was trained on {recorded}, which is gone. Say where it is with "
            "--data_dir, or run `emgjax prepare` with the same source or subjects. If today's "
            "release reads those otherwise, train in a new workdir."
        )

    @property
    def layout(self) -> Layout:
        signal = with_tuples(self.read("models.json")["signal"])
        return Layout(**{key: value for key, value in signal.items() if key != "unit"})

    def result(self, checkpoint: str) -> dict[str, Any]:
        """Returns what a stage left at a path that models.json names."""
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
        old, new = (dict(leaves(with_tuples(c.to_dict()))) for c in (self.config, config))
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
        """Writes config.json, unless it is there for other settings, files or synthetic windows."""
        from emgjax.data.records.synthetic import Synthetic

        self.require_compatible(config)
        mixed_in = files.locate(config.synthetic) if config.get("synthetic") else None
        synthetic = Synthetic(mixed_in).fingerprint if mixed_in else None
        if not self.in_use:
            data = {
                "name": dataset.name,
                "fingerprint": dataset.fingerprint,
                "path": str(dataset.path),
                "simulated": dataset.setup.simulated,
            }
            self.write("config.json", description(config) | {"synthetic": synthetic, "data": data})
            return
        record = self.read("config.json")
        for plugin in filter(provenance.has_changed, record["plugins"]):
            plugin["changed"] = True
            console.say(f"Note: {provenance.warnings([plugin])[0]}")
        if record["synthetic"] != synthetic:
            raise InputError(
                f"{mixed_in} has changed since {self.path} was trained on it. Use another workdir."
            )
        then = record["data"]["fingerprint"]
        if then != dataset.fingerprint and then not in migrate.old_fingerprints(dataset):
            raise InputError(
                f"{self.path} was trained on other source files (fingerprint {then}, now "
                f"{dataset.fingerprint}). Use another workdir, or the same files."
            )
        record["data"]["path"] = str(dataset.path)
        if record != self.read("config.json"):
            self.write("config.json", record)


def description(config: ConfigDict) -> dict[str, Any]:
    """Returns every key of config.json but `data`."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {
        "config": config.to_dict(),
        "versions": {"python": platform.python_version(), **versions},
        "plugins": provenance.plugins_in(config),
        "origin": migrate.CURRENT,
        "unconverted": None,  # an old workdir's settings as first stored, which its samples name
        "synthetic": None,  # the fingerprint of generated windows that training mixed in
        "calibration": None,  # what a calibrated model was calibrated on
        "arrays": False,  # whether `Classifier.save` wrote the workdir
    }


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
    """Writes a file whole or not at all. Of a job's processes, only the first writes."""
    if hosts.is_first():
        files.write(path, text.encode())


def write_page(path: Path, page: str) -> None:
    """Like `write_whole`, for a page with its figures and tables."""
    from emgjax.evaluation import publishing

    if hosts.is_first():
        publishing.write_page(path, page)


def _methods() -> Registry["Method"]:
    from emgjax.methods import METHODS

    return METHODS
