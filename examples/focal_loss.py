"""A new loss as a plug-in. This trains it for every subject, beside plain cross-entropy:

emgjax train --plugin=examples/focal_loss.py --config=focal:simulated:cpu --workdir=runs/focal
"""

import jax
import jax.numpy as jnp

from emgjax import plugins


def focal_loss(logits: jax.Array, target: jax.Array, *, gamma: float = 2.0) -> jax.Array:
    """Focal loss, which weighs easy windows down (Lin et al., 2017)."""
    log_p = jax.nn.log_softmax(logits)
    doubt = jnp.maximum(1 - jnp.exp(log_p), 1e-6)  # keeps the gradient finite for any gamma
    return -jnp.sum(target * doubt**gamma * log_p, axis=1)


plugins.add_method("focal", plugins.method_with_loss(focal_loss))
