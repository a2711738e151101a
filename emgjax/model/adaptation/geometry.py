"""The channel permutations that undo a turn of a ring of electrodes, or a shift of a grid."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._base.errors import InputError
from emgjax.data.records.trial import Grid

_RING, _GRID = 1, 2
_MAX_SHIFT, _MAX_SHIFT_ACROSS_STRIP = 2, 1  # electrodes, either way
_SHORTEST_STRIP = 8


class Permutations(NamedTuple):
    """Candidate channel permutations. The first is the identity."""

    orders: np.ndarray  # [permutation, position in training]: today's electrode at that position
    moves: np.ndarray  # [permutation, 3]: (_RING, turn, mirrored) or (_GRID, rows, columns)

    def describe(self, number: int) -> str:
        kind, first, second = self.moves[number].tolist()
        if kind == _RING and (first or second):
            turned = [f"turned by {first} of its electrodes"] * bool(first)
            return f"the ring is {' and '.join(['mirrored'] * second + turned)}"
        if kind == _GRID and (first or second):
            return f"the grid is shifted by {first} rows and {second} columns"
        return "the electrodes lie as in training"

    def nearest(self, order: np.ndarray) -> int:
        """The index of the permutation that agrees with `order` in the most positions."""
        return int((self.orders == order).sum(1).argmax())


def permutations(electrodes: int, rings: Grid = (), grids: Sequence[Grid] = ()) -> Permutations:
    """Every permutation that turns all `rings` together or, without rings, shifts all `grids`."""
    found = {tuple(range(electrodes)): (0, 0, 0)}
    for move in _turns(rings) if rings else _shifts(grids):
        order = np.arange(electrodes)
        for ring in rings:
            turn = round(move[1] * len(ring) / min(map(len, rings)))
            order[list(ring)] = np.roll(ring[::-1] if move[2] else ring, -turn)
        for grid in () if rings else map(np.array, grids):
            order[grid] = _shifted(_shifted(grid, move[1]).T, move[2]).T
        found.setdefault(tuple(order.tolist()), move)
    return Permutations(np.array(list(found), np.int32), np.array(list(found.values()), np.int32))


def parse(text: str, electrodes: int) -> Permutations:
    """Parses a geometry: `ring`, `ring:1-8/9-16`, `grid:16x4` or `none`."""
    kind, _, sizes = text.replace(" ", "").lower().partition(":")
    if kind == "none" and not sizes:
        return permutations(electrodes)
    if kind == "grid" and (shape := re.fullmatch(r"([0-9]{1,4})x([0-9]{1,4})", sizes)):
        rows, columns = map(int, shape.groups())
        if electrodes % (rows * columns or electrodes + 1):
            raise InputError(
                f"--geometry={text} does not fit the model's {electrodes} electrodes. They must "
                "fill one or more such grids, row by row."
            )
        grids: Any = np.arange(electrodes).reshape(-1, rows, columns).tolist()
        return permutations(electrodes, (), grids)
    if kind != "ring" or not re.fullmatch(r"([0-9]{1,4}([-,/][0-9]{1,4})*)?", sizes):
        raise InputError(
            f"--geometry={text} is unknown. Write ring, ring:1-8/9-16 for two rings, grid:16x4 "
            "for rows by columns, or none."
        )
    rings = tuple(map(_parse_ring, (sizes or f"1-{electrodes}").split("/")))
    members = [number for ring in rings for number in ring]
    if len(set(members) & set(range(electrodes))) < len(members) or min(map(len, rings)) < 3:
        raise InputError(
            f"--geometry={text} does not fit. A ring has three or more of the model's electrodes, "
            f"which are 1 to {electrodes}, and none comes twice."
        )
    return permutations(electrodes, rings)


def align(patterns: np.ndarray, candidates: Permutations) -> np.ndarray:
    """For each session, the permutation that brings its class patterns nearest to the mean of all.

    `patterns` are log powers, as [session, class, electrode], with NaN for a class that is absent.
    It alternates between the permutations and that mean, from several starts. Of the results
    within 2% of the best, it takes the one that leaves the most sessions unpermuted.
    """
    present = ~np.isnan(patterns[:, :, :1])
    patterns = np.nan_to_num(patterns)
    patterns = (patterns - patterns.sum(1, keepdims=True) / present.sum(1, keepdims=True)) * present
    patterns -= patterns.mean(2, keepdims=True)
    sessions, orders = np.arange(len(patterns)), candidates.orders
    permuted = patterns[:, :, orders].swapaxes(1, 2).reshape(len(sessions), len(orders), -1)

    def from_session(first: int) -> tuple[float, np.ndarray]:
        mean = permuted[first, 0]
        for _ in range(5):
            chosen = (permuted @ mean).argmax(1)
            mean = permuted[sessions, chosen].mean(0)
        return float(mean @ mean), chosen

    tries = [from_session(first) for first in sessions[:: max(len(sessions) // 32, 1)]]
    best = max(score for score, _ in tries)
    good = (chosen for score, chosen in tries if score >= 0.98 * best)
    return max(good, key=lambda chosen: np.sum(chosen == 0))


def _parse_ring(text: str) -> tuple[int, ...]:
    members: list[int] = []
    for part in text.split(","):
        first, last = (int(part.split("-")[end]) - 1 for end in (0, -1))
        members += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(members)


def _offsets(count: int) -> list[int]:
    """`count` offsets around 0, the smallest first."""
    return sorted(range(-((count - 1) // 2), count // 2 + 1), key=abs)


def _turns(rings: Grid) -> list[tuple[int, int, int]]:
    turns = _offsets(min(map(len, rings)))
    return [(_RING, turn, mirrored) for mirrored in (0, 1) for turn in turns]


def _is_a_strip(length: int, width: int) -> bool:
    """Whether a grid is so long that it is taken to go round the arm."""
    return length >= max(2 * width, _SHORTEST_STRIP)


def _shifts(grids: Sequence[Grid]) -> list[tuple[int, int, int]]:
    def along(length: int, width: int) -> list[int]:
        most = _MAX_SHIFT_ACROSS_STRIP if _is_a_strip(width, length) else _MAX_SHIFT
        return _offsets(length if _is_a_strip(length, width) else 2 * min(most, length - 1) + 1)

    if not grids:
        return []
    shape = np.shape(grids[0])
    return [(_GRID, *move) for move in itertools.product(along(*shape), along(*shape[::-1]))]


def _shifted(grid: np.ndarray, rows: int) -> np.ndarray:
    """Shifts a grid by `rows`. A strip wraps around, and any other grid repeats its edge."""
    mode = "wrap" if _is_a_strip(*grid.shape) else "clip"
    return np.take(grid, np.arange(len(grid)) + rows, axis=0, mode=mode)  # type: ignore[call-overload]
