"""How many runs share the devices: as many as the compiler says fit, and fewer if they did not."""

import contextlib
import dataclasses
import gc
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from emgjax._base import backend, console
from emgjax._base.errors import InputError, is_out_of_memory
from emgjax.data.loader import Loader
from emgjax.engine.feed import Feed, Request
from emgjax.engine.strategies import Strategy, is_signal, strategies
from emgjax.engine.transfers import tree_bytes

UNREPORTED_GB = 8.0  # what an accelerator that does not say is taken to have

_USABLE_MEMORY = 0.7


@dataclasses.dataclass
class Sizing:
    """Sizes the waves of one stage, for a process with `runs` runs on `team` devices each."""

    title: str
    engine: ConfigDict
    runs: int
    team: int
    remedy: str  # if a single run is too large

    def __post_init__(self) -> None:
        self._wave_size: int = self.engine.wave_size
        self._must_stream = False
        self._tried: tuple[Strategy, bool] | None = None

    def fitting(
        self, loader: Loader, requests: Sequence[Request], measure: Callable[[Feed], int]
    ) -> Feed:
        """The feed with the fullest waves that fit.

        `measure(feed)` compiles for the feed's waves and returns their `run_bytes`. A CPU whose
        memory is not stated skips that, and counts the signals alone.
        """
        if self._tried:
            gc.collect()  # the arrays of the attempt that failed
        stated = 1e9 * self.engine.device_memory_gb or reported_bytes()
        stated = stated or (0 if backend.on_cpu() else 1e9 * UNREPORTED_GB)
        memory, per_run = stated or _host_bytes() / jax.local_device_count(), 0
        for feed in self._feeds(loader, requests):
            self._tried = feed.strategy, feed.streams
            if stated and device_bytes(feed, per_run) <= _USABLE_MEMORY * memory:
                per_run = measure(feed)
            if device_bytes(feed, per_run) <= _USABLE_MEMORY * memory:
                break
        if feed.streams and not self._must_stream:
            console.say(
                f"Note: {self.title} reads its signals from the host, as their "
                f"{feed.signal_bytes / 1e9:.3g} GB do not fit beside its work on a device with "
                f"{memory / 1e9:.3g} GB."
            )
        return feed

    @contextlib.contextmanager
    def halving(self) -> Iterator[None]:
        """Catches running out of device memory, and makes the next `fitting` ask for less."""
        try:
            yield
        except Exception as error:
            if not (self._tried and is_out_of_memory(error)):
                raise
            strategy, streamed = self._tried
            at_once = strategy.lanes * strategy.threads
            if at_once > strategy.teams:
                self._wave_size = max(at_once // 2, strategy.teams)
                change = f"at most {self._wave_size} of its runs at once"
            elif not (streamed or strategy.spans_hosts):  # the other hosts would not follow
                self._must_stream, change = True, "its signals on the host"
            else:
                raise InputError(
                    f"One run of {self.title} does not fit the device's memory. {self.remedy}"
                ) from error
            console.say(f"Note: {self.title} ran out of device memory, and goes on with {change}.")

    def _feeds(self, loader: Loader, requests: Sequence[Request]) -> Iterator[Feed]:
        choices = list(strategies(self.engine, self.runs, self.team, self._wave_size))
        resident = itertools.chain(
            (Feed(loader, strategy, requests) for strategy in choices),
            [Feed(loader, choices[-1], requests, two_waves=False)],
        )
        yield from () if self._must_stream else resident
        yield from (Feed(loader, strategy, requests, streams=True) for strategy in choices)


def device_bytes(feed: Feed, per_run: int) -> int:
    """The estimated peak on each device, for runs that take `per_run` bytes besides the signal."""
    strategy = feed.strategy
    copies = 2 if strategy.vectorised and feed.two_waves and len(feed.waves) > 1 else 1
    signal = 0 if feed.streams else copies * feed.signal_bytes
    return strategy.threads * (strategy.lanes // strategy.teams * per_run + signal)


def run_bytes(
    strategy: Strategy, executables: Iterable[Any], inputs: Any, state_bytes: int = 0
) -> int:
    """One run's share of a device, with room for the next wave's inputs and two saved states."""
    leaves = jax.tree.leaves_with_path(inputs)
    own = tree_bytes([leaf for path, leaf in leaves if not is_signal(path)])
    peak = max(map(working_bytes, executables))
    return peak * strategy.teams // strategy.lanes + 2 * own + 3 * state_bytes


def working_bytes(executable: Any) -> int:
    """What a call takes on each device, besides its arguments."""
    sizes = executable.memory_analysis()
    return sizes.output_size_in_bytes - sizes.alias_size_in_bytes + sizes.temp_size_in_bytes


def reported_bytes() -> int:
    """The memory that the first device reports, or 0."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)


def _host_bytes() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
