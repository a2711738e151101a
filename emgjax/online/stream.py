"""Live decisions: chunks of any size in, decisions out."""

import math
import time
from typing import Any

from numpy.typing import ArrayLike

from emgjax._base.errors import InputError
from emgjax.io.readers import words
from emgjax.model.model import Model, findings
from emgjax.online import inputs
from emgjax.online.decisions import Decider, Decision, Decoding
from emgjax.online.learner import Learner
from emgjax.online.timeline import Moment, Timeline
from emgjax.online.values import Tracker

_SILENT_SECONDS = 0.25


class ModelStream:
    """Runs a `Model` on a signal as it arrives. `emgjax.Stream` adds opening and saving to it.

    To `adapt`, the model must have a memory.
    """

    def __init__(
        self,
        model: Model,
        decoding: Decoding,
        rate_hz: float | None = None,
        unit: str | None = None,
        adapt: bool = False,
    ) -> None:
        model.require_causal()
        self.model, self.gestures, self.channels = model, decoding.kept(model), model.channels
        self._gain = words.gain(words.volts(unit or ""), model.unit)
        self.targets = model.targets
        self.learner = Learner(model) if adapt else None
        current = self.learner.current if self.learner else model
        self._decider: Any = (
            Tracker(model, decoding) if model.targets else Decider(current, decoding, adapt)
        )
        self.expect(inputs.usable_rate(model, rate_hz, "The stream"))

    @property
    def adaptation(self) -> dict[str, Any] | None:
        """With `adapt`: whether it has `adapted`, its `sureness`, `gestures` and `placement`."""
        return findings(self.learner.found) if self.learner else None

    def reset(self) -> None:
        """Forgets the signal so far, as after a pause, but not what it learned. Time restarts."""
        self._timeline, self.pushed_at = Timeline(self.model.grid, self.rate_hz), math.inf
        self._decider.reset()
        self._mark_a_break()

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Takes the next samples as `[time, channel]`, and decides on each window that they end.

        A row with NaN is a lost sample, as in `skip`.
        """
        x = self._gain * inputs.checked(self.model, chunk)
        decisions = self._decided(self._timeline.push(x))
        self.pushed_at = time.monotonic() if len(x) else self.pushed_at
        return decisions

    def poll(self) -> list[Decision]:
        """Call it while you wait for a device. After 250 ms of silence, it releases the command.

        That is one decision with the fault `gap`. Tell `skip` how much was lost, once you know.
        """
        if (waited_s := time.monotonic() - self.pushed_at) < _SILENT_SECONDS:
            return []
        return self._decided(self._timeline.interrupt(waited_s), "the source is silent")

    def skip(self, seconds: float) -> list[Decision]:
        """Says that so much of the signal is lost. Time goes on.

        Up to 50 ms, the last sample stands in. A longer gap gives one decision for no gesture, and
        filters and decoder then start anew.
        """
        if not 0 <= seconds < math.inf:
            raise InputError(f"A gap cannot last {seconds} seconds. Give 0 or more.")
        return self.lose(seconds * self.rate_hz)

    def lose(self, samples: float, cause: str = "", ends: bool = False) -> list[Decision]:
        """Like `skip`, in samples. If the stretch of signal `ends`, any loss is a gap."""
        return self._decided(self._timeline.lose(samples, ends), cause)

    def expect(self, rate_hz: float) -> None:
        """Starts anew, for chunks of this rate."""
        self.rate_hz = rate_hz
        self.reset()

    def adapted(self) -> Model:
        """Returns the model with all that `adapt` has learned so far."""
        if not self.learner:
            raise InputError(
                "This stream learns nothing, so there is nothing to save. Add --adapt."
            )
        self._use(self.learner.settle())
        return self.model.after_unlabelled(self.learner.found, {})

    def _mark_a_break(self) -> None:
        if self.learner:
            self._use(self.learner.add(None))

    def _use(self, model: Model | None) -> None:
        if model:
            self._decider.use(model)

    def _decided(self, moments: list[Moment], cause: str = "") -> list[Decision]:
        return [self._decide(moment, cause) for moment in moments]

    def _decide(self, moment: Moment, cause: str) -> Decision:
        if not moment.frame:
            self._mark_a_break()
            return self._decider.interrupt(moment.time_s, cause)
        decision = self._decider.decide(moment.time_s, moment.frame)
        if self.learner:
            self._use(self.learner.add(None if decision.fault else moment.frame.window))
        return decision
