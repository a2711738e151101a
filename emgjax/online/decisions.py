"""From one window after another to decisions, by the steady decoder or by votes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError, unknown
from emgjax.io.readers import words
from emgjax.model import guard, rest
from emgjax.model.framing import Frame
from emgjax.model.model import Model
from emgjax.model.network import on_device
from emgjax.online import steady
from emgjax.online.inference import Inference, Inferred, arrays_of
from emgjax.online.voting import NONE, Votes
from emgjax.online.wake import HOLD_MS, PAUSE_MS, Wake

DECODERS = ("steady", "votes")


@dataclasses.dataclass(frozen=True)
class Decision:
    """What a classifier makes of one window.

    Attributes:
        time_s: The window's end, from the signal's start.
        gesture: Its name, or None: on a fault, or if the decoder is not sure of any.
        confidence: The model's probability for that gesture.
        strength: Of the contraction, from 0 to 1.
        fault: None, or why the signal gives no gesture, as in `flat: emg3`.

    With a wake gesture it also has `awake`, which says whether commands are let through.
    """

    time_s: float
    gesture: str | None
    confidence: float
    strength: float | None = None
    fault: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class WakeDecision(Decision):
    awake: bool


def _with_state(plain: Decision, awake: Any) -> Decision:
    return plain if awake is None else WakeDecision(**vars(plain), awake=bool(awake))


@dataclasses.dataclass(frozen=True)
class Decoding:
    """The arguments that choose and set a decoder."""

    decoder: str
    caution: float | None = None
    votes: int | None = None
    min_confidence: float | None = None
    gestures: str | Sequence[str] | None = None
    wake: str | None = None
    wake_ms: float | None = None
    sleep_ms: float | None = None
    smooth_ms: float | None = None
    is_chosen: bool = False  # whether the user named the decoder

    @classmethod
    def of(cls, decoder: str | None, usual: str, **settings: Any) -> "Decoding":
        """Without a `decoder`, it is the `usual` one, or the steady one for a wake gesture."""
        usual = usual if settings.get("wake") is None else "steady"
        return cls(decoder or usual, **settings, is_chosen=bool(decoder))

    def __post_init__(self) -> None:
        if self.decoder not in DECODERS:
            raise unknown("decoder", self.decoder, DECODERS)
        if self.votes is not None and self.votes < 1:
            raise InputError(f"--votes cannot be {self.votes}. It must be 1 or more.")
        if not 0 <= (self.min_confidence or 0) <= 1:
            raise InputError(
                f"--min_confidence cannot be {self.min_confidence}. It must be from 0 to 1."
            )
        for name, example in {"caution": 1.5, "wake_ms": 2000, "sleep_ms": 5000}.items():
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(
                    f"--{name} cannot be {value}. It must be above 0, as in {example}."
                )
        if not 0 <= (self.smooth_ms or 0) < math.inf:
            raise InputError(f"--smooth_ms cannot be {self.smooth_ms}. It must be 0 or more.")
        if self.wake is None and (self.wake_ms or self.sleep_ms):
            raise InputError("--wake_ms and --sleep_ms are for --wake=GESTURE. Add that.")
        if self.wake is not None and (not self.is_steady or self.votes or self.min_confidence):
            raise InputError(
                "--wake is for the steady decoder. Leave out --decoder, --votes and "
                "--min_confidence."
            )
        if self.is_steady and ((self.votes or 1) > 1 or self.min_confidence):
            raise InputError(
                "--decoder=steady takes no --votes or --min_confidence. Set it with --caution."
            )
        if not self.is_steady and self.caution is not None:
            raise InputError("--caution is for --decoder=steady. Choose that, or leave it out.")

    @property
    def is_steady(self) -> bool:
        return self.decoder == "steady"

    def smoothing_ms(self, model: Model) -> float:
        """Returns a regressor's time constant, and refuses the arguments that are for gestures."""
        unusable = ("caution", "votes", "min_confidence", "gestures", "wake")
        model.require_classes(decoder=self.is_chosen, **{k: getattr(self, k) for k in unusable})
        usual = model.settings["regression"]["smooth_ms"]
        return usual if self.smooth_ms is None else self.smooth_ms

    def kept(self, model: Model) -> tuple[str, ...]:
        """Returns the model's gestures that are decided on."""
        if self.smooth_ms is not None and not model.targets:
            raise InputError("--smooth_ms is for a regressor. Steady gestures with --caution.")
        if self.gestures is None or model.targets:
            return model.gestures
        names = self.gestures
        if isinstance(names, str):
            names = [names] if names in model.gestures else names.split(",")
        chosen = {model.gesture_named(name) for name in names if str(name).strip()}
        if len(chosen) < 2:
            raise InputError(
                f"--gestures takes two or more of {', '.join(model.gestures)}, between commas."
            )
        return tuple(name for name in model.gestures if name in chosen)

    def inference(self, model: Model, cached: bool = True) -> Inference:
        kept = self.kept(model)
        return Inference.of(model, cached, [name for name in model.gestures if name not in kept])

    def steady_decoder(
        self, model: Model, inference: Inference
    ) -> tuple[steady.Decoder, steady.Settings]:
        """Returns the steady decoder and its settings, and says if it suits the model badly."""
        if (fitted := steady.inverse_temperature_of(model)) is None:
            console.say(
                "Note: the decoder is not fitted to this model. For that, train on a continuous "
                "task, or with --config.protocol.hold_out=true."
            )
        decoder = steady.Decoder.of(
            model, inference.grid, inference.idle, self._wake(model, inference)
        )
        return decoder, steady.Settings(self.caution or 1.0, fitted or 1.0)

    def _wake(self, model: Model, inference: Inference) -> Wake | None:
        if self.wake is None:
            return None
        usable = [name for name in self.kept(model) if name != model.rest]
        if (name := model.gesture_named(self.wake)) not in usable:
            raise InputError(f"{name} cannot wake the stream. Choose among {', '.join(usable)}.")
        times = self.wake_ms or HOLD_MS, self.sleep_ms or PAUSE_MS
        return Wake(model.gestures.index(name), inference.idle, inference.grid.step_ms, *times)


