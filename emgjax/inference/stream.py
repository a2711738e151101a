"""Live decisions: chunks of any size in, decisions out."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax.control.framing import Frame, Framer
from emgjax.errors import InputError, unknown
from emgjax.inference import deciders
from emgjax.inference.model import CHOICES, Decision, Model, PathLike
from emgjax.signal import online

_BRIDGED_SECONDS = 0.05  # a longer gap ends the signal, and a new one begins after it


class Stream:
    """A classifier that keeps its filters' state between chunks.

    With one vote and no rejection, it decides as `predict` does on the chunks joined.

    Args:
        workdir: A finished experiment with windows and causal filters, or a calibrated one.
        rate_hz: Of the chunks, if not the training's. A higher rate is resampled.
        votes: The latest windows that vote on each decision. A tie goes to the most recent.
        min_confidence: A window below this votes for no gesture.
        decoder: `"steady"` gives commands in place of votes. Each decision then also has a
            `strength` from 0 to 1 and a `fault`, which is None or says why there is no gesture.
        caution: Of the steady decoder, by default 1. More is slower, and errs less.
        rest: The gesture that the steady decoder takes for rest, if its name does not say so.
        adapt: Learns from the signal so far, without labels and in the background.
        geometry: With `adapt`, how the electrodes lie, as for `calibrate`.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Attributes:
        gestures: The names that it can decide on.
        channels: The columns that a chunk must have.
        rate_hz: The rate that chunks are taken for.

    Example:
        >>> stream = Stream("runs/mine", decoder="steady")  # doctest: +SKIP
        >>> for decision in stream.push(chunk):  # doctest: +SKIP
        ...     print(decision.gesture, decision.strength)
    """

    def __init__(
        self,
        workdir: PathLike,
        *,
        rate_hz: float | None = None,
        votes: int = 1,
        min_confidence: float = 0.0,
        decoder: str | None = None,
        caution: float | None = None,
        rest: str | None = None,
        adapt: bool = False,
        geometry: str | None = None,
        **choice: Any,
    ) -> None:
        for key in choice.keys() - set(CHOICES):
            raise unknown("argument", key, CHOICES)
        decoding = deciders.Decoding(decoder, caution, rest, votes, min_confidence)
        self._model = model = Model(workdir, choice)
        model.require_causal()
        self.gestures, self.channels = tuple(model.gestures), model.source["channels"]
        if geometry and not adapt:
            raise InputError("--geometry is for --adapt. Add that, or leave it out.")
        self._learner = None
        with model.on_device():
            if adapt:
                from emgjax.inference.learner import learner_for  # late, as it takes the methods

                self._learner = learner_for(model, geometry)
            self._decider = decoding.decider(model, adapt)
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
        from emgjax.inference import recalling

        target = recalling.free_output(self._model.folder.path, output)
        self._use(self._learner.settle())
        recalling.save_unlabelled(self._model, self._learner.start, self._learner.found, target, {})
        return target

    def reset(self) -> None:
        """Forgets the signal so far, as after a pause, but not what it learned. Time restarts."""
        self._origin = self._lost = 0  # in samples, like `_received`
        self._begin()

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Takes the next samples as `[time, channel]`, and decides on each window that they end.

        To the steady decoder, a row with NaN is a lost sample, as in `skip`.
        """
        x = self._checked(chunk)
        whole = np.isfinite(x).all(1)
        if whole.all():
            return self._take(x)
        if not self._decider.takes_gaps:
            raise InputError(
                "A chunk holds NaN or infinity, which would stay in the filters for good. "
                "It was left out."
            )
        edges = [0, *(np.flatnonzero(np.diff(whole)) + 1).tolist(), len(x)]
        return [
            decision
            for start, stop in itertools.pairwise(edges)
            for decision in (
                self._take(x[start:stop]) if whole[start] else self._lose(stop - start)
            )
        ]

    def skip(self, seconds: float) -> list[Decision]:
        """Says that so much of the signal is lost. Time goes on.

        Up to 50 ms, the last sample stands in. A longer gap gives one decision for no gesture, and
        filters and decoder then start anew.
        """
        if not 0 <= seconds < math.inf:
            raise InputError(f"A gap cannot last {seconds} seconds. Give 0 or more.")
        return self._lose(round(seconds * self.rate_hz))

    def _expect(self, rate_hz: float) -> None:
        self.rate_hz, self._resampler = rate_hz, online.resampler(rate_hz, self._model.rate_hz)
        self._ratio = (1 + 1e-6) * self._model.layout.rate_hz / rate_hz
        self.reset()

    def _begin(self) -> None:
        self._states, self._framer = online.States(), Framer(self._model.grid)
        self._waiting: list[np.ndarray] = []
        self._received, self._last = 0, np.zeros((0, self.channels))
        self._decider.reset()
        if self._learner:
            self._use(self._learner.hear(None))

    def _use(self, weights: dict[str, Any] | None) -> None:
        if weights:
            with self._model.on_device():
                self._decider.use(weights)

    def _decide(self, time_s: float, frame: Frame) -> Decision:
        with self._model.on_device():
            decision = self._decider.decide(time_s, frame)
        if self._learner:
            is_faulty = getattr(decision, "fault", None)
            self._use(self._learner.hear(None if is_faulty else frame.window))
        return decision

    def _checked(self, chunk: ArrayLike) -> np.ndarray:
        x = np.array(chunk, np.float64)
        if not x.size:
            return x.reshape(0, self.channels)
        if x.ndim != 2 or x.shape[1] != self.channels:
            raise InputError(
                f"A chunk must be [time, {self.channels} channels], not {list(x.shape)}."
            )
        return x

    def _lose(self, samples: int) -> list[Decision]:
        most = math.floor(_BRIDGED_SECONDS * self.rate_hz)
        if not self._received:
            self._origin += samples
            return []
        self._lost += samples
        if self._lost <= most:
            return []
        noticed_s = (self._origin + self._received + most + 1) / self.rate_hz
        self._origin, self._lost = self._origin + self._received + self._lost, 0
        self._begin()
        return [self._decider.gap(noticed_s)]

    def _take(self, x: np.ndarray) -> list[Decision]:
        if not len(x):
            return []
        if self._lost:
            x = np.concatenate([np.repeat(self._last, self._lost, axis=0), x])
        self._waiting.append(x)
        self._received, self._last, self._lost = self._received + len(x), x[-1:], 0
        # Filtering costs by the call, so samples wait until a window may be complete.
        if (self._received + 1) * self._ratio + 2 < self._framer.next_end:
            return []
        x = np.concatenate(self._waiting)
        self._waiting.clear()
        if self._resampler:
            x = self._states("input", self._resampler, x)
        origin_s, rate_hz = self._origin / self.rate_hz, self._model.layout.rate_hz
        frames = self._framer.push(x) if len(x) else []
        return [self._decide(origin_s + frame.end / rate_hz, frame) for frame in frames]
