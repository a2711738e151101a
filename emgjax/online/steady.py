"""The steady decoder: it keeps a state until enough evidence for another has added up.

For each class it sums the log odds against the state that it is in, less a leak, and cuts the sum
off at 0. That is Page's CUSUM test (1954), which finds a change with the least delay for a given
rate of false alarms. The numbers here were chosen on validation trials: see docs/commands.md.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from emgjax._base import backend
from emgjax.model import background, guard
from emgjax.model.framing import Grid
from emgjax.model.model import Model
from emgjax.online.inference import Inferred
from emgjax.online.wake import STATE_SIZE, Wake

_UNIT_MS = 40.0  # of the signal, to which a window's evidence and the leaks refer
_FLOOR = 0.055  # under each probability, so that no single window decides
_RESTING, _HOLDING = 4.0, 0.7  # the weight of rest's probability at rest, and during a gesture
_WITHOUT_REST = 0.1  # stands in for that probability, if rest is no class
_RIVAL = 0.75  # how much of the runner-up's sum counts against the leader
_SHARPER = 1.35  # than probabilities that match the accuracy
SHARPEST = 1.8  # beyond which a few windows at a movement's start decide
_RECOVERY_MS = 500.0  # after a fault, until it has left the window and the filters
_STEADINESS = 0.7  # the most evidence for a new gesture, for each unit of it
_LEAST = 1e-30  # of a probability
_BLOCK = 512  # windows, so that recordings of any length share one program


class _Change(NamedTuple):
    leak: float
    enough: float


_START, _SWITCH, _RELEASE = _Change(0.18, 4.5), _Change(1.6, 16.0), _Change(0.33, 9.0)


class Settings(NamedTuple):
    caution: float = 1.0  # scales the evidence that a command takes
    inverse_temperature: float = 1.0  # the power that the probabilities are raised to


def inverse_temperature_of(model: Model) -> float | None:
    """Returns the decoder's setting for a model, or None if nothing was fitted for it.

    An adapted head and `log_power` bring a temperature from held-out trials of their own.
    """
    if model.network.is_adapted:
        return SHARPEST
    is_tempered = model.network.architecture["name"] == "log_power"
    return model.inverse_temperature or (SHARPEST if is_tempered else None)


def fitted_inverse_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """Returns the decoder's setting, from the one under which held-out windows are likeliest."""
    floored = np.maximum(scipy.special.log_softmax(logits, axis=1), np.log(_LEAST))

    def loss(log_power: float) -> float:
        each = scipy.special.log_softmax(np.exp(log_power) * floored, axis=1)
        return -each[np.arange(len(labels)), labels].mean()

    best = scipy.optimize.minimize_scalar(loss, bounds=np.log([0.02, 10]), method="bounded")
    return round(min(_SHARPER * float(np.exp(best.x)), SHARPEST), 3)


class State(NamedTuple):
    """The decoder's state, all in float32. It starts as zeros."""

    held: Any  # 1 + the class, or 0 at rest
    recovering_ms: Any
    fault: Any  # the latest, and its channel
    channel: Any
    sums: Any  # for each class, and then for rest


_SCALARS = len(State._fields) - 1


class Command(NamedTuple):
    label: Any  # -1 on a fault, and at rest if that is no class
    confidence: Any
    strength: Any
    fault: Any
    channel: Any
    awake: Any = None  # where there is a wake gesture


class History(NamedTuple):
    """The earlier amplitudes that a decoder keeps, to measure `background.steadiness`."""

    windows: int
    electrodes: int
    noise: float

    @classmethod
    def of(cls, model: Model, grid: Grid) -> "History":
        return cls(background.lag(grid), model.network.layout.electrodes, background.noise(grid))


