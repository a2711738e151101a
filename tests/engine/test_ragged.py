import jax
import jax.numpy as jnp
import numpy as np

from emgjax.engine.ragged import sum_by_length
from helpers import assert_same, random_batch


def test_cropped_groups_sum_to_the_whole_batch():
    lengths = np.random.default_rng(0).integers(1, 101, 32)
    lengths[:2] = 100, 45  # on the edges of crops
    batch, extras = random_batch(lengths, 100, 2), jnp.arange(32.0)

    def total(part, extras):
        return {"sum": extras @ (part.x**2).sum(1), "samples": part.mask.sum()}

    ragged = jax.jit(lambda batch: sum_by_length(total, batch, extras))(batch)
    assert_same(ragged, total(batch, extras), atol=1e-5)
    computed = sum_by_length(lambda part, _: jnp.array(part.mask.size), batch, extras)
    assert lengths.sum() <= computed < 0.75 * batch.mask.size
