import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from emgjax._base.hashing import shuffled

stream = jax.jit(lambda seed, count: shuffled(seed, jnp.arange(3000), count))


@given(st.integers(0, 2**32 - 1), st.integers(1, 1000))
def test_every_pass_is_a_permutation(seed, count):
    passes = np.array(stream(np.uint32(seed), count))[: 3 * count].reshape(3, count)
    assert (np.sort(passes) == np.arange(count)).all()


def test_all_orders_are_equally_likely():
    _, counts = np.unique(stream(np.uint32(1), 4).reshape(-1, 4), axis=0, return_counts=True)
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 0.01
