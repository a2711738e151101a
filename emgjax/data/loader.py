"""Turns trials into examples: preprocesses each trial once, fits scalers and places windows."""

import dataclasses
import functools
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emgjax._base import backend
from emgjax.data.examples import Examples, Layout, Trials
from emgjax.data.onsets import aligned
from emgjax.data.protocols import Fold
from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import Setup, TrialInfo
from emgjax.data.signals import Signal
from emgjax.data.store import Store
from emgjax.signal import running
from emgjax.signal.preprocessing import Preprocessing
from emgjax.signal.resampling import ratio
from emgjax.signal.scaling import Moments, Scaler, fit_scaler, scaler_from
from emgjax.signal.windows import to_samples, window_starts

HOST_MEMORY_GB = 1.0


class Size(NamedTuple):
    """The padded sizes of `Examples`. Finding them reads no signal."""

    samples: int  # of the whole signal
    examples: int
    width: int  # samples of one example
    trials: int
    longest: int  # samples of the longest trial


class TrialContext(NamedTuple):
    """A trial, and the records that are filtered with it."""

    trial: TrialInfo
    before: int | None = None
    after: int | None = None


@dataclasses.dataclass
class Loader:
    dataset: Dataset
    preprocessing: Preprocessing
    gestures: Sequence[int]  # the gesture that each class stands for
    window_ms: float  # 0 for whole trials
    with_imu: bool = False  # appends the real IMU to the examples
    with_neighbours: bool = False  # filters a trial together with what was recorded around it
    continuous: bool = False  # windows that end in a trial may begin before it
    late_ms: float = 0.0  # how far the labels of trials that are learned from may be off
    targets: tuple[int, ...] = ()  # the data set's columns to regress on, in place of the classes
    memory_ms: tuple[int, ...] = ()  # time constants of further views, which end the chain
    store: Store = dataclasses.field(default_factory=lambda: store_for(HOST_MEMORY_GB))
    _moments: dict[TrialContext, Moments] = dataclasses.field(default_factory=dict)
    _aligned: dict[TrialInfo, TrialInfo] = dataclasses.field(default_factory=dict)
    _scalers: dict[str, Scaler] = dataclasses.field(default_factory=dict)
    _imu_scalers: dict[tuple[TrialInfo, ...], Scaler] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def setup(self) -> Setup:
        setup = self.dataset.setup.of_electrodes(self.preprocessing.electrodes)
        return dataclasses.replace(setup, gestures={REST: "rest", **setup.gestures})

    def use(self, layout: Layout, scalers: dict[str, Scaler]) -> None:
        """Adopts a trained model's layout and scalers, to calibrate it on these recordings."""
        self.layout, self._scalers = layout, scalers

    @functools.cached_property
    def layout(self) -> Layout:
        setup = self.setup
        rate_hz = self.preprocessing.output_rate_hz(setup.rate_hz)
        samples = to_samples(self.window_ms, rate_hz) if self.window_ms else 0
        views = self.preprocessing.views * (1 + len(self.memory_ms))
        classes = len(self.targets or self.gestures)
        offsets = range(0, views * setup.channels, setup.channels)
        rings = tuple(tuple(n + offset for n in ring) for offset in offsets for ring in setup.rings)
        sizes = samples, views * setup.channels, classes
        return Layout(*sizes, rate_hz, rings, views, setup.imu_channels, bool(self.targets))

    def align(self, trials: Iterable[TrialInfo]) -> tuple[TrialInfo, ...]:
        """Returns the trials as training takes them, with edges aligned to the signal."""
        if not self.late_ms:
            return tuple(trials)
        for trial in set(trials := tuple(trials)) - self._aligned.keys():
            self._aligned[trial] = aligned(self.dataset, trial, self.late_ms)
        return tuple(self._aligned[trial] for trial in trials)

    @property
    def columns(self) -> int:
        return self.layout.channels + self.with_imu * self.layout.imu_channels

    def movements(self, trials: Sequence[TrialInfo], testing: bool = False) -> list[TrialContext]:
        """Returns each trial with its neighbours, which only `testing` takes from other trials."""
        if not self.with_neighbours:
            return [TrialContext(trial) for trial in trials]
        readable = range(len(self.dataset.trials)) if testing else {t.record for t in trials}
        return [TrialContext(trial, *self._neighbours(trial.record, readable)) for trial in trials]

    def validated(
        self, trials: Sequence[TrialInfo], train: Iterable[TrialInfo]
    ) -> list[TrialContext]:
        """Like `movements`, for trials that a tuning run scores after training on `train`.

        A memory would carry a trial's own future into it, if that trial stood in for its neighbour.
        """
        if not self.memory_ms:
            return self.movements(trials)
        readable = {trial.record for trial in (*trials, *train)}
        each = ((trial, self._neighbours(trial.record, readable)) for trial in trials)
        return [TrialContext(t, *(None if n == t.record else n for n in own)) for t, own in each]

    def _neighbours(self, record: int, readable: Container[int]) -> list[int | None]:
        """Returns the records before and after. `record` replaces one that is not readable."""
        joined = {
            record - 1: self.dataset.follows(record),
            record + 1: self.dataset.follows(record + 1) and self.preprocessing.looks_ahead,
        }
        return [(n if n in readable else record) if ok else None for n, ok in joined.items()]

    def emg(self, movement: TrialContext, rows: slice = slice(None)) -> np.ndarray:
        """Returns the preprocessed, unscaled signal from `lookback` samples before the onset on."""
        return self.store.rows(movement, lambda: self._preprocessed(movement), rows)

    def preprocess(self, movements: Iterable[TrialContext]) -> None:
        """Fills the store with these trials' signals, on all cores."""
        missing = [one for one in dict.fromkeys(movements) if one not in self.store]
        backend.on_every_core(lambda one: len(self.emg(one, slice(0))), missing)

    def _preprocessed(self, movement: TrialContext) -> np.ndarray:
        dataset, chain, rate_hz = self.dataset, self.preprocessing, self.dataset.setup.rate_hz
        trial, period = movement.trial, ratio(rate_hz, self.layout.rate_hz).denominator

        def whole(record: int | None) -> np.ndarray:
            if record is None:
                return np.zeros((0, dataset.setup.channels), np.float32)
            return dataset.emg(dataset.by_record[record])

        lead = whole(movement.before)
        if movement.before is not None and self.continuous:  # which may be too short to reach into
            needed = to_samples(self.window_ms, rate_hz) + 2 * period
            lead = np.pad(lead, ((max(needed - len(lead), 0), 0), (0, 0)), "symmetric")
        lead = lead[len(lead) % period :]  # so that resampling keeps the trial's own grid
        own = whole(trial.record) if self.with_neighbours else dataset.emg(trial)
        signal = chain.apply(np.concatenate([lead, own, whole(movement.after)]), rate_hz)
        signal = running.of_signal(signal, self.memory_ms, self.layout.rate_hz)
        end = chain.output_length(len(lead) + trial.samples, rate_hz)
        signal = np.ascontiguousarray(signal[end - self.length(trial) : end])
        is_scaled = self.preprocessing.scaling != "none"  # otherwise only their shape counts
        self._moments[movement] = Moments.of(signal if is_scaled else signal[:1])
        return signal

    def _imu(self, trial: TrialInfo, rows: slice = slice(None)) -> np.ndarray:
        def smoothed() -> np.ndarray:
            imu = self.preprocessing.apply_to_imu(self.dataset.imu(trial), self.setup.rate_hz)
            early = max(self.length(trial) - len(imu), 0)  # before its record
            return np.pad(imu, ((early, 0), (0, 0)), "edge")[-self.length(trial) :]

        return self.store.rows(("imu", trial), smoothed, rows)

    def length(self, trial: TrialInfo) -> int:
        rate_hz = self.dataset.setup.rate_hz
        end = self.preprocessing.output_length(trial.samples, rate_hz)
        onset = self.preprocessing.output_length(trial.onset, rate_hz)
        return max(end - onset + self.lookback(trial), 1)

    def lookback(self, trial: TrialInfo) -> int:
        """Returns how many samples before its onset the trial's first window may begin."""
        if not self.continuous:
            return 0
        before = self.preprocessing.output_length(trial.onset, self.dataset.setup.rate_hz)
        most = self.layout.samples - 1
        return most if self.dataset.follows(trial.record) else min(most, before)

    def starts(self, trial: TrialInfo, step_ms: float) -> np.ndarray:
        """Returns where the trial's examples start, in samples from the start of its signal."""
        layout, length = self.layout, self.length(trial)
        return window_starts(length, layout.samples or length, to_samples(step_ms, layout.rate_hz))

    @property
    def target_names(self) -> list[str]:
        return [self.dataset.setup.targets[column] for column in self.targets]

    def values(self, trial: TrialInfo, step_ms: float) -> np.ndarray:
        """Returns `[example, target]` at each window's last sample, with NaN for a missing one."""

        def at_ends() -> np.ndarray:
            up, down = ratio(self.setup.rate_hz, self.layout.rate_hz).as_integer_ratio()
            last = (self.starts(trial, step_ms) + self.layout.samples - 1) * down // up
            return self.dataset.targets(trial)[last.clip(max=trial.samples - 1)][:, self.targets]

        return self.store.rows(("targets", trial, step_ms), at_ends)

    def scaler(self, fold: Fold, subject: int | None = None) -> Scaler:
        """Returns the scaler of the fold's training trials; for the IMU, of the subject's own."""
        if fold.name not in self._scalers:
            self.preprocess(movements := self.movements(fold.train))
            moments = [self._moments[one] for one in movements]
            scaler = scaler_from(moments, self.preprocessing.scaling)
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
        """Returns one size that holds any of the groups, so that all share a compiled program."""
        samples = examples = most = longest = 1
        for trials in set(map(tuple, groups)):
            lengths = [self.length(trial) for trial in trials]
            samples, longest = max(samples, sum(lengths)), max([longest, *lengths])
            examples, most = max(examples, self.count(trials, step_ms)), max(most, len(trials))
        width = self.layout.samples or longest
        longest = max(longest, width)
        return Size(samples + longest, examples, width, most, longest)

    def signal(self, movements: Sequence[TrialContext], scalers: Sequence[Scaler] = ()) -> Signal:
        """Returns the movements end to end. Without a scaler for each, they stay unscaled."""

        def read(number: int, rows: slice) -> np.ndarray:
            x = self.emg(movements[number], rows)
            if self.with_imu:
                x = np.hstack([x, self._imu(movements[number].trial, rows)])
            return self._of_columns(scalers[number]).apply(x) if scalers else x

        self.preprocess(movements)
        return Signal([self.length(one.trial) for one in movements], self.columns, read)

    def _of_columns(self, scaler: Scaler) -> Scaler:
        if not self.with_imu:
            return scaler
        pairs = zip(scaler[:2], scaler.imu[:2], strict=True)
        imu = self.layout.imu_channels
        return Scaler(*(np.append(own, np.broadcast_to(other, imu)) for own, other in pairs))

    def examples(
        self,
        trials: Sequence[TrialInfo],
        offsets: Sequence[int],
        step_ms: float,
        size: Size,
        scalers: Sequence[Scaler] | None = None,
    ) -> Examples:
        """Returns examples that lack only their signal, in which the trials lie at `offsets`.

        An unscaled signal needs `scalers`, one per trial. A gesture that is no class gets label -1.
        """
        label, of_trial, of_session = np.zeros((3, size.examples), np.int32)
        start = np.full(size.examples, offsets[0] if trials else 0, np.int32)
        length = np.full(size.examples, size.width, np.int32)
        spans = np.zeros((2, size.trials), np.int32)
        classes = {gesture: number for number, gesture in enumerate(self.gestures)}
        sessions: dict[tuple[int, int], int] = {}
        values = np.full((size.examples, len(self.targets)), np.nan, np.float32)
        count = 0
        for number, (trial, offset) in enumerate(zip(trials, offsets, strict=True)):
            starts, spans[:, number] = self.starts(trial, step_ms), (offset, self.length(trial))
            rows = slice(count, count + len(starts))
            start[rows] = offset + starts
            length[rows] = self.layout.samples or self.length(trial)
            label[rows] = classes.get(trial.gesture, -1)
            of_trial[rows] = number
            of_session[rows] = sessions.setdefault((trial.subject, trial.session), len(sessions))
            if self.targets:
                values[rows] = self.values(trial, step_ms)
            count = rows.stop
        table = Trials(spans[0], spans[1], size.longest)
        if scalers is not None:
            scaling = np.ones((2, size.trials, self.columns), np.float32)
            for number, scaler in enumerate(scalers):
                scaling[:, number] = self._of_columns(scaler)[:2]
            table = dataclasses.replace(table, offset=scaling[0], scale=scaling[1])
        sizes = np.int32(count), size.width, self.layout.classes
        examples = Examples(None, start, length, label, *sizes, of_trial, of_session, table)
        return dataclasses.replace(examples, values=values) if self.targets else examples

    def load(
        self,
        scaled: Iterable[tuple[TrialInfo, Scaler]],
        step_ms: float,
        size: Size,
        testing: bool = False,
    ) -> Examples:
        """Returns examples on the host, with a scaled signal of their own."""
        pairs = list(scaled)
        trials, scalers = [trial for trial, _ in pairs], [scaler for _, scaler in pairs]
        signal = self.signal(self.movements(trials, testing), scalers)
        examples = self.examples(trials, signal.offsets, step_ms, size)
        return dataclasses.replace(examples, signal=signal.read(0, size.samples))


def store_for(host_memory_gb: float) -> Store:
    """Returns a store with a quarter of the budget. The rest is for transfers to devices."""
    return Store(1e9 * host_memory_gb / 4)
