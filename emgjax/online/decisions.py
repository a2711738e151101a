"""From one window after another to decisions, by the steady decoder or by votes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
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
    """

    time_s: float
    gesture: str | None
    confidence: float
    strength: float | None = None
    fault: str | None = None


@dataclasses.dataclass(frozen=True)
class Decoding:
    """The arguments that choose and set a decoder."""

    decoder: str
    caution: float | None = None
    votes: int | None = None
    min_confidence: float | None = None

    def __post_init__(self) -> None:
        if self.decoder not in DECODERS:
            raise unknown("decoder", self.decoder, DECODERS)
        if self.votes is not None and self.votes < 1:
            raise InputError(f"--votes cannot be {self.votes}. It must be 1 or more.")
        if not 0 <= (self.min_confidence or 0) <= 1:
            raise InputError(
                f"--min_confidence cannot be {self.min_confidence}. It must be from 0 to 1."
            )
        if self.caution is not None and not 0 < self.caution < math.inf:
            raise InputError(f"--caution cannot be {self.caution}. It must be above 0, as in 1.5.")
        if self.is_steady and ((self.votes or 1) > 1 or self.min_confidence):
            raise InputError(
                "--decoder=steady takes no --votes or --min_confidence. Set it with --caution."
            )
        if not self.is_steady and self.caution is not None:
            raise InputError("--caution is for --decoder=steady. Choose that, or leave it out.")

    @property
    def is_steady(self) -> bool:
        return self.decoder == "steady"

    def steady_step(self, model: Model, inference: Inference) -> Callable[..., Any]:
        """Returns `(state, inferred) -> (state, command)`, and says if it suits the model badly."""
        if (fitted := steady.inverse_temperature_of(model)) is None:
            console.say(
                "Note: the decoder is not fitted to this model. For that, train on a continuous "
                "task, or with --config.protocol.hold_out=true."
            )
        decoder = steady.Decoder(inference.rest, inference.grid.step_ms)
        settings = steady.Settings(self.caution or 1.0, fitted or 1.0)
        return functools.partial(decoder.advance_packed, settings)


def say_rest(model: Model) -> None:
    """Says if the model knows no rest, or takes a gesture of another name for it unasked."""
    is_named = model.named_rest or model.settings["task"]["options"].get("rest")
    if model.rest is None:
        console.say(f"Note: {rest.NO_REST}")
    elif not is_named and words.key(model.rest) != "rest":
        console.say(f"Note: {model.rest} is taken for rest. If not, give --rest.")


def decision(model: Model, time_s: float, command: Sequence[float]) -> Decision:
    """Returns the numbers of a `steady.Command` as a decision."""
    label, confidence, strength, fault, channel = command
    cause = None
    if fault:
        names, kept = model.shown_channels, model.preprocessing.electrodes
        used = [names[number - 1] for number in kept] or names
        cause = guard.described(int(fault), int(channel), used, model.unit)
    return Decision(
        time_s,
        gesture=None if label < 0 else model.gestures[int(label)],
        confidence=float(confidence),
        strength=None if math.isnan(strength) else float(strength),
        fault=cause,
    )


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
        inference, classes = Inference.of(model), len(model.gestures)
        step = decoding.steady_step(model, inference) if decoding.is_steady else None
        self._model, self._decoding, self.device = model, decoding, model.network.device()
        self._start = np.zeros(steady.state_size(classes) if step else 0, np.float32)
        self.probabilities = np.zeros(classes)  # of the latest window

        @jax.jit
        def advance(state: Any, window: Any, raw: Any, arrays: Any) -> tuple[Any, Any]:
            """Returns the next state, and all results in one vector that is fetched at once."""
            inferred = inference.on_window(arrays or first, window, raw)
            if not step:
                return state, jnp.hstack(inferred)
            state, command = step(state, inferred)
            return state, jnp.hstack([inferred.probabilities, *command])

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

    def decide(self, time_s: float, frame: Frame) -> Decision:
        signals = frame.window.astype(np.float32), frame.raw.astype(np.float32)
        with on_device(self.device):
            self._state, packed = self._advance(self._state, *signals, self._arrays)
        packed, classes = np.asarray(packed), len(self.probabilities)
        self.probabilities, others = packed[:classes], packed[classes:].tolist()
        if not self._decoding.is_steady:
            fault, channel, is_faint, *strengths = others
            inferred = Inferred(self.probabilities, fault, channel, is_faint, strengths)
            others = by_votes(self._votes, inferred)
        return decision(self._model, time_s, others)
