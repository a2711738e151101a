"""One step from a window to a command, as a pure function with its state in one vector."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from emgjax.online import steady
from emgjax.online.listening import Heard, Knowledge, Listener


@dataclasses.dataclass(frozen=True)
class Controller:
    listener: Listener
    known: Knowledge
    settings: steady.Settings
    classes: int

    @property
    def state_size(self) -> int:
        return len(steady.State._fields) + self.classes  # with a sum for each class, and for rest

    def advance(
        self, state: Array, window: Array, raw: Array
    ) -> tuple[Array, Array, steady.Command]:
        """The next state, the probabilities and the command. The first state is zeros."""
        heard = Heard(*(one[0] for one in self.listener.hear(self.known, window[None], raw[None])))
        old = steady.State(state[0], state[1], state[2], state[3], state[4:])
        decoder = steady.Decoder(self.listener.rest, self.listener.grid.step_ms)
        new, command = decoder.advance(self.settings, old, heard)
        return jnp.hstack(new), heard.probabilities, command
