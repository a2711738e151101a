"""The ways in which a ring or a grid of electrodes may lie differently than in training."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._base.errors import InputError
from emgjax.data.records.trial import Grid

_RING, _GRID = 1, 2
_SHIFT, _ACROSS_A_STRIP = 2, 1  # electrodes, either way
_SHORTEST_STRIP = 8


class Placements(NamedTuple):
    """The first is that of the training."""

    orders: np.ndarray  # [placement, electrode]: which of today's electrodes lies there
    moves: np.ndarray  # [placement, 3]: the kind, and by how much

    def describe(self, number: int) -> str:
        kind, first, second = self.moves[number].tolist()
        if kind == _RING and (first or second):
            turned = [f"turned by {first} of its electrodes"] * bool(first)
            return f"the ring is {' and '.join(['mirrored'] * second + turned)}"
        if kind == _GRID and (first or second):
            return f"the grid is shifted by {first} rows and {second} columns"
        return "the electrodes lie as in training"

    def nearest(self, order: np.ndarray) -> int:
        return int((self.orders == order).sum(1).argmax())


def placements(electrodes: int, rings: Grid = (), grids: Sequence[Grid] = ()) -> Placements:
    """All rings turn together, and all grids shift together."""
    found = {tuple(range(electrodes)): (0, 0, 0)}
    for move in _turns(rings) if rings else _shifts(grids):
        order = np.arange(electrodes)
        for ring in rings:
            turn = round(move[1] * len(ring) / min(map(len, rings)))
            order[list(ring)] = np.roll(ring[::-1] if move[2] else ring, -turn)
        for grid in () if rings else map(np.array, grids):
            order[grid] = _shifted(_shifted(grid, move[1]).T, move[2]).T
        found.setdefault(tuple(order.tolist()), move)
    return Placements(np.array(list(found), np.int32), np.array(list(found.values()), np.int32))


def declared(text: str, electrodes: int) -> Placements:
    """From `ring`, `ring:1-8/9-16`, `grid:16x4` or `none`."""
    kind, _, sizes = text.replace(" ", "").lower().partition(":")
    if kind == "none" and not sizes:
        return placements(electrodes)
    if kind == "grid" and (shape := re.fullmatch(r"([0-9]{1,4})x([0-9]{1,4})", sizes)):
        rows, columns = map(int, shape.groups())
        if electrodes % (rows * columns or electrodes + 1):
            raise InputError(
                f"--geometry={text} does not fit the model's {electrodes} electrodes. They must "
                "fill one or more such grids, row by row."
            )
        grids: Any = np.arange(electrodes).reshape(-1, rows, columns).tolist()
        return placements(electrodes, (), grids)
    if kind != "ring" or not re.fullmatch(r"([0-9]{1,4}([-,/][0-9]{1,4})*)?", sizes):
        raise InputError(
            f"--geometry={text} is unknown. Write ring, ring:1-8/9-16 for two rings, grid:16x4 "
            "for rows by columns, or none."
        )
    rings = tuple(map(_members, (sizes or f"1-{electrodes}").split("/")))
    members = [number for ring in rings for number in ring]
    if len(set(members) & set(range(electrodes))) < len(members) or min(map(len, rings)) < 3:
        raise InputError(
            f"--geometry={text} does not fit. A ring has three or more of the model's electrodes, "
            f"which are 1 to {electrodes}, and none comes twice."
        )
    return placements(electrodes, rings)


def aligned(patterns: np.ndarray, ways: Placements) -> np.ndarray:
    """The placement of each session that makes their gestures most alike.

    `patterns` are log powers, as [session, class, electrode], with NaN for a class that is absent.
    As many sessions as possible stay as they are.
    """
    present = ~np.isnan(patterns[:, :, :1])
    patterns = np.nan_to_num(patterns)
    patterns = (patterns - patterns.sum(1, keepdims=True) / present.sum(1, keepdims=True)) * present
    patterns -= patterns.mean(2, keepdims=True)
    sessions = np.arange(len(patterns))
    each = patterns[:, :, ways.orders].swapaxes(1, 2).reshape(len(sessions), len(ways.orders), -1)

    def from_session(first: int) -> tuple[float, np.ndarray]:
        mean = each[first, 0]
        for _ in range(5):
            chosen = (each @ mean).argmax(1)
            mean = each[sessions, chosen].mean(0)
        return float(mean @ mean), chosen

    tries = [from_session(first) for first in sessions[:: max(len(sessions) // 32, 1)]]
    best = max(likeness for likeness, _ in tries)
    good = (chosen for likeness, chosen in tries if likeness >= 0.98 * best)
    return max(good, key=lambda chosen: np.sum(chosen == 0))


def _members(text: str) -> tuple[int, ...]:
    members: list[int] = []
    for part in text.split(","):
        first, last = (int(part.split("-")[end]) - 1 for end in (0, -1))
        members += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(members)


def _around(count: int) -> list[int]:
    return sorted(range(-((count - 1) // 2), count // 2 + 1), key=abs)


def _turns(rings: Grid) -> list[tuple[int, int, int]]:
    turns = _around(min(map(len, rings)))
    return [(_RING, turn, mirrored) for mirrored in (0, 1) for turn in turns]


def _is_a_strip(length: int, width: int) -> bool:
    """A grid so long is taken to go round the arm."""
    return length >= max(2 * width, _SHORTEST_STRIP)


def _shifts(grids: Sequence[Grid]) -> list[tuple[int, int, int]]:
    def along(length: int, width: int) -> list[int]:
        most = _ACROSS_A_STRIP if _is_a_strip(width, length) else _SHIFT
        return _around(length if _is_a_strip(length, width) else 2 * min(most, length - 1) + 1)

    if not grids:
        return []
    shape = np.shape(grids[0])
    return [(_GRID, *move) for move in itertools.product(along(*shape), along(*shape[::-1]))]


def _shifted(grid: np.ndarray, rows: int) -> np.ndarray:
    """The nearest row stands in for one that has left the grid."""
    mode = "wrap" if _is_a_strip(*grid.shape) else "clip"
    return np.take(grid, np.arange(len(grid)) + rows, axis=0, mode=mode)  # type: ignore[call-overload]
