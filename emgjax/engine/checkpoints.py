"""Where a cohort stores its runs: in a workdir, or in memory.

Each run has its own checkpoints in each stage, so any cohort can resume it on any devices.
"""

import collections
import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._base import console, files
from emgjax.engine import storage

History = dict[str, list[float]]  # each metric after each epoch, and the "step" then


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """One run's folder in one stage: its two newest `step-N`, and later `final` or `diverged`."""

    folder: Path

    @property
    def final(self) -> Path:
        return self.folder / "final"

    @property
    def seconds(self) -> float:
        """The time spent on steps and the work around them, without compiling or saving."""
        with contextlib.suppress(FileNotFoundError):
            return float((self.folder / "seconds").read_text(encoding="utf-8") or 0)
        return 0.0

    def result(self) -> dict[str, Any]:
        return storage.load(self.final)["result"]

    def add_seconds(self, seconds: float) -> None:
        total = self.seconds + seconds
        with contextlib.suppress(OSError):  # on a full disk, the save that follows says so
            files.write(self.folder / "seconds", f"{total:.3f}".encode())

    def save_progress(self, carry: Any, step: int, history: History) -> None:
        leaves = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(carry))}
        stored = {"carry": leaves, "history": _as_arrays(history)}
        storage.save(self.folder / f"step-{step}", stored)
        for old in self._in_progress()[2:]:
            storage.remove(old)

    def load_progress(self, like: Any) -> tuple[Any, History] | None:
        """The newest undamaged carry, in the shapes of `like`, and its history."""
        for path in self._in_progress():
            try:
                stored = storage.load(path)
            except storage.DamagedError:
                console.say(f"{path} is damaged, so training goes back to before it.")
                storage.remove(path)
                continue
            leaves = [stored["carry"][str(number)] for number in range(len(stored["carry"]))]
            history = {name: values.tolist() for name, values in stored["history"].items()}
            shapes, structure = jax.tree.flatten(like)
            return jax.tree.unflatten(structure, _regrouped(leaves, shapes)), history
        return None

    def save_outcome(self, result: dict[str, Any] | None, history: History) -> None:
        """Stores the result, or None for a run that diverged, and deletes the progress."""
        path = self.folder / "diverged" if result is None else self.final
        storage.save(path, {"result": result or {}, "history": _as_arrays(history), "format": 1})
        for old in self.folder.glob("step-*"):
            storage.remove(old)

    def _in_progress(self) -> list[Path]:
        """The `step-N`, newest first, without the temporary folder of an interrupted save."""
        whole = [path for path in storage.find(self.folder, "step-*") if path.name[5:].isdigit()]
        return sorted(whole, key=lambda path: -int(path.name[5:]))


@dataclasses.dataclass
class InMemory:
    """The counterpart of `Checkpoints` without a workdir. Keeps the outcome, and no progress."""

    seconds: float = 0.0
    outcome: dict[str, Any] = dataclasses.field(default_factory=dict)

    def result(self) -> dict[str, Any]:
        return jax.tree.map(np.array, self.outcome["final"])

    def add_seconds(self, seconds: float) -> None:
        self.seconds += seconds

    def save_outcome(self, result: dict[str, Any] | None, history: History) -> None:
        self.outcome["diverged" if result is None else "final"] = jax.tree.map(np.array, result)


@dataclasses.dataclass(frozen=True)
class FolderStore:
    """Keeps each run in the workdir's `checkpoints/STAGE/RUN`."""

    workdir: Path

    def of(self, stage: str, run: str) -> Checkpoints:
        return Checkpoints(self.workdir / "checkpoints" / stage / run)

    def survey(self, stage: str) -> dict[str, set[str]]:
        """The names of each run's checkpoints, from one listing, since a bucket is slow to ask."""
        found = collections.defaultdict(set)
        for path in storage.find(self.workdir / "checkpoints" / stage, "*/*"):
            found[path.parent.name].add(path.name)
        return found


class MemoryStore:
    """Like `FolderStore`, for a cohort that writes nothing."""

    def __init__(self) -> None:
        self._stages = collections.defaultdict[str, dict[str, InMemory]](dict)

    def of(self, stage: str, run: str) -> InMemory:
        return self._stages[stage].setdefault(run, InMemory())

    def survey(self, stage: str) -> dict[str, set[str]]:
        found = {run: set(kept.outcome) for run, kept in self._stages[stage].items()}
        return collections.defaultdict(set, found)


def _regrouped(leaves: list[np.ndarray], shapes: list[Any]) -> list[np.ndarray]:
    """The leaves joined or split into `shapes`: only a CPU packs the optimiser's state."""
    rest, regrouped = collections.deque(leaves), []
    for wanted in shapes:
        parts = [rest.popleft()]
        while sum(part.size for part in parts) < wanted.size:
            parts.append(rest.popleft())
        own, beyond = np.split(np.concatenate(parts, axis=None), [wanted.size])
        regrouped.append(own.reshape(wanted.shape).copy())
        if beyond.size:
            rest.appendleft(beyond)
    return regrouped


def _as_arrays(history: History) -> dict[str, np.ndarray]:
    return {name: np.array(values, np.float64) for name, values in history.items()}
