"""Orbax checkpoints, one set per run and stage, so that any cohort or topology can resume them."""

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
    """While a run trains, its folder holds its two newest `step-N`. Afterwards, only an outcome."""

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
        """`like` has the shapes of one run's carry."""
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
        """A result of None says that the run diverged."""
        path = self.folder / "diverged" if result is None else self.final
        storage.save(path, {"result": result or {}, "history": _as_arrays(history), "format": 1})
        for old in self.folder.glob("step-*"):
            storage.remove(old)

    def _in_progress(self) -> list[Path]:
        """Newest first, without the temporary folder of an interrupted save."""
        whole = [path for path in storage.find(self.folder, "step-*") if path.name[5:].isdigit()]
        return sorted(whole, key=lambda path: -int(path.name[5:]))


def survey(stage: Path) -> dict[str, set[str]]:
    """The names of each run's checkpoints, from one listing, since a bucket is slow to ask."""
    found = collections.defaultdict(set)
    for path in storage.find(stage, "*/*"):
        found[path.parent.name].add(path.name)
    return found


def _regrouped(leaves: list[np.ndarray], shapes: list[Any]) -> list[np.ndarray]:
    """An optimiser's state is one vector or an array for each parameter, by the device."""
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
