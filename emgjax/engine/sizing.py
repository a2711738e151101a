"""How many runs share the devices: as many as the compiler says fit, and fewer if they did not."""

import contextlib
import dataclasses
import gc
import itertools
import os
from collections.abc import Callable, Iterator, Sequence

import jax
from ml_collections import ConfigDict

from emgjax._base import backend, console
from emgjax._base.errors import InputError, is_out_of_memory
from emgjax.data.loader import Loader
from emgjax.engine.feed import Feed, Request
from emgjax.engine.strategies import Strategy, strategies

UNREPORTED_GB = 8.0  # what an accelerator that does not say is taken to have

_USABLE_MEMORY = 0.7


@dataclasses.dataclass
class Sizing:
    """For one stage of a process that has that many `runs` in all, each on a `team` of devices."""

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

        `measure(feed)` compiles for its waves, and gives the bytes of each run besides the signal.
        A CPU whose memory is not stated spares that time, and counts the signals alone.
        """
        if self._tried:
            gc.collect()  # the arrays of the attempt that failed
        stated, run_bytes = 1e9 * self.engine.device_memory_gb or device_bytes(), 0
        memory = stated or _host_bytes() / jax.local_device_count()
        for feed in self._feeds(loader, requests):
            self._tried = feed.strategy, feed.streams
            if stated and feed.device_bytes(run_bytes) <= _USABLE_MEMORY * memory:
                run_bytes = measure(feed)
            if feed.device_bytes(run_bytes) <= _USABLE_MEMORY * memory:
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
        """Swallows running out of memory, and makes the next `fitting` ask for less."""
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


def reported_bytes() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)


def device_bytes() -> float:
    """An accelerator's memory, or 0 for a CPU."""
    return reported_bytes() or (0 if backend.on_cpu() else 1e9 * UNREPORTED_GB)


def _host_bytes() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
