"""Opens a `Model`: from a workdir, from a model file, or as it is given."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.configs.tasks import OWN_DATA
from emgjax.data.host_windows import labelled_trials
from emgjax.data.loader import Loader
from emgjax.data.protocols import key_of
from emgjax.data.records.trial import TrialInfo
from emgjax.engine import runtime, storage
from emgjax.experiment import migrate, provenance, signal_statistics
from emgjax.experiment.workdir import Workdir
from emgjax.io.readers import OPTIONS
from emgjax.io.readers.rate import overrode_a_rate
from emgjax.model import cache, closed_form, file
from emgjax.model.adaptation.session_statistics import SessionStatistics
from emgjax.model.model import CHOICES, Identity, Model, needed_parts
from emgjax.model.network import MEMORY, FittedNetwork
from emgjax.signal.scaling import Scaler

DECODERS_FILE = "live/decoders.json"
BACKGROUND_FILE = "live/background.npz"

Entry = dict[str, Any]  # one of the `models` in models.json


def decoder_key(entry: Entry) -> str:
    """Returns a classifier's key in `DECODERS_FILE`. A calibrated one has that of its start."""
    return "{variant}/{fold}-seed{seed}".format(**entry)


def row_key(entry: Entry, target: Sequence[Any]) -> dict[str, Any]:
    """Returns what tells apart the row in results.csv that one of an entry's `targets` gets."""
    subject, session, shots, *condition = target
    key = {"subject": subject, "session": session, "seed": entry["seed"]}
    key |= {"variant": entry["variant"], "shots": shots}
    return key | (
        {"trained_on": entry["trained_on"], "condition": condition[0]} if condition else {}
    )


