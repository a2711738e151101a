"""The mean over a trailing span. The first outputs average the samples there are so far."""

import numpy as np

from emgjax.signal.filters import Recording


def moving_mean(x: Recording, samples: int) -> Recording:
    total = np.cumsum(x, axis=0, dtype=np.float64)
    total[samples:] = total[samples:] - total[:-samples]
    return total / np.minimum(np.arange(1, len(x) + 1), samples)[:, None]
