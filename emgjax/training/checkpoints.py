"""Orbax checkpoints, one set per run and stage, so that any cohort or topology can resume them."""

import contextlib
import dataclasses
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax import console
from emgjax.errors import InputError
from emgjax.training.storage import load, save

History = dict[str, list[float]]  # each metric after each epoch, and the "step" then


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """While a run trains, its folder holds its two newest `step-N`. Afterwards, only an outcome."""

    folder: Path

    @property
    def final(self) -> Path:
        return self.folder / "final"

    @property
    def diverged(self) -> bool:
        return (self.folder / "diverged").exists()

    @property
    def finished(self) -> bool:
        return self.final.exists() or self.diverged

    @property
    def seconds(self) -> float:
        """The time spent on steps and the work around them, without compiling or saving."""
        path = self.folder / "seconds"
        return float(path.read_text(encoding="utf-8") or 0) if path.exists() else 0.0

    def add_seconds(self, seconds: float) -> None:
        total = self.seconds + seconds
        with contextlib.suppress(OSError):  # on a full disk, the save that follows says so
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / "seconds").write_text(f"{total:.3f}", encoding="utf-8")

    def save_progress(self, carry: Any, step: int, history: History) -> None:
        leaves = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(carry))}
        save(self.folder / f"step-{step}", {"carry": leaves, "history": _as_arrays(history)})
        for old in self._in_progress()[2:]:
            shutil.rmtree(old)

    def load_progress(self, like: Any) -> tuple[Any, History] | None:
        for path in self._in_progress():
            try:
                stored = load(path)
            except InputError:
                console.say(f"{path} is damaged, so training goes back to before it.")
                shutil.rmtree(path, ignore_errors=True)
                continue
            leaves = [stored["carry"][str(number)] for number in range(len(stored["carry"]))]
            history = {name: values.tolist() for name, values in stored["history"].items()}
            return jax.tree.unflatten(jax.tree.structure(like), leaves), history
        return None

    def save_outcome(self, result: dict[str, Any] | None, history: History) -> None:
        """A result of None says that the run diverged."""
        path = self.folder / "diverged" if result is None else self.final
        save(path, {"result": result or {}, "history": _as_arrays(history), "format": 1})
        for old in self.folder.glob("step-*"):
            shutil.rmtree(old)

    def _in_progress(self) -> list[Path]:
        """Newest first, without the temporary folder of an interrupted save."""
        whole = [path for path in self.folder.glob("step-*") if path.name[5:].isdigit()]
        return sorted(whole, key=lambda path: -int(path.name[5:]))


def _as_arrays(history: History) -> dict[str, np.ndarray]:
    return {name: np.array(values, np.float64) for name, values in history.items()}
