"""`Model`: all that a decision or a calibration needs, as one immutable value."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ml_collections import ConfigDict

import emgjax
from emgjax._base.errors import InputError, unknown
from emgjax._base.files import PathLike
from emgjax.io.readers import words
from emgjax.model import closed_form, rest
from emgjax.model.adaptation.adapter import Adapted
from emgjax.model.framing import Grid
from emgjax.model.network import FittedNetwork
from emgjax.model.statistics import SignalStatistics
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.windows import to_samples

NEXT_DAY = "_next_day"  # after the name of a variant


class Identity(NamedTuple):
    """What tells a workdir's models apart. It also seeds a calibration."""

    variant: str
    subject: int = 1
    seed: int = 0
    session: int = 1
    shots: int = 0
    fold: str = "arrays"
    trained_on: str = ""  # with `condition`, as in results.csv
    condition: str = ""


# The arguments that pick one of a workdir's models.
CHOICES = tuple(name for name in Identity._fields if name != "fold")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A trained classifier or regressor, with its preprocessing, fault guard and decoder.

    `emgjax.load` returns one. It is immutable and picklable, and stores no training signal.

    Attributes:
        gestures: The names that it decides on.
        targets: The names of the values that it gives instead, if it is a regressor.
        rate_hz: The rate of the signal that it takes.
        unit: The unit of that signal.
        channels: The number of channels of that signal.
        channel_names: Their names, if the training's files had any.
    """

    gestures: tuple[str, ...]
    rate_hz: float
    unit: str
    channels: int
    channel_names: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()

    network: FittedNetwork
    statistics: SignalStatistics  # for the fault guard and the strength
    inverse_temperature: float | None = None  # of the steady decoder, if it was fitted
    named_rest: str | None = None  # the gesture that `--rest` named after training

    # For reading new recordings: the training's flags, whether its rate overrode the files' own,
    # and each gesture's number in its data set and further name.
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    overrode_rate: bool = False
    numbers: tuple[int, ...]
    aliases: tuple[str, ...]

    # For `Classifier.load`: the labels and the settings as `fit` was given them.
    labels: tuple[Any, ...] = ()
    overrides: Mapping[str, Any] | None = None

    # For calibrating: the config, the results of further stages, and the plug-ins that those name.
    identity: Identity
    settings: Mapping[str, Any]
    parts: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    plugins: tuple[Mapping[str, Any], ...] = ()
    prefers_closed_form: bool = False  # to its method's own calibration

    # For scoring it honestly: digests of the labelled trials that it has learned from.
    learned: tuple[str, ...] = ()
    knows_all_learned: bool = False
    simulated: bool = False
    calibration: Mapping[str, Any] | None = None  # what the latest one used and found

    def predict(self, input: Any, output: PathLike | None = None, **options: Any) -> list[Any]:
        """Returns a `Decision` for each window of a file, folder or array, as `emgjax.predict`."""
        return emgjax.predict(self, input, output, **options)

    def stream(self, **options: Any) -> Any:
        """Returns a new `Stream`, whose keywords it takes."""
        return emgjax.Stream(self, **options)

    def calibrate(self, source: PathLike | None = None, **options: Any) -> "Model":
        """Returns a model for a new day or person. It takes the keywords of `emgjax.calibrate`."""
        if "output" in options:
            raise InputError("`calibrate` returns the new model. Write that with its `save`.")
        return emgjax.calibrate(self, source, None, **options)

    def save(self, path: PathLike) -> Path:
        """Writes a new model file, whose name ends in `.emgjax`, and returns its path."""
        from emgjax.model import file

        return file.write(self, path)

    @property
    def rest(self) -> str | None:
        """The gesture that is a relaxed arm, or None if it knows none."""
        if self.targets:
            return None
        task, usual = self.settings["task"], self.statistics.patterns.usual
        found = rest.find(task, self.numbers, self.gestures, usual, self.named_rest)
        return None if found is None else self.gestures[found]

    @property
    def config(self) -> ConfigDict:
        return ConfigDict(self.settings)

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(**self.settings["preprocess"])

    @property
    def window_ms(self) -> float:
        return self.settings["task"]["window_ms"]

    @property
    def step_ms(self) -> float:
        return self.settings["task"]["step_ms"]

    @property
    def memory_ms(self) -> tuple[int, ...]:
        return self.settings["regression"]["memory_ms"] if self.targets else ()

    @property
    def grid(self) -> Grid:
        layout = self.network.layout
        step = to_samples(self.step_ms, layout.rate_hz)
        return Grid(self.preprocessing, self.rate_hz, layout.samples, step)

    @property
    def shown_channels(self) -> tuple[str, ...]:
        """A name for each channel, for messages."""
        return self.channel_names or tuple(f"channel {n + 1}" for n in range(self.channels))

    def __repr__(self) -> str:
        outputs = (
            f"{len(self.targets)} targets" if self.targets else f"{len(self.gestures)} gestures"
        )
        return (
            f"<Model {self.identity.variant}: {outputs} from "
            f"{self.channels} channels at {self.rate_hz:g} Hz>"
        )

    def gesture_named(self, name: str) -> str:
        """Returns the gesture that a user's word names, in any case and with `_` for a space."""
        for key in (str, words.key, words.loose_key):
            if (wanted := key(str(name).strip())) in (keys := list(map(key, self.gestures))):
                return self.gestures[keys.index(wanted)]
        raise unknown("gesture", str(name), self.gestures)

    def require_classes(self, **options: Any) -> None:
        """Raises if this is a regressor, and any of the options is set."""
        for name in (name for name, value in options.items() if value and self.targets):
            raise InputError(
                f"--{name} needs gestures, but this model gives values: "
                f"{words.listed(self.targets, 3)}. Leave it out."
            )

    def require_causal(self) -> None:
        """Raises unless the model can run live, and names the settings that would let it."""
        obstacles = {}
        if not self.grid.width:
            obstacles["classifies whole trials"] = "--config.task.window_ms=200"
        if self.preprocessing.looks_ahead:
            reason = "filters with zero phase, which looks ahead in time"
            obstacles[reason] = "--config.preprocess.zero_phase=false"
        if obstacles:
            raise InputError(
                f"The model {' and '.join(obstacles)}, so it cannot run live. Train it again with "
                f"{' '.join(obstacles.values())}."
            )

    def with_rest(self, name: str | None) -> "Model":
        """Returns the model with that gesture as rest. A loud or unknown one is refused."""
        if name is None:
            return self
        self.require_classes(rest=True)
        named = dataclasses.replace(self, named_rest=str(name))
        return dataclasses.replace(self, named_rest=named.rest)

    def with_network(self, network: FittedNetwork) -> "Model":
        """Returns the model with another network, whose permutation the guard's limits follow."""
        statistics = self.statistics.moved(self.network.order, network.order)
        return dataclasses.replace(self, network=network, statistics=statistics)

    def in_new_session(self, shots: int, calibration: Mapping[str, Any]) -> "Model":
        """Returns the model under the identity that a calibration gives it."""
        old = self.identity
        variant = old.variant.replace(NEXT_DAY, "")
        identity = Identity(variant, old.subject, old.seed, old.session + 1, shots, old.fold)
        parts = {} if self.network.is_adapted else self.parts
        return dataclasses.replace(self, identity=identity, calibration=calibration, parts=parts)

    def after_unlabelled(self, found: Adapted, used: Mapping[str, Any]) -> "Model":
        """Returns the model after unlabelled use. Without evidence, it decides as before."""
        network = closed_form.applied(self.network, found) if found.head else self.network
        return self.with_network(network).in_new_session(0, {**used, "unlabelled": findings(found)})

    @property
    def next_day(self) -> Identity | None:
        """The identity of `for_next_day()`, if the model was calibrated and has such a variant."""
        memory, (name, bracket, setting) = self.network.memory, self.identity.variant.partition("[")
        if self.calibration is None or not memory or name.endswith(NEXT_DAY):
            return None
        has_days = self.network.is_adapted or len(memory.own_sessions) > 1
        variant = f"{name}{NEXT_DAY}{bracket}{setting}"
        return self.identity._replace(variant=variant) if has_days else None

    def for_next_day(self) -> "Model":
        """Returns the variant that mixes the latest sessions, to start another day with."""
        assert self.next_day
        mixed = self.with_network(closed_form.for_another_day(self.network))
        return dataclasses.replace(mixed, identity=self.next_day)


def needed_parts(parts: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Returns further stages' results without `probes`: training windows' features, for plots."""
    return {
        name: {key: value for key, value in part.items() if key != "probes"}
        for name, part in parts.items()
    }


def findings(found: Adapted) -> dict[str, Any]:
    """Returns what adapting without labels found, for `Stream.adaptation` and config.json."""
    return {
        "adapted": found.head is not None,
        "gestures": round(found.gestures),
        "sureness": found.estimated_accuracy,
        "placement": found.memory.permutations.describe(found.permutation),
    }


def verdict(found: Adapted) -> str:
    """Returns the same findings as a sentence."""
    if not found.head:
        return f"The model stays as it was, since {found.objection}."
    return (
        f"Adapted to {found.gestures:.0f} of the {len(found.memory.known)} gestures, and "
        f"{found.estimated_accuracy:.0%} sure of which is which: {findings(found)['placement']}."
    )
