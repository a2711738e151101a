"""Keeps commands back until a wake gesture is held, and again after a pause."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from emgjax.online.inference import Inferred

HOLD_MS, PAUSE_MS = 1500.0, 8000.0
# The least probability, steadiness and strength of a window that counts as held.
_SURE, _STEADY, _FIRM = 0.6, -0.5, 0.1
_SETBACK = 3.0  # windows that one which does not count takes back


class State(NamedTuple):
    """All in float32. It starts as zeros, which is asleep."""

    held_ms: Any  # of the wake gesture, until that is let go
    awake_ms: Any  # that are left without a further command


STATE_SIZE = len(State._fields)


@dataclasses.dataclass(frozen=True)
class Wake:
    gesture: int
    rest: int | None
    step_ms: float
    hold_ms: float = HOLD_MS
    pause_ms: float = PAUSE_MS

    def advance(
        self, state: Array, command: Any, inferred: Inferred, steadiness: Array
    ) -> tuple[Array, Any]:
        """Returns the next state, and the `Command` that passes. The waking hold gives none."""
        old, idle = State(state[0], state[1]), -1 if self.rest is None else self.rest
        was_awake, is_commanded = old.awake_ms > 0, command.label == self.gesture
        counts = (inferred.probabilities[self.gesture] >= _SURE) & (steadiness >= _STEADY)
        counts &= ~(inferred.strengths[self.gesture] < _FIRM)  # NaN without signal statistics
        # The hold counts from its start, since the decoder may take nearly as long to command it.
        counted = old.held_ms + jnp.where(counts, 1, -_SETBACK) * self.step_ms
        counted = jnp.minimum(jnp.maximum(counted, 0), self.hold_ms)
        held_ms = jnp.where(was_awake, jnp.where(is_commanded, old.held_ms, 0), counted)
        is_waking = is_commanded & (held_ms >= self.hold_ms)
        is_command = was_awake & (command.label >= 0) & (command.label != idle)
        left_ms = jnp.maximum(old.awake_ms - self.step_ms, 0)
        awake_ms = jnp.where(is_waking | is_command, self.pause_ms, left_ms)
        passes = (awake_ms > 0) & ~is_waking
        return jnp.hstack(State(held_ms, awake_ms)), command._replace(
            label=jnp.where(passes, command.label, -1),
            confidence=jnp.where(passes, command.confidence, 0),
            strength=jnp.where(passes, command.strength, 0),
            awake=(awake_ms > 0).astype(jnp.int32),
        )
