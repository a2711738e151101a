"""A task's folds as arrays, for someone else's model."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._base import console
from emgjax._base.files import PathLike
from emgjax.configs import DEFAULT_METHOD, checks, overrides, sections
from emgjax.data.loader import Loader
from emgjax.data.protocols import Fold, Target
from emgjax.data.records.trial import TrialInfo
from emgjax.experiment.automatic import settled_for
from emgjax.experiment.plan import make_plan
from emgjax.experiment.train import prepared


class LabelledWindows(NamedTuple):
    """What `Classifier.fit` takes, in its order.

    Attributes:
        X: `[window, channel, time]` in float32. For a task of whole trials, a list of
            `[channel, time]`.
        y: Each window's gesture, by the data set's number. For regression, `[window, target]`.
        groups: Each window's trial, such as `s1-d2-g3-r4`.
    """

    X: Any
    y: np.ndarray
    groups: np.ndarray


@dataclasses.dataclass(frozen=True)
class TargetArrays:
    """A session that a fold is tested on, with one number of calibration trials.

    Attributes:
        subject: Whose it is.
        session: Its number.
        shots: Calibration trials for each gesture.
        condition: Its value of the condition, where the protocol splits by one.
    """

    subject: int
    session: int
    shots: int
    condition: str
    _target: Target = dataclasses.field(repr=False)
    _cut: Callable[..., LabelledWindows] = dataclasses.field(repr=False)

    @property
    def calibration(self) -> LabelledWindows:
        """The `LabelledWindows` to calibrate on. There are none at 0 shots."""
        return self._cut(self._target.calibration, "train")

    @property
    def test(self) -> LabelledWindows:
        """The `LabelledWindows` that `emgjax train` scores."""
        return self._cut(self._target.test, "test")


@dataclasses.dataclass(frozen=True)
class FoldArrays:
    """One model's share of a task. Windows are cut anew each time that they are asked for.

    Attributes:
        name: As in `split.json`.
        rate_hz: Of the windows.
        gestures: The classes' names, by number.
        targets: A `TargetArrays` for each tested session and number of shots.
    """

    name: str
    rate_hz: float
    gestures: dict[int, str]
    targets: list[TargetArrays]
    _fold: Fold = dataclasses.field(repr=False)
    _cut: Callable[..., LabelledWindows] = dataclasses.field(repr=False)

    @property
    def train(self) -> LabelledWindows:
        """The `LabelledWindows` to train on."""
        return self._cut(self._fold.train, "train")

    @property
    def validation(self) -> LabelledWindows:
        """The `LabelledWindows` that `protocol.hold_out` takes out of training, or none."""
        return self._cut(self._fold.validation, "validation")


def load_folds(
    task: str,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[FoldArrays]:
    """A task's splits as arrays, so that any model can be scored on the windows that emgjax is.

    They have been through the task's filters, and are not scaled unless `preprocess.scaling` is
    set.

    Args:
        task: A name that `emgjax list` shows.
        source: The raw files, if they are not prepared yet.
        data_dir: Where prepared data sets are kept.
        settings: Values by dotted name, under `subjects`, `task`, `protocol`, `preprocess` and
            `regression`.

    Returns:
        A `FoldArrays` for each fold.

    Example:
        >>> (fold,) = emgjax.load_folds("simulated", settings={"subjects": 1})
        >>> X, y, groups = fold.train
        >>> X.shape[1:], [target.shots for target in fold.targets]
        ((8, 40), [0, 1, 2])
    """
    config = sections.base(DEFAULT_METHOD, task, "cpu")
    overrides.apply(config, {"preprocess.scaling": "none", **(settings or {})})
    checks.check(config)
    dataset = prepared(config, source, data_dir)
    config = settled_for(dataset, config)
    plan = make_plan(config, dataset)
    for note in plan.notes[len(dataset.notes) :]:
        console.say(f"Note: {note}")
    loader = plan.loader
    names = {gesture: loader.setup.gestures[gesture] for gesture in loader.gestures}

    def arrays(fold: Fold) -> FoldArrays:
        def cut(trials: Sequence[TrialInfo], role: str) -> LabelledWindows:
            step_ms = config.task.train_step_ms if role == "train" else config.task.step_ms
            return _cut(loader, fold, trials, step_ms, role == "test" and not config.protocol.tune)

        targets = [
            TargetArrays(t.subject, t.session, t.shots, t.condition, t, cut) for t in fold.targets
        ]
        return FoldArrays(fold.name, loader.layout.rate_hz, dict(names), targets, fold, cut)

    return list(map(arrays, plan.chosen))


def _cut(
    loader: Loader, fold: Fold, trials: Sequence[TrialInfo], step_ms: float, testing: bool
) -> LabelledWindows:
    layout, movements, scaler = (
        loader.layout,
        loader.movements(trials, testing),
        loader.scaler(fold),
    )
    loader.preprocess(movements)
    starts = [loader.starts(trial, step_ms) for trial in trials]
    pieces = [
        signal[:, first : first + (layout.samples or signal.shape[1])]
        for movement, own in zip(movements, starts, strict=True)
        for signal in [scaler.apply(loader.emg(movement)).T]
        for first in own
    ]
    counts, shape = list(map(len, starts)), (-1, layout.channels, layout.samples)
    y = np.repeat(np.array([trial.gesture for trial in trials], int), counts)
    if loader.targets:
        y = np.concatenate(
            [np.zeros((0, layout.classes), "f4"), *(loader.values(t, step_ms) for t in trials)]
        )
    return LabelledWindows(
        np.array(pieces, np.float32).reshape(shape) if layout.samples else pieces,
        y,
        np.repeat(np.array([trial.id for trial in trials], str), counts),
    )
