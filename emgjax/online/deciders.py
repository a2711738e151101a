"""The two ways from one window after another to decisions: the steady decoder, and votes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._base import console
from emgjax._base.errors import InputError, unknown
from emgjax.experiment import sharpness
from emgjax.model import guard
from emgjax.model.framing import Frame, Grid
from emgjax.model.model import Decision, Model
from emgjax.nn import placed
from emgjax.online import steady
from emgjax.online.controller import Controller
from emgjax.online.listening import Heard, Knowledge, Listener
from emgjax.online.voting import NONE, Votes

DECODERS = ("steady", "votes")


@dataclasses.dataclass(frozen=True)
class Decoding:
    """The arguments that choose and set a decoder."""

    decoder: str
    caution: float | None = None
    rest: str | None = None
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

    def listener(self, model: Model, grid: Grid | None = None) -> Listener:
        return Listener(model.logits, grid or model.grid, model.rest(self.rest))

    def controller(self, model: Model, listener: Listener) -> Controller:
        settings = steady.Settings(self.caution or 1.0, sharpness.of(model.folder, model.entry))
        if not sharpness.suits(model.folder, model.entry):
            console.say(
                "Note: the decoder is not fitted to this model. For that, train on a continuous "
                "task, or with --config.protocol.hold_out=true."
            )
        return Controller(listener, model.knowledge, settings, len(model.gestures))


def decision(model: Model, time_s: float, command: Sequence[float]) -> Decision:
    """From the numbers of a `steady.Command`."""
    label, confidence, strength, fault, channel = command
    return Decision(
        time_s,
        gesture=None if label < 0 else model.gestures[int(label)],
        confidence=float(confidence),
        strength=None if math.isnan(strength) else float(strength),
        fault=guard.described(int(fault), int(channel), model.electrode_names, model.unit),
    )


def by_votes(votes: Votes, heard: Heard) -> steady.Command:
    """For one window."""
    if (winner := votes.cast(heard.probabilities)) == NONE:
        return steady.Command(NONE, votes.confidence(NONE), 0.0, heard.fault, heard.channel)
    return steady.Command(winner, votes.confidence(winner), heard.strengths[winner], 0, 0)


class Decider:
    """If it `adapts`, the weights are an argument of its program, and not a part of it."""

    def __init__(self, model: Model, decoding: Decoding, adapts: bool) -> None:
        listener = decoding.listener(model)
        controller = decoding.controller(model, listener) if decoding.is_steady else None
        self._model, self._decoding, first = model, decoding, model.knowledge
        self._known = jax.device_put(first) if adapts else None
        self._start = np.zeros(controller.state_size if controller else 0, np.float32)
        self.probabilities = np.zeros(len(model.gestures))  # of the latest window

        @jax.jit
        def advance(state: Any, window: Any, raw: Any, known: Any) -> tuple[Any, Any]:
            """All that it finds comes in one vector, to be fetched at once."""
            if not controller:
                heard = listener.hear(known or first, window[None], raw[None])
                return state, jnp.hstack([one[0] for one in heard])
            now = dataclasses.replace(controller, known=known or first)
            state, probabilities, command = now.advance(state, window, raw)
            return state, jnp.hstack([probabilities, *command])

        layout, count = model.layout, model.source["channels"]
        shapes = (layout.samples, layout.channels), (model.grid.raw_width, count)
        examples = self._start, *(np.zeros(shape, np.float32) for shape in shapes), self._known
        self._advance = advance.lower(*examples).compile()
        jax.block_until_ready(self._advance(*examples))  # so that the first decision is on time

    def use(self, weights: dict[str, Any]) -> None:
        model = self._model
        orders = (placed.order_of(one, model.layout.electrodes) for one in (model.result, weights))
        scaling = model.knowledge.offset, model.knowledge.scale
        known = Knowledge(model.network.own(weights), *scaling, model.profile.moved(*orders))
        self._known = jax.device_put(known)

    def reset(self) -> None:
        self._state = self._start
        self._votes = Votes(self._decoding.votes or 1, self._decoding.min_confidence or 0.0)

    def decide(self, time_s: float, frame: Frame) -> Decision:
        signals = frame.window.astype(np.float32), frame.raw.astype(np.float32)
        self._state, packed = self._advance(self._state, *signals, self._known)
        packed, classes = np.asarray(packed), len(self.probabilities)
        self.probabilities, others = packed[:classes], packed[classes:].tolist()
        if not self._decoding.is_steady:
            fault, channel, is_faint, *strengths = others
            others = by_votes(
                self._votes, Heard(self.probabilities, fault, channel, is_faint, strengths)
            )
        return decision(self._model, time_s, others)
