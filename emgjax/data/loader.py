"""Turns lists of trials into `Examples`. Sizes come from the index, before any signal is read."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emgjax.data.dataset import REST, Dataset
from emgjax.data.examples import Examples, Layout
from emgjax.data.protocols import Fold
from emgjax.data.trial import Setup, TrialInfo
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.scaling import Scaler, fit_scaler
from emgjax.signal.windows import to_samples, window_starts

_CACHED_VALUES = 1 << 25


class Size(NamedTuple):
    samples: int
    examples: int
    width: int


@dataclasses.dataclass
class Loader:
    dataset: Dataset
    preprocessing: Preprocessing
    gestures: Sequence[int]  # the gesture that each class stands for
    window_ms: float  # 0 for whole trials
    with_imu: bool = False  # appends the real IMU to the examples, unscaled
    _scalers: dict[str, Scaler] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def setup(self) -> Setup:
        setup = self.dataset.setup.of_electrodes(self.preprocessing.electrodes)
        return dataclasses.replace(setup, gestures={REST: "rest", **setup.gestures})

    def use(self, layout: Layout, scalers: dict[str, Scaler]) -> None:
        """Takes a trained model's, for new recordings that it is to be calibrated on."""
        self.layout, self._scalers = layout, scalers

    @functools.cached_property
    def layout(self) -> Layout:
        setup = self.setup
        rate_hz = self.preprocessing.output_rate_hz(setup.rate_hz)
        samples = to_samples(self.window_ms, rate_hz) if self.window_ms else 0
        views, classes = self.preprocessing.views, len(self.gestures)
        offsets = range(0, views * setup.channels, setup.channels)
        rings = tuple(tuple(n + offset for n in ring) for offset in offsets for ring in setup.rings)
        channels = views * setup.channels
        return Layout(samples, channels, classes, rate_hz, rings, views, setup.imu_channels)

    def movement(self, trial: TrialInfo) -> np.ndarray:
        """The preprocessed signal from the onset on, before scaling."""
        return self._cached_movement(trial)

    @functools.cached_property
    def _cached_movement(self) -> Callable[[TrialInfo], np.ndarray]:
        """Every run and stage asks for the same trials again."""
        longest = max(map(self.length, self.dataset.trials))
        room = _CACHED_VALUES // (longest * self.layout.channels)

        @functools.lru_cache(maxsize=room)
        def movement(trial: TrialInfo) -> np.ndarray:
            signal = self.preprocessing.apply(self.dataset.emg(trial), self.dataset.setup.rate_hz)
            return signal[len(signal) - self.length(trial) :].copy()

        return movement

    def length(self, trial: TrialInfo) -> int:
        rate_hz = self.dataset.setup.rate_hz
        end = self.preprocessing.output_length(trial.samples, rate_hz)
        return max(end - self.preprocessing.output_length(trial.onset, rate_hz), 1)

    def starts(self, trial: TrialInfo, step_ms: float) -> np.ndarray:
        """Where the trial's examples start, in samples from its onset."""
        layout, length = self.layout, self.length(trial)
        return window_starts(length, layout.samples or length, to_samples(step_ms, layout.rate_hz))

    def scaler(self, fold: Fold) -> Scaler:
        if fold.name not in self._scalers:
            movements = (self.movement(trial) for trial in fold.train)
            self._scalers[fold.name] = fit_scaler(movements, self.preprocessing.scaling)
        return self._scalers[fold.name]

    def count(self, trials: Iterable[TrialInfo], step_ms: float) -> int:
        return sum(len(self.starts(trial, step_ms)) for trial in trials)

    def size(self, groups: Iterable[Sequence[TrialInfo]], step_ms: float) -> Size:
        """The one size that holds any of the groups, so that all share a compiled program."""
        samples = examples = longest = 1
        for trials in set(map(tuple, groups)):
            lengths = [self.length(trial) for trial in trials]
            samples, longest = max(samples, sum(lengths)), max([longest, *lengths])
            examples = max(examples, self.count(trials, step_ms))
        width = self.layout.samples or longest
        return Size(samples + width, examples, width)

    def load(
        self, trials: Iterable[tuple[TrialInfo, Scaler]], step_ms: float, size: Size
    ) -> Examples:
        """A gesture that is no class gets the label -1."""
        layout = self.layout
        signal = np.zeros(
            (size.samples, layout.channels + self.with_imu * layout.imu_channels), np.float32
        )
        start, label, of_trial, of_session = np.zeros((4, size.examples), np.int32)
        length = np.full(size.examples, size.width, np.int32)
        classes = {gesture: number for number, gesture in enumerate(self.gestures)}
        offset = count = 0
        sessions: dict[tuple[int, int], int] = {}
        for number, (trial, scaler) in enumerate(trials):
            movement, starts = self.movement(trial), self.starts(trial, step_ms)
            own = signal[offset : offset + len(movement)]
            own[:, : layout.channels] = scaler.apply(movement)
            if self.with_imu:
                imu = self.preprocessing.apply_to_imu(self.dataset.imu(trial), self.setup.rate_hz)
                own[:, layout.channels :] = imu[-len(own) :]
            rows = slice(count, count + len(starts))
            start[rows] = offset + starts
            length[rows] = layout.samples or len(movement)
            label[rows] = classes.get(trial.gesture, -1)
            of_trial[rows] = number
            of_session[rows] = sessions.setdefault((trial.subject, trial.session), len(sessions))
            offset, count = offset + len(movement), rows.stop
        sizes = np.int32(count), size.width, layout.classes
        return Examples(signal, start, length, label, *sizes, of_trial, of_session)
