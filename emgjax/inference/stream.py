"""Live decisions: chunks of any size in, decisions out."""

import collections
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from emgjax.errors import InputError, unknown
from emgjax.inference.model import CHOICES, Decision, Model, PathLike
from emgjax.signal import online


class Stream:
    """A classifier that keeps its filters' state between chunks.

    With one vote and no rejection, it decides as `predict` does on the chunks joined.

    Args:
        workdir: A finished experiment with windows and causal filters, or a calibrated one.
        rate_hz: Of the chunks, if not the training's. A higher rate is resampled.
        votes: The latest windows that vote on each decision. A tie goes to the most recent.
        min_confidence: A window below this votes for no gesture.
        **choice: Which model: `variant`, `subject`, `seed`, `session`, `shots`.

    Attributes:
        gestures: The names that it can decide on.
        channels: The columns that a chunk must have.
        rate_hz: The rate that chunks are taken for.

    Example:
        >>> stream = Stream("runs/mine", votes=5)  # doctest: +SKIP
        >>> for decision in stream.push(chunk):  # doctest: +SKIP
        ...     print(decision.gesture)
    """

    def __init__(
        self,
        workdir: PathLike,
        *,
        rate_hz: float | None = None,
        votes: int = 1,
        min_confidence: float = 0.0,
        **choice: Any,
    ) -> None:
        for key in choice.keys() - set(CHOICES):
            raise unknown("argument", key, CHOICES)
        if votes < 1:
            raise InputError(f"--votes cannot be {votes}. It must be 1 or more.")
        if not 0 <= min_confidence <= 1:
            raise InputError(
                f"--min_confidence cannot be {min_confidence}. It must be from 0 to 1."
            )
        self._model = model = Model(workdir, choice)
        model.require_causal()
        self._votes, self._min_confidence = votes, min_confidence
        self.gestures, self.channels = tuple(model.gestures), model.source["channels"]
        self._window = np.zeros((1, model.layout.samples, model.layout.channels), np.float32)
        self._classify = jax.jit(model.probabilities)
        self._classify(self._window).block_until_ready()  # so that the first decision is on time
        self._expect(model.usable_rate(rate_hz, "The stream"))

    def reset(self) -> None:
        """Forgets the signal so far, as after a pause. Time starts again at 0."""
        layout = self._model.layout
        self._states = online.States()
        self._waiting: list[np.ndarray] = []
        self._received = self._processed = 0
        self._recent = np.zeros((0, layout.channels), np.float32)
        self._next_end = layout.samples
        self._ballots: collections.deque[tuple[int, np.ndarray]] = collections.deque(
            maxlen=self._votes
        )

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Takes the next samples as `[time, channel]`, and decides on each window that they end."""
        self._waiting.append(x := self._checked(chunk))
        self._received += len(x)
        # Filtering costs by the call, so samples wait until a window may be complete.
        if (self._received + 1) * self._ratio + 2 < self._next_end:
            return []
        model, x = self._model, np.concatenate(self._waiting)
        self._waiting.clear()
        if self._resampler and len(x):
            x = self._states("input", self._resampler, x)
        if not len(x):
            return []
        x = model.scaler.apply(online.process(model.chain, model.rate_hz, x, self._states))
        recent, width = np.concatenate([self._recent, x]), model.layout.samples
        self._processed += len(x)
        decisions = []
        while self._next_end <= self._processed:
            end = len(recent) - (self._processed - self._next_end)
            probabilities = np.asarray(self._classify(recent[None, end - width : end]))[0]
            decisions.append(self._decide(probabilities))
            self._next_end += model.step
        self._recent = recent[-width:].copy()
        return decisions

    def _expect(self, rate_hz: float) -> None:
        self.rate_hz, self._resampler = rate_hz, online.resampler(rate_hz, self._model.rate_hz)
        self._ratio = (1 + 1e-6) * self._model.layout.rate_hz / rate_hz
        self.reset()

    def _checked(self, chunk: ArrayLike) -> np.ndarray:
        x = np.array(chunk, np.float64)
        if not x.size:
            return x.reshape(0, self.channels)
        if x.ndim != 2 or x.shape[1] != self.channels:
            raise InputError(
                f"A chunk must be [time, {self.channels} channels], not {list(x.shape)}."
            )
        if not np.isfinite(x).all():
            raise InputError(
                "A chunk holds NaN or infinity, which would stay in the filters for good. "
                "It was left out."
            )
        return x

    def _decide(self, probabilities: np.ndarray) -> Decision:
        best = int(probabilities.argmax())
        self._ballots.appendleft(
            (best if probabilities[best] >= self._min_confidence else -1, probabilities)
        )
        winner = collections.Counter(vote for vote, _ in self._ballots).most_common(1)[0][0]
        chances = [p.max() if winner < 0 else p[winner] for _, p in self._ballots]
        return Decision(
            time_s=self._next_end / self._model.layout.rate_hz,
            gesture=None if winner < 0 else self.gestures[winner],
            confidence=float(sum(chances) / len(chances)),
        )
