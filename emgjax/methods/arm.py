"""What a method returns."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from ml_collections import ConfigDict

from emgjax.models.cost import Cost
from emgjax.training.cohort import Fitted


class Synthesis(NamedTuple):
    """Where an arm's synthetic windows came from, for the report and for `emgjax sample`."""

    recipe: str
    windows: Fitted
    encoder_model: ConfigDict  # the classifier in whose features quality is measured
    encoder: Fitted
    parts: dict[str, Fitted]  # what the method's sampler needs


class Arm(NamedTuple):
    """Classifiers to be tested under the name `variant`.

    A calibrated run is tested on its own session. Any other is tested on all its fold's sessions
    at 0 shots.
    """

    variant: str
    model: ConfigDict  # the section that `models.classifier` builds
    weights: Fitted
    synthesis: Synthesis | None = None
    training_cost: Cost | None = None  # where training takes networks that inference does not
    parts: Mapping[str, Fitted] = MappingProxyType({})  # what calibration needs beside the weights
    takes_imu: bool = False  # the real one, after the EMG's channels
    adaptation: str | None = None  # makes the weights a start, tested in episodes by this rule
