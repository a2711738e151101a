"""Moves arrays to and from devices in pieces, so that the host never holds a whole wave."""

import functools
import operator
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def tree_bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def filled(devices: Sequence[Any], rows: int, pieces: Iterable[Any]) -> list[Any]:
    """The pieces joined along their first axis, once on each device."""
    wholes: list[Any] = []
    first = 0
    for piece in pieces:
        length = len(jax.tree.leaves(piece)[0])
        if length == rows:
            return [jax.device_put(piece, device) for device in devices]
        wholes = wholes or [_zeros(rows, piece, device) for device in devices]
        wholes = jax.block_until_ready([_inserted(whole, piece, first) for whole in wholes])
        first += length
    return wholes


def stacked(trees: Iterable[Any], room: float) -> Iterator[Any]:
    """The trees on a new first axis, in pieces of about `room` bytes."""
    waiting: list[Any] = []
    for tree in trees:
        waiting.append(tree)
        if len(waiting) * tree_bytes(tree) >= room:
            yield _stack(waiting)
            waiting = []
    if waiting:
        yield _stack(waiting)


def pulled(tree: Any, rows: Collection[int], room: float) -> Iterator[dict[int, Any]]:
    """These rows of a tree on one device, in pieces of about `room` bytes."""
    count = len(jax.tree.leaves(tree)[0])
    size = max(1, int(room * count / max(tree_bytes(tree), 1)))
    for first in range(0, count, size):
        if wanted := [row for row in rows if first <= row < first + size]:
            piece = jax.device_get(tree if size >= count else _part(tree, first, size))
            start = max(min(first, count - size), 0)  # a slice never reaches beyond the end
            yield {row: jax.tree.map(operator.itemgetter(row - start), piece) for row in wanted}


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _zeros(rows: int, like: Any, device: Any) -> Any:
    with jax.default_device(device):
        zeros = jax.tree.map(lambda one: jnp.zeros((rows, *one.shape[1:]), one.dtype), like)
    return jax.device_put(zeros, device)


@functools.partial(jax.jit, donate_argnums=0)
def _inserted(whole: Any, piece: Any, first: int) -> Any:
    insert = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
    return jax.tree.map(insert, whole, piece)


@functools.partial(jax.jit, static_argnums=2)
def _part(whole: Any, first: int, size: int) -> Any:
    return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, first, size), whole)
