"""N-way K-shot episodes, drawn on the device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from emgjax._base.hashing import mix, shuffled, uniform

# Where an episode's support windows come from, and its query windows.
OVERLAPPING = "overlapping"  # both from all of a class's windows, as in the EMG-Adapt paper
OTHER_TRIALS = "other_trials"  # from one random block, and from the class's other blocks
FIRST_BLOCK = "first_block"  # from the class's first block, and from its others


class Pool(NamedTuple):
    """The examples that episodes are drawn from, sorted by group, class and block.

    An episode stays within one group, which is a subject's session. A block is usually a trial.
    """

    values: Array
    place: Array  # group * classes + class
    block: Array  # the position of the first example of the same block
    size: Array  # without the padding

    @classmethod
    def of(cls, values: Array, place: Array, block: Array, real: Array) -> "Pool":
        place = jnp.where(real, place, jnp.iinfo(jnp.int32).max)
        order = jnp.lexsort((block, place))
        place, block = place[order], block[order]
        begins = (jnp.diff(place, prepend=-1) != 0) | (jnp.diff(block, prepend=-1) != 0)
        firsts = jax.lax.cummax(jnp.where(begins, jnp.arange(len(place)), 0))
        return cls(values[order], place, firsts, real.sum())


class Labelled(NamedTuple):
    values: Array
    label: Array
    real: Array  # false where a class had too few examples, or the pool too few classes


def draw(
    key: Array,
    pool: Pool,
    classes: int,
    ways: int,
    shots: int,
    queries: int,
    sampling: str,
    turn: Array | int = 0,
    taken: Array | None = None,
) -> tuple[Labelled, Labelled]:
    """Returns an episode's support and query sets, which share no window.

    Rows go shot by shot, with labels 0 to ways - 1, so more shots only append rows. Another `turn`
    gives other windows of the same gestures. With `taken`, only that many of the shots are real.
    """
    used = shots if taken is None else taken
    seeds = jax.random.bits(key, (4,))
    group = pool.place[_below(seeds[0], pool.size)] // classes
    edges = jnp.searchsorted(pool.place, group * classes + jnp.arange(classes + 1))
    usable = edges[1:] > edges[:-1]
    if sampling != OVERLAPPING:
        usable &= pool.block[edges[1:] - 1] > edges[:-1]
    chosen = jnp.argsort(uniform(mix(seeds[1], jnp.arange(classes))) - usable)[:ways]

    def of_class(label: Array) -> tuple[Array, ...]:
        first, size = edges[label], edges[label + 1] - edges[label]
        seed = mix(seeds[2], label + classes * turn)
        k, q = jnp.arange(shots), jnp.arange(queries)
        if sampling == OVERLAPPING:  # from the two ends of one permutation
            support, query = shuffled(seed, k, size), shuffled(seed, size - 1 - q % size, size)
            return first + support, k < jnp.minimum(size, used), first + query, q < size - used
        start = first
        if sampling == OTHER_TRIALS:
            start = pool.block[first + _below(mix(seeds[3], label), size)]
        length = jnp.searchsorted(pool.block, start, side="right") - start
        query = first + shuffled(seed + 1, q, size - length)
        query += length * (query >= start)
        return (
            start + shuffled(seed, k, length),
            k < jnp.minimum(length, used),
            query,
            q < size - length,
        )

    def labelled(rows: Array, real: Array) -> Labelled:
        real = (real & usable[chosen, None]).T.ravel()
        values = pool.values[jnp.where(real, rows.T.ravel(), 0)]
        return Labelled(values, jnp.tile(jnp.arange(len(chosen)), rows.shape[1]), real)

    drawn = jax.vmap(of_class)(chosen)
    return labelled(*drawn[:2]), labelled(*drawn[2:])


def _below(bits: Array, count: Array) -> Array:
    return (bits % jnp.maximum(count, 1).astype(jnp.uint32)).astype(jnp.int32)
