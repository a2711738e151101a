import numpy as np
import pytest

from emgjax import InputError
from emgjax.signal import features
from helpers import random_batch

DEFINITIONS = {
    "mav": lambda x: np.abs(x).mean(0),
    "rms": lambda x: np.sqrt((x**2).mean(0)),
    "wl": lambda x: np.abs(x[1:] - x[:-1]).sum(0),
    "zc": lambda x: (x[1:] * x[:-1] < 0).sum(0),
    "ssc": lambda x: ((x[1:-1] - x[:-2]) * (x[1:-1] - x[2:]) >= 0).sum(0),
}


@pytest.mark.parametrize("name", features.FEATURES)
def test_features_follow_their_definitions_and_ignore_padding(name):
    lengths = (20, 7, 3)
    batch = random_batch(lengths, 20, 4)
    x = (2 * batch.x).round()  # whole numbers, so that zeros and plateaus occur
    expected = [DEFINITIONS[name](np.array(x[i, :n])) for i, n in enumerate(lengths)]
    np.testing.assert_allclose(features.extract([name], x, batch.mask), expected, rtol=1e-5)


def test_groups_expand_and_unknown_names_are_refused():
    assert features.expand(["hudgins", "mav", "rms"]) == ("mav", "zc", "ssc", "wl", "rms")
    with pytest.raises(InputError, match="Did you mean 'hudgins'"):
        features.expand(["hudgin"])
