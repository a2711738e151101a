"""Turns lists of trials into `Examples`. Sizes come from the index, before any signal is read."""

import dataclasses
import functools
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emgjax.data.dataset import REST, Dataset
from emgjax.data.examples import Examples, Layout
from emgjax.data.protocols import Fold
from emgjax.data.trial import Setup, TrialInfo
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.resampling import ratio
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
    with_imu: bool = False  # appends the real IMU to the examples
    with_neighbours: bool = False  # filters a trial together with what was recorded around it
    _scalers: dict[str, Scaler] = dataclasses.field(default_factory=dict)
    _imu_scalers: dict[tuple[TrialInfo, ...], Scaler] = dataclasses.field(default_factory=dict)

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

    def movement(self, trial: TrialInfo, readable: Container[int] = ()) -> np.ndarray:
        """The preprocessed signal from the onset on, before scaling.

        `readable` are the records that may serve as its neighbours.
        """
        if not self.with_neighbours:
            return self._cached_movement(trial, None, None)
        return self._cached_movement(trial, *self._neighbours(trial.record, readable))

    def _neighbours(self, record: int, readable: Container[int]) -> list[int | None]:
        """The records before and after. The trial's own stands in for one across the split."""
        joined = {
            record - 1: self.dataset.follows(record),
            record + 1: self.dataset.follows(record + 1) and self.preprocessing.looks_ahead,
        }
        return [(n if n in readable else record) if ok else None for n, ok in joined.items()]

    @functools.cached_property
    def _cached_movement(self) -> Callable[[TrialInfo, int | None, int | None], np.ndarray]:
        """Every run and stage asks for the same trials again."""
        dataset, chain, rate_hz = self.dataset, self.preprocessing, self.dataset.setup.rate_hz
        room = _CACHED_VALUES // (max(map(self.length, dataset.trials)) * self.layout.channels)
        period = ratio(rate_hz, self.layout.rate_hz).denominator

        def whole(record: int | None) -> np.ndarray:
            if record is None:
                return np.zeros((0, dataset.setup.channels), np.float32)
            return dataset.emg(dataset.by_record[record])

        @functools.lru_cache(maxsize=room)
        def movement(trial: TrialInfo, before: int | None, after: int | None) -> np.ndarray:
            lead = whole(before)
            lead = lead[len(lead) % period :]  # so that resampling keeps the trial's own grid
            own = whole(trial.record) if self.with_neighbours else dataset.emg(trial)
            signal = chain.apply(np.concatenate([lead, own, whole(after)]), rate_hz)
            end = chain.output_length(len(lead) + trial.samples, rate_hz)
            return signal[end - self.length(trial) : end].copy()

        return movement

    def _imu(self, trial: TrialInfo) -> np.ndarray:
        imu = self.preprocessing.apply_to_imu(self.dataset.imu(trial), self.setup.rate_hz)
        return imu[-self.length(trial) :]

    def length(self, trial: TrialInfo) -> int:
        rate_hz = self.dataset.setup.rate_hz
        end = self.preprocessing.output_length(trial.samples, rate_hz)
        return max(end - self.preprocessing.output_length(trial.onset, rate_hz), 1)

    def starts(self, trial: TrialInfo, step_ms: float) -> np.ndarray:
        """Where the trial's examples start, in samples from its onset."""
        layout, length = self.layout, self.length(trial)
        return window_starts(length, layout.samples or length, to_samples(step_ms, layout.rate_hz))

    def scaler(self, fold: Fold, subject: int | None = None) -> Scaler:
        """Fitted on the fold's training trials. For the IMU, on the subject's if it has any."""
        if fold.name not in self._scalers:
            records = {trial.record for trial in fold.train}
            movements = (self.movement(trial, records) for trial in fold.train)
            scaler = fit_scaler(movements, self.preprocessing.scaling)
            self._scalers[fold.name] = self._with_imu_of(scaler, fold.train)
        if not self.with_imu:
            return self._scalers[fold.name]
        own = tuple(trial for trial in fold.train if trial.subject == subject)
        return self._with_imu_of(self._scalers[fold.name], own)

    def _with_imu_of(self, scaler: Scaler, trials: tuple[TrialInfo, ...]) -> Scaler:
        kind = self.preprocessing.imu_scaling
        if kind == "none" or not trials or not self.layout.imu_channels:
            return scaler
        if trials not in self._imu_scalers:
            self._imu_scalers[trials] = fit_scaler(map(self._imu, trials), kind)
        return Scaler(scaler.offset, scaler.scale, *self._imu_scalers[trials][:2])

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
        self,
        trials: Iterable[tuple[TrialInfo, Scaler]],
        step_ms: float,
        size: Size,
        testing: bool = False,
    ) -> Examples:
        """A gesture that is no class gets the label -1.

        Unless it is `testing`, no signal but that of these trials reaches a filter.
        """
        layout, trials = self.layout, list(trials)
        readable = range(len(self.dataset.trials)) if testing else {t.record for t, _ in trials}
        signal = np.zeros(
            (size.samples, layout.channels + self.with_imu * layout.imu_channels), np.float32
        )
        start, label, of_trial, of_session = np.zeros((4, size.examples), np.int32)
        length = np.full(size.examples, size.width, np.int32)
        classes = {gesture: number for number, gesture in enumerate(self.gestures)}
        offset = count = 0
        sessions: dict[tuple[int, int], int] = {}
        for number, (trial, scaler) in enumerate(trials):
            movement, starts = self.movement(trial, readable), self.starts(trial, step_ms)
            own = signal[offset : offset + len(movement)]
            own[:, : layout.channels] = scaler.apply(movement)
            if self.with_imu:
                own[:, layout.channels :] = scaler.imu.apply(self._imu(trial))
            rows = slice(count, count + len(starts))
            start[rows] = offset + starts
            length[rows] = layout.samples or len(movement)
            label[rows] = classes.get(trial.gesture, -1)
            of_trial[rows] = number
            of_session[rows] = sessions.setdefault((trial.subject, trial.session), len(sessions))
            offset, count = offset + len(movement), rows.stop
        sizes = np.int32(count), size.width, layout.classes
        return Examples(signal, start, length, label, *sizes, of_trial, of_session)
