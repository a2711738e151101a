"""What a method returns."""

from typing import NamedTuple

from ml_collections import ConfigDict

from emgjax.training.cohort import Fitted


class Arm(NamedTuple):
    """Classifiers to be tested under the name `variant`.

    A calibrated run is tested on its own session. Any other is tested on all its fold's sessions
    at 0 shots.
    """

    variant: str
    model: ConfigDict  # the section that `models.classifier` builds
    weights: Fitted
