"""Live decisions: chunks of any size in, decisions out."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax._base.errors import InputError, unknown
from emgjax.io.readers import words
from emgjax.model import guard
from emgjax.model.model import CHOICES, Decision, Model, PathLike
from emgjax.online import deciders
from emgjax.online.timeline import Moment, Timeline

_SILENT_SECONDS = 0.25


def gap(time_s: float, cause: str = "") -> Decision:
    name = guard.FAULTS[guard.GAP]
    return Decision(time_s, None, 0.0, 0.0, f"{name}: {cause}" if cause else name)


class Stream:
    """A classifier that keeps its filters' state between chunks.

    It gives the steady decoder's commands, and none from a faulty signal.

    Args:
        workdir: A finished experiment with windows and causal filters, or a calibrated one.
        rate_hz: Of the chunks, if not the training's. A higher rate is resampled.
        votes: In place of the steady decoder, the latest windows vote on each decision. A tie goes
            to the most recent. With one vote, it decides as `predict` does on the chunks joined.
        min_confidence: Likewise, and a window below this votes for no gesture.
        decoder: `"steady"` or `"votes"`, whose default is one vote.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that is a relaxed arm, if its name does not say so.
        adapt: Learns from the signal so far, without labels and in the background.
        geometry: With `adapt`, how the electrodes lie, as for `calibrate`.
        unit: Of the chunks, if not the training's: `"V"`, `"mV"` or `"uV"`.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Attributes:
        gestures: The names that it can decide on.
        channels: The columns that a chunk must have.
        rate_hz: The rate that chunks are taken for.

    Example:
        >>> stream = Stream("runs/mine")  # doctest: +SKIP
        >>> for decision in stream.push(chunk):  # doctest: +SKIP
        ...     print(decision.gesture, decision.strength)
    """

    def __init__(
        self,
        workdir: PathLike,
        *,
        rate_hz: float | None = None,
        votes: int | None = None,
        min_confidence: float | None = None,
        decoder: str | None = None,
        caution: float | None = None,
        rest: str | None = None,
        adapt: bool = False,
        geometry: str | None = None,
        unit: str | None = None,
        **choice: Any,
    ) -> None:
        for key in choice.keys() - set(CHOICES):
            raise unknown("argument", key, CHOICES)
        usual = "steady" if votes is None and min_confidence is None else "votes"
        decoding = deciders.Decoding(decoder or usual, caution, rest, votes, min_confidence)
        self._model = model = Model(workdir, choice)
        model.require_causal()
        self.gestures, self.channels = tuple(model.gestures), model.source["channels"]
        self._gain = words.gain(words.volts(unit or ""), model.unit)
        if geometry and not adapt:
            raise InputError("--geometry is for --adapt. Add that, or leave it out.")
        self._learner, self._rest = None, rest
        with model.on_device():
            if adapt:
                from emgjax.online.learner import learner_for  # late, as it takes the methods

                self._learner = learner_for(model, geometry)
            self._decider = deciders.Decider(model, decoding, adapt)
        self._expect(model.usable_rate(rate_hz, "The stream"))

    @property
    def adaptation(self) -> dict[str, Any] | None:
        """With `adapt`: whether it has `adapted`, its `sureness`, `gestures` and `placement`."""
        return self._learner.findings() if self._learner else None

    def save(self, output: PathLike) -> Path:
        """Writes what `adapt` has learned so far as a new workdir, like `calibrate`."""
        if not self._learner:
            raise InputError(
                "This stream learns nothing, so there is nothing to save. Add --adapt."
            )
        from emgjax.experiment import recalling

        target = recalling.free_output(self._model.folder.path, output)
        self._use(self._learner.settle())
        if self._rest is not None:
            self._model.remember_rest(self._rest)
        recalling.save_unlabelled(self._model, self._learner.start, self._learner.found, target, {})
        return target

    def reset(self) -> None:
        """Forgets the signal so far, as after a pause, but not what it learned. Time restarts."""
        self._timeline, self._heard_at = Timeline(self._model.grid, self.rate_hz), math.inf
        self._begin()

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Takes the next samples as `[time, channel]`, and decides on each window that they end.

        A row with NaN is a lost sample, as in `skip`.
        """
        decisions = self._decided(self._timeline.push(x := self._checked(chunk)))
        self._heard_at = time.monotonic() if len(x) else self._heard_at
        return decisions

    def poll(self) -> list[Decision]:
        """Call it while you wait for a device. After 250 ms of silence, it releases the command.

        That is one decision with the fault `gap`. Tell `skip` how much was lost, once you know.
        """
        if (waited_s := time.monotonic() - self._heard_at) < _SILENT_SECONDS:
            return []
        return self._decided(self._timeline.interrupt(waited_s), "the source is silent")

    def skip(self, seconds: float) -> list[Decision]:
        """Says that so much of the signal is lost. Time goes on.

        Up to 50 ms, the last sample stands in. A longer gap gives one decision for no gesture, and
        filters and decoder then start anew.
        """
        if not 0 <= seconds < math.inf:
            raise InputError(f"A gap cannot last {seconds} seconds. Give 0 or more.")
        return self._lose(seconds * self.rate_hz)

    def _expect(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.reset()

    def _begin(self) -> None:
        self._decider.reset()
        if self._learner:
            self._use(self._learner.hear(None))

    def _use(self, weights: dict[str, Any] | None) -> None:
        if weights:
            with self._model.on_device():
                self._decider.use(weights)

    def _decided(self, moments: list[Moment], cause: str = "") -> list[Decision]:
        return [self._decide(moment, cause) for moment in moments]

    def _decide(self, moment: Moment, cause: str = "") -> Decision:
        if not moment.frame:
            self._begin()
            return gap(moment.time_s, cause)
        with self._model.on_device():
            decision = self._decider.decide(moment.time_s, moment.frame)
        if self._learner:
            self._use(self._learner.hear(None if decision.fault else moment.frame.window))
        return decision

    def _checked(self, chunk: ArrayLike) -> np.ndarray:
        x = np.array(chunk, np.float64)
        if not x.size:
            return x.reshape(0, self.channels)
        if x.ndim != 2 or x.shape[1] != self.channels:
            raise InputError(
                f"A chunk must be [time, {self.channels} channels], not {list(x.shape)}."
            )
        return self._gain * x

    def _lose(self, samples: float, cause: str = "", ends: bool = False) -> list[Decision]:
        return self._decided(self._timeline.lose(samples, ends), cause)