@dataclasses.dataclass(frozen=True)
class Decoder:
    rest: int | None
    step_ms: float
    wake: Wake | None = None
    needs_steadiness: bool = False  # to start a command, as a model with a background does
    history: History | None = None  # for either of those

    @classmethod
    def of(cls, model: Model, grid: Grid, rest: int | None, wake: Wake | None = None) -> "Decoder":
        is_wary = model.statistics.background is not None
        history = History.of(model, grid) if wake or is_wary else None
        return cls(rest, grid.step_ms, wake, is_wary, history)

    def start(self, classes: int) -> np.ndarray:
        """Returns the first state as one vector: `State`, the amplitudes, then the wake's."""
        kept = self.history.windows * self.history.electrodes if self.history else 0
        return np.zeros(_SCALARS + classes + 1 + kept + bool(self.wake) * STATE_SIZE, np.float32)

    def advance(
        self, settings: Settings, state: Array, inferred: Inferred
    ) -> tuple[Array, Command]:
        """Returns the state and the command after one more window."""
        end = _SCALARS + len(inferred.probabilities) + 1
        old, more = State(state[0], state[1], state[2], state[3], state[_SCALARS:end]), []
        if history := self.history:
            earlier = state[end : end + history.windows * history.electrodes]
            now = jnp.where(jnp.abs(inferred.amplitudes) < jnp.inf, inferred.amplitudes, 0)
            steadiness = background.steadiness(now, earlier[: len(now)], history.noise)
            more += [earlier[len(now) :], now]
        most = _STEADINESS * steadiness if self.needs_steadiness else None
        new, command = self._advance(settings, old, inferred, most)
        if self.wake:
            waking, command = self.wake.advance(state[-STATE_SIZE:], command, inferred, steadiness)
            more.append(waking)
        return jnp.hstack([*new, *more]), command

    def _advance(
        self, settings: Settings, old: State, inferred: Inferred, most: Array | None
    ) -> tuple[State, Command]:
        is_new, is_faulty = inferred.fault > 0, (inferred.fault > 0) | (old.recovering_ms > 0)
        held, sums = self._follow(settings, old, inferred.probabilities, most)
        is_barred = is_faulty | (inferred.is_faint & (old.held == 0))
        new = State(
            held=jnp.where(is_barred, 0, held),
            recovering_ms=jnp.where(
                is_new & (inferred.fault < guard.RELAXED),  # from which a gesture starts
                _RECOVERY_MS,
                jnp.maximum(old.recovering_ms - self.step_ms, 0),
            ),
            fault=jnp.where(is_new, inferred.fault, old.fault * is_faulty),
            channel=jnp.where(is_new, inferred.channel, old.channel),
            sums=jnp.where(is_barred, 0, sums),
        )
        idle = jnp.where(is_faulty, -1, -1 if self.rest is None else self.rest)
        label = jnp.where(new.held > 0, new.held.astype(jnp.int32) - 1, idle)
        chosen = jnp.arange(len(inferred.probabilities)) == label
        return new, Command(
            label,
            confidence=jnp.sum(jnp.where(chosen, inferred.probabilities, 0)),
            strength=jnp.sum(jnp.where(chosen & (new.held > 0), inferred.strengths, 0)),
            fault=new.fault.astype(jnp.int32),
            channel=new.channel.astype(jnp.int32),
        )

    def _follow(
        self, settings: Settings, old: State, probabilities: Array, most: Array | None
    ) -> tuple[Array, Array]:
        """What is held after this window, and the sums. No gesture gains more than `most`."""
        is_rest, is_holding = np.arange(len(probabilities)) == self.rest, old.held > 0
        chances = jax.nn.softmax(settings.inverse_temperature * jnp.log(probabilities + _LEAST))
        resting = _WITHOUT_REST if self.rest is None else chances[self.rest]
        resting *= jnp.where(is_holding, _HOLDING, _RESTING)
        evidence = jnp.log(jnp.hstack([jnp.where(is_rest, 0, chances), resting]) + _FLOOR)
        is_gesture = np.append(~is_rest, False)
        is_held = jnp.arange(len(evidence)) == jnp.where(is_holding, old.held - 1, len(chances))
        odds = evidence - jnp.sum(jnp.where(is_held, evidence, 0))
        leak, enough = (jnp.where(is_holding, *pair) for pair in zip(_SWITCH, _START, strict=True))
        gain = odds - jnp.where(is_gesture, leak, _RELEASE.leak)
        if most is not None:
            gain = jnp.where(is_gesture, jnp.minimum(gain, most), gain)
        sums = jnp.maximum(old.sums + gain * (self.step_ms / _UNIT_MS), 0)
        gestures = jnp.where(is_gesture, sums, 0)
        best = gestures.argmax()
        rival = jnp.where(jnp.arange(len(sums)) == best, 0, gestures).max()
        takes_over = gestures.max() - _RIVAL * rival > settings.caution * enough
        kept = jnp.where(sums[-1] > _RELEASE.enough, 0, old.held)
        held = jnp.where(takes_over, best + 1, kept)
        return held, jnp.where(held == old.held, sums, 0)

    def run(self, settings: Sequence[Settings], inferred: Inferred) -> Command:
        """Returns the commands for a recording from its start, as arrays of [setting, window]."""
        count, classes = inferred.probabilities.shape
        stacked = Settings(*np.array(settings, np.float32).T)
        state = np.tile(self.start(classes), (len(settings), 1))
        parts = []
        for rows in backend.batches(count, _BLOCK):
            state, part = _block(self, stacked, state, Inferred(*(one[rows] for one in inferred)))
            parts.append(part)
        return jax.tree.map(lambda *each: np.concatenate(each)[:count].T, *parts)


@functools.partial(jax.jit, static_argnums=0)
def _block(
    decoder: Decoder, settings: Settings, state: Array, inferred: Inferred
) -> tuple[Array, Command]:
    each = jax.vmap(decoder.advance, (0, 0, None))
    return jax.lax.scan(functools.partial(each, settings), state, inferred)