def say_rest(model: Model) -> None:
    """Says if the model knows no rest, or takes a gesture of another name for it unasked."""
    if model.targets:
        return
    is_named = model.named_rest or model.settings["task"]["options"].get("rest")
    if model.rest is None:
        console.say(f"Note: {rest.NO_REST}")
    elif not is_named and words.key(model.rest) != "rest":
        console.say(f"Note: {model.rest} is taken for rest. If not, give --rest.")


def decision(model: Model, time_s: float, command: Sequence[Any]) -> Decision:
    """Returns the numbers of a `steady.Command` as a decision."""
    label, confidence, strength, fault, channel, awake = steady.Command(*command)
    plain = Decision(
        time_s,
        gesture=None if label < 0 else model.gestures[int(label)],
        confidence=float(confidence),
        strength=None if math.isnan(strength) else float(strength),
        fault=cause_of(model, fault, channel) if fault else None,
    )
    return _with_state(plain, awake)


def cause_of(model: Model, fault: float, channel: float) -> str | None:
    names, kept = model.shown_channels, model.preprocessing.electrodes
    used = [names[number - 1] for number in kept] or names
    return guard.described(int(fault), int(channel), used, model.unit)


def gap(time_s: float, cause: str = "") -> Decision:
    name = guard.FAULTS[guard.GAP]
    return Decision(time_s, None, 0.0, 0.0, f"{name}: {cause}" if cause else name)


def by_votes(votes: Votes, inferred: Inferred) -> steady.Command:
    """Casts one window's vote, and returns the majority's command."""
    if (winner := votes.cast(inferred.probabilities)) == NONE:
        return steady.Command(NONE, votes.confidence(NONE), 0.0, inferred.fault, inferred.channel)
    return steady.Command(winner, votes.confidence(winner), inferred.strengths[winner], 0, 0)


class Decider:
    """Decides on one frame after another, with one compiled call each.

    If it `adapts`, the weights are an argument of its program, which `use` replaces. Otherwise
    they are constants in it, which is faster.
    """

    def __init__(self, model: Model, decoding: Decoding, adapts: bool = False) -> None:
        inference, classes = decoding.inference(model), len(model.gestures)
        decoder, settings = (
            decoding.steady_decoder(model, inference) if decoding.is_steady else (None, None)
        )
        self._model, self._decoding, self.device = model, decoding, model.network.device()
        self._start = (
            decoder.start(classes) if decoder else np.zeros(0, np.float32),
            inference.no_belief,
        )
        self.probabilities = np.zeros(classes)  # of the latest window

        @jax.jit
        def advance(state: Any, window: Any, raw: Any, arrays: Any) -> tuple[Any, Any]:
            """Returns the next state, and all results in one vector that is fetched at once."""
            decoded, belief = state
            inferred, belief = inference.on_window(arrays or first, window, raw, belief)
            if not (decoder and settings):
                return (decoded, belief), jnp.hstack(inferred[:-1])
            decoded, command = decoder.advance(settings, decoded, inferred)
            return (decoded, belief), jnp.hstack(
                [inferred.probabilities, *jax.tree.leaves(command)]
            )

        layout = model.network.layout
        shapes = (layout.samples, layout.channels), (model.grid.raw_width, model.channels)
        with on_device(self.device):
            first = arrays_of(model)
            self._arrays = jax.device_put(first) if adapts else None
            blanks = self._start, *(np.zeros(shape, "f4") for shape in shapes), self._arrays
            self._advance = advance.lower(*blanks).compile()
            jax.block_until_ready(self._advance(*blanks))  # so that the first decision is on time
        self.reset()

    def use(self, model: Model) -> None:
        with on_device(self.device):
            self._arrays = jax.device_put(arrays_of(model))

    def reset(self) -> None:
        self._state = self._start
        self._votes = Votes(self._decoding.votes or 1, self._decoding.min_confidence or 0.0)

    def interrupt(self, time_s: float, cause: str = "") -> Decision:
        """Returns a gap's decision, and starts anew but for the belief about the ring."""
        belief = self._state[1]
        self.reset()
        self._state = self._state[0], belief
        return _with_state(gap(time_s, cause), None if self._decoding.wake is None else False)

    def decide(self, time_s: float, frame: Frame) -> Decision:
        signals = frame.window.astype(np.float32), frame.raw.astype(np.float32)
        with on_device(self.device):
            self._state, packed = self._advance(self._state, *signals, self._arrays)
        packed, classes = np.asarray(packed), len(self.probabilities)
        self.probabilities, others = packed[:classes], packed[classes:].tolist()
        if not self._decoding.is_steady:
            fault, channel, is_faint, *strengths = others
            inferred = Inferred(self.probabilities, fault, channel, is_faint, strengths, None)
            others = by_votes(self._votes, inferred)
        return decision(self._model, time_s, others)
