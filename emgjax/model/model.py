"""One classifier out of a workdir, with everything that raw EMG must go through to reach it."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import backend, console, limits, registry
from emgjax._base.errors import InputError
from emgjax._base.files import PathLike
from emgjax.configs.tasks import OWN_DATA
from emgjax.engine import runtime
from emgjax.experiment import profiles
from emgjax.experiment.workdir import Workdir
from emgjax.io.readers import OPTIONS, Recording, read_recording, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.rate import overrode_a_rate
from emgjax.io.readers.remembered import Memory, require_count
from emgjax.io.readers.roles import Expected
from emgjax.model import stored
from emgjax.model.framing import Grid
from emgjax.model.profile import Profile
from emgjax.model.rest import NO_REST
from emgjax.online.listening import Knowledge
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.scaling import Scaler
from emgjax.signal.windows import to_samples

if TYPE_CHECKING:
    from emgjax.nn.network import ClassifierNetwork

BATCH = 64  # windows of a whole recording at once
CHOICES = ("variant", "subject", "seed", "session", "shots")

Say = Callable[[str], None]

_ACCELERATED_MACS = 50e6  # about a millisecond of a core
_SAME_RATE = 1e-3  # a rate that is read from a clock column is never exact
_SLOWEST = 0.95  # of the model's rate. A slower signal lacks the top of the band.


class Model:
    """By default the main variant, the first subject and seed, and the latest calibration."""

    def __init__(
        self, workdir: PathLike, choice: Mapping[str, Any], say: Say = console.say
    ) -> None:
        runtime.claim_memory_as_needed()
        runtime.configure()
        self.folder = Workdir(workdir)
        manifest, self.config = self.folder.read("models.json"), self.folder.config
        self.entry, self.chosen = _choose(manifest["models"], choice, self.folder, say)
        if self.entry["takes_imu"]:
            raise InputError(
                f"{self.chosen['variant']} is a control that needs a real IMU. "
                "Choose another --variant."
            )
        self.folder.require_plugins("model", name=self.entry["model"]["name"])
        self.source, self.layout = manifest["source"], self.folder.layout
        self.gestures: list[str] = manifest["gestures"]
        self.rate_hz: float = self.source["rate_hz"]
        self.unit: str = words.unit_named(self.source["unit"])
        self.chain = Preprocessing(**self.config.preprocess)
        self.scaler = Scaler(**stored.checkpoint(self.folder.path / self.entry["scaler"]))
        self.result = stored.checkpoint(self.folder.path / self.entry["weights"])["result"]
        is_plugin = registry.origin_of("model", self.entry["model"]["name"]) is not None
        self.is_stored = bool(self.layout.samples) and not is_plugin
        self.device = self._fastest_device()
        with self.on_device():
            self.weights = jax.device_put({key: self.result[key] for key in ("params", "stats")})

    def _fastest_device(self) -> Any:
        """The CPU, unless a window repays the way to a card and back. None is JAX's default."""
        samples, channels = self.layout.samples, self.layout.channels
        if backend.on_cpu():
            return None
        if not samples:  # its one decision takes less than compiling for a card
            return backend.cpu()

        def count() -> int:
            return self.network.cost(samples, channels).macs

        description = self.entry["model"], self.layout
        macs = stored.counted(count, description) if self.is_stored else count()
        return backend.cpu() if macs < _ACCELERATED_MACS else None

    def on_device(self) -> contextlib.AbstractContextManager[Any]:
        """For all that traces or runs its network."""
        return jax.default_device(self.device) if self.device else contextlib.nullcontext()

    @functools.cached_property
    def network(self) -> "ClassifierNetwork":
        from emgjax.nn import backbones

        return backbones.classifier(self.entry["model"], self.layout)

    def logits(self, weights: Any, x: jax.Array, mask: jax.Array) -> jax.Array:
        """The network's, by its stored program if it has one."""

        def traced(*arguments: Any) -> jax.Array:
            return self.network.logits(*arguments)

        if not self.is_stored:
            return traced(weights, x, mask)
        return stored.called(traced, (self.entry["model"], self.layout), weights, x, mask)

    def store_programs(self) -> None:
        """Those of a stream and of `predict`, so that even their first use is quick."""
        for count in (1, BATCH) if self.is_stored else ():
            shape = (count, self.layout.samples, self.layout.channels)
            with self.on_device():
                x = jax.ShapeDtypeStruct(shape, jnp.float32)
                jax.eval_shape(self.logits, self.weights, x, jax.ShapeDtypeStruct(shape[:2], bool))

    @functools.cached_property
    def step(self) -> int:
        """Between decisions, in preprocessed samples."""
        return to_samples(self.config.task.step_ms, self.layout.rate_hz)

    @property
    def channel_names(self) -> list[str]:
        numbered = [f"channel {n + 1}" for n in range(self.source["channels"])]
        return self.source["channel_names"] or numbered

    @functools.cached_property
    def electrode_names(self) -> list[str]:
        """Of the channels that it uses."""
        return [self.channel_names[n - 1] for n in self.chain.electrodes] or self.channel_names

    @functools.cached_property
    def profile(self) -> Profile:
        return profiles.for_live_use(self.folder, self.entry, self.result, self.scaler)

    @property
    def knowledge(self) -> Knowledge:
        offset, scale = (np.asarray(one, np.float32) for one in self.scaler[:2])
        return Knowledge(self.weights, offset, scale, self.profile)

    @functools.cached_property
    def split(self) -> dict[str, Any]:
        """What a calibrated workdir keeps of split.json."""
        return self.folder.read("split.json") | {"folds": {}}

    def remember_rest(self, given: str | None) -> None:
        if (found := self.rest(given)) is not None and given is not None:
            self.split["rest"] = self.gestures[found]

    def rest(self, given: str | None = None, say: Say = console.say) -> int | None:
        """Its class. It says what it assumes."""
        given = self.split.get("rest") if given is None else str(given)
        classes = self.split["classes"]
        found = profiles.rest_of(self.config, classes, self.gestures, self.profile, given)
        is_stated = given or self.config.task.options.get("rest")
        if found is None:
            say(f"Note: {NO_REST}")
        elif not is_stated and words.key(self.gestures[found]) != "rest":
            say(f"Note: {self.gestures[found]} is taken for rest. If not, give --rest.")
        return found

    @property
    def grid(self) -> Grid:
        return Grid(self.chain, self.rate_hz, self.layout.samples, self.step)

    @property
    def causal(self) -> bool:
        return self.grid.is_causal

    def require_causal(self) -> None:
        reasons = {
            "classifies whole trials": not self.layout.samples,
            "filters with zero phase, which looks ahead in time": self.chain.looks_ahead,
        }
        settings = ("--config.task.window_ms=200", "--config.preprocess.zero_phase=false")
        if not self.causal:
            found = [
                (r, s) for (r, holds), s in zip(reasons.items(), settings, strict=True) if holds
            ]
            raise InputError(
                f"The model in {self.folder.path} {' and '.join(r for r, _ in found)}, so it "
                f"cannot run live. Train it again with {' '.join(s for _, s in found)}."
            )

    def usable_rate(self, rate_hz: float | None, origin: object, say: Say = console.say) -> float:
        """The rate to take a signal for. If it is not the model's, the signal must be resampled."""
        if not rate_hz or abs(rate_hz / self.rate_hz - 1) <= _SAME_RATE:
            return self.rate_hz
        limits.require_rate(rate_hz, f"The rate of {origin}")
        if rate_hz < _SLOWEST * self.rate_hz:
            raise InputError(
                f"{origin} is sampled at {rate_hz:g} Hz, but the model learned from "
                f"{self.rate_hz:g} Hz. Record at that rate or above, or correct --rate_hz."
            )
        say(f"Note: {origin} is resampled from {rate_hz:g} to {self.rate_hz:g} Hz.")
        return rate_hz

    def channel_order(
        self, count: int, names: Sequence[str], origin: object, say: Say = console.say
    ) -> list[int]:
        """Where the model's channels are: in place, unless the same names come in another order."""
        require_count(count, self.source["channels"], origin)
        ours, theirs = (
            list(map(words.channel_key, one)) for one in (self.source["channel_names"], names)
        )
        is_named = all(
            x and not re.fullmatch(r"(column|channel) \d+", x[0]) for x in (ours, theirs)
        )
        if is_named and len(set(ours)) == count and set(ours) == set(theirs):
            return [theirs.index(name) for name in ours]
        if is_named and ours != theirs:
            say(
                f"Note: {origin} has the channels {words.listed(names, 4)}, which are taken in "
                f"that order for the model's {words.listed(self.source['channel_names'], 4)}."
            )
        return list(range(count))

    @functools.cached_property
    def memory(self) -> Memory:
        """How the training's files were read."""
        stored = self.config.task.options if self.config.task.dataset in OWN_DATA else {}
        options = {name: value for name, value in stored.items() if name in OPTIONS}
        options.pop("unit", None)  # a signal that names none is taken for the model's anyway
        expected = Expected(self.source["channels"], self.source["channel_names"])
        overrode = bool(options) and overrode_a_rate(
            self.folder.read("split.json").get("notes", ())
        )
        return Memory(dict(options), expected, self.rate_hz, overrode)

    def read(self, path: PathLike, given: Mapping[str, Any]) -> tuple[Recording, float]:
        """A file with its EMG as the model takes it, and its rate."""
        expected = self.memory.expected
        return self.read_with(lambda own: read_recording(path, own.given, expected), given, path)

    def read_with(
        self,
        read: Callable[[Options], Recording],
        given: Mapping[str, Any],
        path: PathLike,
        say: Say = console.say,
    ) -> tuple[Recording, float]:
        _, recording = self.memory.read(read, given)
        order = self.channel_order(recording.emg.shape[1], recording.channels, path, say)
        for note in recording.notes:
            if not note.startswith("If "):  # labels are not needed here
                say(f"Note: {note}")
        if not recording.rate_hz:
            say(f"Note: {path} gives no rate, so it is taken for {self.rate_hz:g} Hz.")
        emg = recording.emg[:, order]
        emg *= np.float32(words.gain(recording.unit, self.unit))
        ordered = dataclasses.replace(recording, emg=emg)
        return ordered, self.usable_rate(recording.rate_hz, path, say)