def reading_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the options that say how to read files, without those that choose a model."""
    return {key: value for key, value in options.items() if key not in CHOICES}


def reading_of(config: ConfigDict) -> dict[str, Any]:
    """Returns a training's flags for reading. A signal without a unit has the model's anyway."""
    options = config.task.options if config.task.dataset in OWN_DATA else {}
    return {name: options[name] for name in OPTIONS if name in options and name != "unit"}


class Models:
    """The classifiers of a finished workdir."""

    def __init__(self, folder: Workdir) -> None:
        self.folder, self.manifest = folder, folder.read("models.json")
        self.record, self.split = folder.read("config.json"), folder.read("split.json")
        self._layout = folder.layout
        has_decoders = (folder.path / DECODERS_FILE).exists()
        self._decoders = folder.read(DECODERS_FILE)["sharpness"] if has_decoders else {}

    @property
    def entries(self) -> dict[Identity, Entry]:
        return {
            Identity(**row_key(entry, target), fold=entry["fold"]): entry
            for entry in self.manifest["models"]
            for target in entry["targets"]
        }

    def model(
        self, identity: Identity, entry: Entry, read: Callable[[Path], Any] = storage.load
    ) -> Model:
        """Returns a model with all that decisions need. `Source` adds what calibration does."""
        folder, manifest, config = self.folder, self.manifest, self.folder.config
        config.update_from_flattened_dict(entry["setting"])
        config.sweep, config.seeds = (), (entry["seed"],)
        scaler = Scaler(**read(folder.path / entry["scaler"]))
        result = read(folder.path / entry["weights"])["result"]
        network = FittedNetwork.of(entry["model"], self._layout, scaler, result)
        reading, statistics = reading_of(config), signal_statistics.of_entry(folder, entry, network)
        if (path := folder.path / BACKGROUND_FILE).exists():
            statistics = signal_statistics.with_background(statistics, path, network.order)
        is_classifier = not manifest["targets"]
        fields = {
            **manifest["source"],
            "gestures": manifest["gestures"],
            "targets": manifest["targets"],
            "inverse_temperature": self._decoders.get(decoder_key(entry)),
            "named_rest": self.split.get("rest"),
            "reading": reading,
            "overrode_rate": bool(reading) and overrode_a_rate(self.split["notes"]),
            "numbers": self.split["classes"] if is_classifier else (),
            "aliases": self._aliases(config.task.dataset in OWN_DATA) if is_classifier else (),
            "settings": config.to_dict(),
            "plugins": self.record["plugins"],
            "prefers_closed_form": MEMORY in entry["parts"],
            "simulated": self.record["data"]["simulated"],
            "calibration": self.record["calibration"],
        }
        return Model(
            **file.with_tuples(fields | entry.get("fields", {})),
            identity=identity,
            network=network,
            statistics=statistics,
        )

    def _aliases(self, is_own: bool) -> list[str]:
        """Returns each gesture's number in a public data set, or its class in LibEMG's files."""
        if not is_own:
            return list(map(str, self.split["classes"]))
        return [
            self.manifest["class_numbers"].get(name, name) for name in self.manifest["gestures"]
        ]


class Source:
    """Where a model comes from. `model` can decide, and the methods add what calibration needs.

    A workdir's model is opened in those steps because they read much more, and some need the
    prepared data set. A model file and a `Model` are whole already.
    """

    def __init__(
        self,
        given: PathLike | Model,
        choice: Mapping[str, Any],
        data_dir: PathLike | None = None,
        quiet: bool = False,
    ) -> None:
        runtime.claim_memory_as_needed()
        runtime.configure()
        self.path = None if isinstance(given, Model) else located(given)
        self.folder: Workdir | None = None
        self._data_dir, self._quiet, self._name = data_dir, quiet, self.path or "The model"
        if isinstance(given, Model):
            self.model = self._variant(given, choice)
        elif self.path and _is_a_file(self.path):
            self.model = self._variant(_from_file(self.path), choice)
        else:
            self.folder = Workdir(given)
            self._models = Models(self.folder)
            identity = self._choose(list(entries := self._models.entries), choice)
            self.entry = entries[identity]
            if self.entry["takes_imu"]:
                raise InputError(
                    f"{identity.variant} is a control that needs a real IMU. Choose another "
                    "--variant."
                )
            self.model = self._models.model(identity, self.entry, cache.checkpoint)
        self.require_plugins("model", name=self.model.network.architecture["name"])

    def require_plugins(self, *kinds: str, name: str | None = None) -> None:
        """Says what to install or to pass if one of these is missing. It imports nothing."""
        named = (one for one in self.model.plugins if name in (None, one["name"]))
        provenance.require(self._name, [dict(one) for one in named if one["kind"] in kinds])

    def whole(self) -> Model:
        """Returns the model with everything, but without a memory if none can be made."""
        model = self.with_parts(self.model)
        if self.folder and not model.network.memory and closed_form.can_adapt(model.network):
            try:
                model = self._remembering(model, None)
            except InputError as error:
                console.say(f"Note: the model cannot adapt without labels. {error}")
        return model

    def with_parts(self, model: Model) -> Model:
        """Returns `model` with the results of further stages, and its trials' digests."""
        if not (folder := self.folder):
            return model
        paths = {name: path for name, path in self.entry["parts"].items() if name != MEMORY}
        parts = {} if model.network.is_adapted else {n: folder.result(p) for n, p in paths.items()}
        with contextlib.suppress(InputError):  # the prepared data set may be gone
            if names := [name for part in self._trials.values() for name in part]:
                dataset = folder.loader(self._data_dir).dataset
                digests = {dataset.digests[dataset.by_id[name].record] for name in names}
                learned = tuple(sorted(digests))
                model = dataclasses.replace(model, learned=learned, knows_all_learned=True)
        return dataclasses.replace(model, parts=needed_parts(parts))

    def with_memory(self, model: Model, geometry: str | None) -> Model:
        """Returns `model` ready to adapt in closed form, and says what it assumes of electrodes."""
        closed_form.require_adaptable(model.network)
        model = model if model.network.memory else self._remembering(model, geometry)
        memory = model.network.memory
        assert memory
        if geometry:
            ways = closed_form.permutations(geometry, model.network.layout)
            return model.with_network(model.network.with_memory(memory._replace(**ways._asdict())))
        if len(memory.orders) == 1 and not model.settings["adaptation"]["geometry"]:
            console.say(
                "Note: the electrodes are taken to lie about as in training. If they form a ring "
                "or a grid that may have moved, give --geometry=ring, or the like of "
                "--geometry=grid:16x4."
            )
        return model

    def _remembering(self, model: Model, geometry: str | None) -> Model:
        """Returns `model` with the workdir's memory, or one made from its prepared trials."""
        folder, network, config = self.folder, model.network, model.config
        if folder and (path := self.entry["parts"].get(MEMORY)):
            return model.with_network(
                network.with_memory(SessionStatistics.of(folder.result(path)))
            )
        if not folder or not self._trials:
            raise InputError(
                f"{self._name} has no memory of its trials. Start from the workdir of an "
                "experiment, or calibrate with labelled trials of every gesture."
            )
        loader, own = folder.loader(self._data_dir), self._trials["calibration"]
        trials = loader.align(loader.dataset.by_id[n] for n in own or self._trials["train"])
        declared = geometry or config.adaptation.geometry
        ways = closed_form.permutations(declared, network.layout, loader.setup.grids)
        is_own = bool(own) or config.protocol.across != "subjects"
        windows = labelled_trials(loader, trials, model.step_ms)
        return model.with_network(closed_form.with_memory_of(network, windows, ways, is_own))

    def test_trials(self) -> tuple[Loader, list[TrialInfo]] | None:
        """Returns the trials that a workdir's model was tested on, if it has any."""
        if not (self.folder and self._trials):
            return None
        loader = self.folder.loader(self._data_dir)
        return loader, sorted(loader.dataset.by_id[name] for name in self._split["test"])

    @functools.cached_property
    def _trials(self) -> dict[str, list[str]]:
        """The ids of the trials that a workdir's model learned from, by their role."""
        roles = ("train", "validation", "calibration") if self._split else ()
        return {role: self._split[role] for role in roles}

    @functools.cached_property
    def _split(self) -> dict[str, Any]:
        """Its fold and its target in split.json, as one."""
        identity = self.model.identity
        if not (fold := self._models.split["folds"].get(identity.fold)):
            return {}
        (own,) = (one for one in fold["targets"] if key_of(one) == key_of(identity._asdict()))
        return fold | own

    def _variant(self, model: Model, choice: Mapping[str, Any]) -> Model:
        chosen = self._choose([model.identity, *filter(None, [model.next_day])], choice)
        return model if chosen == model.identity else model.for_next_day()

    def _choose(self, options: Sequence[Identity], choice: Mapping[str, Any]) -> Identity:
        """By default the main variant, the first subject and seed, and the latest calibration."""
        given = [key for key in CHOICES if choice.get(key) is not None]
        unsaid = []
        for key in (*given, *(key for key in CHOICES if key not in given)):
            found = list(dict.fromkeys(getattr(one, key) for one in options))
            default = max(found) if key in ("session", "shots") else found[0]
            value = choice[key] if key in given else default
            value = str(value) if isinstance(default, str) else value
            if value not in found:
                raise InputError(
                    f"{self._name} has no such model with {key} {value}. "
                    f"Choose --{key} among {', '.join(map(str, found)) or 'none'}."
                )
            if key not in given and len(found) > 1:
                unsaid.append(f"--{key}={value}")
            options = [one for one in options if getattr(one, key) == value]
        if unsaid and self.folder and not self._quiet:
            console.say(f"The workdir holds several models. This is {' '.join(unsaid)}.")
        return options[0]


def located(given: PathLike) -> Path:
    """Returns where a model lies. A workdir goes before the pretrained model of its name."""
    path, shipped = files.locate(given), files.pretrained(given)
    return shipped if shipped and not (path / "config.json").exists() else path


def _from_file(path: Path) -> Model:
    model = file.read(path)
    return dataclasses.replace(model, settings=migrate.with_conditions(model.settings))


def _is_a_file(path: Path) -> bool:
    if file.is_named(path) and not path.exists():
        raise InputError(f"{path} does not exist. Check its path.")
    return path.exists() and not path.is_dir()
