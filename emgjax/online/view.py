"""Draws a stream in the terminal: each channel's level, and the latest decision."""

from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from emgjax.online.decisions import Decision
from emgjax.online.values import Estimate

_EVERY_SECONDS = 0.1  # of the signal
_MOST_BARS = 16  # beyond that, a bar shows the loudest of some neighbours
_DECADES = 2.0  # below the loudest level so far, at which a bar is empty
_BAR_WIDTH = 40


class View:
    """Draws levels and decisions. A level is the RMS about the mean since the last
    drawing. Without a terminal, only the last drawing is printed.
    """

    def __init__(self, channels: Sequence[str], file: TextIO) -> None:
        self._groups = np.array_split(np.arange(len(channels)), min(len(channels), _MOST_BARS))
        ends = [dict.fromkeys(channels[n] for n in rows[[0, -1]]) for rows in self._groups]
        self._names = [" to ".join(pair) for pair in ends]
        self._live = Live(console=Console(file=file), auto_refresh=False, redirect_stdout=False)
        self._ranges: dict[str, tuple[float, float]] = {}  # of each target so far
        self._samples: list[np.ndarray] = []
        self._levels, self._loudest, self._drawn_s = np.zeros(len(channels)), 1e-30, -np.inf

    def __enter__(self) -> "View":
        self._live.start()
        return self

    def __exit__(self, *error: Any) -> None:
        self._live.stop()
        if not self._live.console.is_terminal:
            self._live.console.line()

    def update(self, chunk: np.ndarray, decisions: Sequence[Decision | Estimate]) -> None:
        if len(whole := chunk[np.isfinite(chunk).all(1)]):
            self._samples.append(whole)
        if not decisions:
            return
        last = decisions[-1]
        is_idle = last.fault if isinstance(last, Estimate) else last.gesture is None
        if last.time_s - self._drawn_s >= _EVERY_SECONDS or is_idle:
            if self._samples:
                self._levels = np.concatenate(self._samples).std(0, dtype=float)
            self._samples, self._drawn_s = [], last.time_s
            self._loudest = max(self._loudest, self._levels.max())
            self._live.update(self._drawing(last), refresh=True)

    def _drawing(self, decision: Decision | Estimate) -> Group:
        bars = Table.grid("", "", "", padding=(0, 1))
        for name, rows in zip(self._names, self._groups, strict=True):
            level = self._levels[rows].max()
            share = 1 + np.log10(level / self._loudest + 1e-30) / _DECADES
            bars.add_row(Text(name), _bar(share, "cyan"), f"{level:.3g}")
        bars.add_row()
        if isinstance(decision, Estimate):
            for name, value in (decision.values or {}).items():
                low, high = self._ranges.get(name, (value, value))
                self._ranges[name] = low, high = min(low, value), max(high, value)
                bars.add_row(
                    Text(name), _bar((value - low) / (high - low or 1), "green"), f"{value:.4g}"
                )
            said = Text(f"no value ({decision.fault})" if decision.fault else "", "bold red")
            return Group(bars, Text.assemble(f"{decision.time_s:.1f} s  ", said))
        for name in ("confidence", "strength"):
            if (value := getattr(decision, name)) is not None:
                bars.add_row(name, _bar(value, "green"), f"{value:.2f}")
        without = "no gesture" if getattr(decision, "awake", True) else "asleep"
        said = Text(decision.gesture or without, "bold")
        if fault := decision.fault:
            said = Text(f"no command ({fault})", "bold red")
        return Group(bars, Text.assemble(f"{decision.time_s:.1f} s  ", said))


def _bar(share: float, colour: str) -> ProgressBar:
    return ProgressBar(1, share, _BAR_WIDTH, complete_style=colour, finished_style=colour)