@dataclasses.dataclass(frozen=True)
class Decision:
    """What a classifier makes of one window.

    Attributes:
        time_s: The window's end, from the signal's start.
        gesture: Its name, or None: on a fault, or if the decoder is not sure of any.
        confidence: The model's probability for that gesture.
        strength: Of the contraction, from 0 to 1.
        fault: None, or why the signal gives no gesture, as in `flat: emg3`.
    """

    time_s: float
    gesture: str | None
    confidence: float
    strength: float | None = None
    fault: str | None = None


@dataclasses.dataclass(frozen=True)
class DetailedDecision(Decision):
    """A `Decision` with the `probabilities` of all gestures, by name."""

    probabilities: dict[str, float] = dataclasses.field(hash=False, kw_only=True)


def _choose(
    entries: Sequence[dict[str, Any]], choice: Mapping[str, Any], folder: Workdir, say: Say
) -> tuple[dict[str, Any], dict[str, Any]]:
    options = [
        (entry, dict(zip(CHOICES, (entry["variant"], who, entry["seed"], *rest), strict=True)))
        for entry in entries
        for who, *rest in entry["targets"]
    ]
    given = [key for key in CHOICES if choice.get(key) is not None]
    unsaid = []
    for key in (*given, *(key for key in CHOICES if key not in given)):
        found = list(dict.fromkeys(identity[key] for _, identity in options))
        default = max(found) if key in ("session", "shots") else found[0]
        value = choice[key] if key in given else default
        if value not in found:
            raise InputError(
                f"{folder.path} has no such model with {key} {value}. "
                f"Choose --{key} among {', '.join(map(str, found))}."
            )
        if key not in given and len(found) > 1:
            unsaid.append(f"--{key}={value}")
        options = [option for option in options if option[1][key] == value]
    if unsaid:
        say(f"The workdir holds several models. This is {' '.join(unsaid)}.")
    return options[0]
