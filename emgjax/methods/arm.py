"""What a method's training returns: an `Arm` for each variant in the results."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from ml_collections import ConfigDict

from emgjax.engine.cohort import Fitted
from emgjax.nn.cost import Cost


class Compared(NamedTuple):
    """Generated windows for the report, and the classifier in whose features they are judged."""

    windows: Fitted
    encoder_model: ConfigDict
    encoder: Fitted


class Synthesis(NamedTuple):
    """Makes an arm a generator for `emgjax sample`.

    Attributes:
        parts: Results of `Cohort.fit` by name, which the method's `Sampler` gets.
        recipe: A word for the method's `sampler`, if it has several ways to generate.

    Example:
        >>> def rms(batch):
        ...     return batch.x.std(1)
        >>> def spread(settings, layout):
        ...     return plugins.Stage(lambda inputs, key: {"rms": inputs.train.map(rms).mean()})
        >>> def train(cohort, config):
        ...     weights = cohort.fit("classifier", plugins.classification, config.classifier)
        ...     made = plugins.Synthesis({"spread": cohort.fit("spread", spread, config)})
        ...     return [plugins.Arm(config.method, config.classifier.model, weights, made)]
        >>> plugins.add_method("my_noise", plugins.Method(train))
        >>> [stage["stage"] for stage in emgjax.dry_run("my_noise:simulated:smoke")]
        ['classifier', 'spread']
    """

    parts: Mapping[str, Fitted]
    recipe: str = ""
    compared: Compared | None = None


class Arm(NamedTuple):
    """Classifiers to be tested under one name.

    Those from `Cohort.calibration` are tested on their own session. Any other is tested on all its
    fold's sessions at 0 shots.

    Attributes:
        variant: The name in `results.csv`.
        model: A config's `model` section, which says what network they are.
        weights: From `Cohort.fit`, of a stage whose result has that network's `params` and `stats`.
        synthesis: A `Synthesis`, if the arm can also generate windows.
        parts: Further results of `Cohort.fit` by name, which the method's `calibrate` gets.

    Example:
        >>> def train(cohort, config):
        ...     first = cohort.fit("first", plugins.classification, config.classifier)
        ...     tuned = cohort.calibration().fit(
        ...         "tuned", plugins.classification, config.classifier, start=first
        ...     )
        ...     return [plugins.Arm("mine", config.classifier.model, w) for w in (first, tuned)]
        >>> plugins.add_method("mine", plugins.Method(train))
        >>> model = emgjax.Classifier("mine", rate_hz=200, budget="smoke")
        >>> model.fit(np.ones((4, 2, 8)), [0, 1, 0, 1]).predict_proba(np.ones((3, 2, 8))).shape
        (3, 2)
    """

    variant: str
    model: ConfigDict
    weights: Fitted
    synthesis: Synthesis | None = None
    parts: Mapping[str, Fitted] = MappingProxyType({})
    training_cost: Cost | None = None  # where training takes networks that inference does not
    takes_imu: bool = False  # the real one, after the EMG's channels
    adaptation: str | None = None  # makes the weights a start, tested in episodes by this rule
    unlabelled: bool = False  # its calibration trials came without their labels
