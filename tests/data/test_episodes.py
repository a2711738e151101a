import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from emgjax.data import episodes

# Each window's values say what it is: group, class, trial and its own number.
WINDOWS = np.array(
    [
        (*key[:3], n)
        for n, key in enumerate(itertools.product(range(2), (0, 1, 3), range(3), range(6)))
    ]
)


def drawn(sampling, ways=2, shots=4, queries=7):
    shuffled = np.random.default_rng(0).permutation(WINDOWS)
    group, label, trial, _ = shuffled.T
    pool = episodes.Pool.of(
        jnp.array(shuffled), group * 4 + label, trial, jnp.ones(len(label), bool)
    )
    draw = jax.vmap(lambda key: episodes.draw(key, pool, 4, ways, shots, queries, sampling))
    return jax.device_get(jax.jit(draw)(jax.random.split(jax.random.key(0), 60)))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "sampling", [episodes.OVERLAPPING, episodes.OTHER_TRIALS, episodes.FIRST_BLOCK]
)
def test_an_episode_has_distinct_windows_of_one_session_with_consistent_labels(sampling):
    support, query = drawn(sampling)
    assert support.real.all() and query.real.all()
    shared_trials = 0
    for s, q, labels in zip(
        support.values, query.values, np.hstack([support.label, query.label]), strict=True
    ):
        both = np.vstack([s, q])
        assert len(set(both[:, 0])) == 1 and len(set(both[:, 3])) == len(both)
        assert len(set(zip(labels, both[:, 1], strict=True))) == len(set(both[:, 1])) == 2
        shared_trials += len(set(map(tuple, s[:, 1:3])) & set(map(tuple, q[:, 1:3])))
    assert bool(shared_trials) == (sampling == episodes.OVERLAPPING)
    assert set(support.values[..., 2].ravel()) == (
        {0} if sampling == episodes.FIRST_BLOCK else {0, 1, 2}
    )
    assert set(support.values[..., 1].ravel()) == {0, 1, 3}


def test_what_the_pool_lacks_is_masked():
    support, query = drawn(episodes.OTHER_TRIALS, ways=4, shots=8, queries=20)
    assert (support.real.sum(1) == 3 * 6).all() and (query.real.sum(1) == 3 * 12).all()
