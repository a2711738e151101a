"""Puts each wave's inputs on the devices.

Under `vmap`, the runs of a device share one unscaled signal, which has each trial once. Under
`loop`, a run has a scaled one of its own. Either stays on the host if it does not fit.
"""

import concurrent.futures
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax.data.examples import Examples
from emgjax.data.loader import Loader, Size, TrialContext
from emgjax.data.signals import Signal, Streamed
from emgjax.engine.strategies import Strategy, in_waves
from emgjax.signal.scaling import Scaler


class Split(NamedTuple):
    """The trials behind one set of examples."""

    movements: Sequence[TrialContext]
    scalers: Callable[[], Sequence[Scaler]]  # of each trial. Fitting one reads signals.
    step_ms: float
    size: Size


class Request(NamedTuple):
    """What one run needs on its device: `assemble(strategy, *examples)`, with those of `splits`."""

    splits: Sequence[Split]
    assemble: Callable[..., Any]


@dataclasses.dataclass(eq=False)
class Feed:
    """Loads the `requests` wave by wave. If it `streams`, their signals stay on the host."""

    loader: Loader
    strategy: Strategy
    requests: Sequence[Request]
    streams: bool = False
    two_waves: bool = True  # whether the devices have room for the next wave's signals too

    def __post_init__(self) -> None:
        self.waves = in_waves(self.requests, self.strategy.lanes)
        sharding = self.strategy.batch_sharding
        self._streamed = Streamed(self.loader.columns, sharding) if self.streams else None
        self._numbers = itertools.count()
        self._coming: dict[int, concurrent.futures.Future[Any]] = {}

    @property
    def signal_bytes(self) -> int:
        return 4 * self._samples * self.loader.columns

    def blank(self) -> Any:
        """One run's inputs in the right shapes, without reading any signal."""
        request, scalers = self.requests[0], () if self.strategy.vectorised else None
        examples = [self.loader.examples((), (), *one[2:], scalers) for one in request.splits]
        signal = np.broadcast_to(np.float32(0), (self._samples, self.loader.columns))
        inputs = request.assemble(self.strategy, *examples)
        return self._with(np.zeros(1, np.int32) if self.streams else signal, inputs)

    def load(self, wave: int) -> Any:
        """A wave's inputs on the devices. Under `vmap`, the next then loads in the background."""
        coming = self._coming.pop(wave, None)
        inputs = (coming and coming.result()) or self._place(wave)
        if self.strategy.vectorised and wave + 1 < len(self.waves):
            self._begin(self._place if self.two_waves else self._preprocess, wave + 1)
        return inputs

    def filter_ahead(self) -> None:
        """Has the host filter the first wave's trials, while its program compiles."""
        self._begin(self._preprocess, 0)

    def _begin(self, work: Callable[[int], Any], wave: int) -> None:
        thread = concurrent.futures.ThreadPoolExecutor(1)
        self._coming[wave] = thread.submit(work, wave)
        thread.shutdown(wait=False)

    def _preprocess(self, wave: int) -> None:
        self.loader.preprocess(_movements(self.waves[wave]))

    def _place(self, wave: int) -> Any:
        teams = self._teams(self.waves[wave])
        signals, offsets = zip(*map(self._signal, teams), strict=True)

        def one_by_one() -> Iterator[Any]:
            for team, places in zip(teams, offsets, strict=True):
                for request in team:
                    examples = (self._examples(split, places) for split in request.splits)
                    yield request.assemble(self.strategy, *examples)

        inputs = self.strategy.stack(one_by_one())
        rows = 1 if self.streams else self._samples
        return self._with(self.strategy.spread(rows, lambda t: self._pieces(signals[t])), inputs)

    def _teams(self, wave: Sequence[Request]) -> list[Sequence[Request]]:
        """The wave's requests by team. Spare lanes repeat the last run."""
        lanes = self.strategy.lanes
        return in_waves([*wave, *[wave[-1]] * (lanes - len(wave))], lanes // self.strategy.teams)

    def _signal(self, team: Sequence[Request]) -> tuple[Signal, dict[TrialContext, int]]:
        movements, scalers = _movements(team), dict[TrialContext, Scaler]()
        if not self.strategy.vectorised:
            for split in team[0].splits:
                scalers.update(zip(split.movements, split.scalers(), strict=True))
        signal = self.loader.signal(movements, list(scalers.values()))
        return signal, dict(zip(movements, signal.offsets, strict=True))

    def _examples(self, split: Split, offsets: dict[TrialContext, int]) -> Examples:
        trials = [one.trial for one in split.movements]
        places = [offsets[one] for one in split.movements]
        scalers = split.scalers() if self.strategy.vectorised else None
        return self.loader.examples(trials, places, split.step_ms, split.size, scalers)

    def _pieces(self, signal: Signal) -> Iterator[np.ndarray]:
        if self._streamed:
            self._streamed.signals[number := next(self._numbers)] = signal
            yield np.array([number], np.int32)
            return
        rows = max(1, int(min(self.strategy.room / (4 * self.loader.columns), self._samples)))
        for first in range(0, self._samples, rows):
            yield signal.read(first, min(rows, self._samples - first))

    def _with(self, signal: Any, inputs: Any) -> Any:
        def given(one: Any) -> Any:
            if not isinstance(one, Examples):
                return one
            return dataclasses.replace(one, signal=signal, streamed=self._streamed)

        return jax.tree.map(given, inputs, is_leaf=lambda one: isinstance(one, Examples))

    @functools.cached_property
    def _samples(self) -> int:
        """The length of the longest signal in any wave, since all share one compiled program."""
        sizes = [split.size for split in self.requests[0].splits]
        if not self.strategy.vectorised:
            return sum(size.samples for size in sizes)
        teams = (_movements(team) for wave in self.waves for team in self._teams(wave))
        most = max(sum(self.loader.length(one.trial) for one in team) for team in teams)
        return most + max(size.longest for size in sizes)


def _movements(requests: Sequence[Request]) -> list[TrialContext]:
    every = (one for request in requests for split in request.splits for one in split.movements)
    return list(dict.fromkeys(every))
