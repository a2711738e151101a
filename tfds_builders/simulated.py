"""Simulated EMG, for testing code and speed. It supports no claim about accuracy.

A gesture is a mixture of muscle synergies. Each muscle emits band-limited noise in proportion to
its activation, and an electrode on a ring around the arm picks up the muscles near it. The ring
turns between sessions. Grids lie side by side around the arm in its place, and each muscle is
loudest at one height of them. The IMU is a smoothed linear function of the activations.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from emgjax._base.errors import InputError
from emgjax.data.records.builder import TrialBuilder, as_grid
from emgjax.data.records.trial import Grid, Setup, Trial
from emgjax.signal import filters
from emgjax.signal.windows import to_samples

_MUSCLES = 12
_SYNERGIES = 6
_REST_MS = 300
_RAMP_MS = 100
_MAY_BE_ZERO = ("imu_channels", "mains_hz", "shift_degrees", "seed", "grid_rows")


class Simulated(TrialBuilder):
    """Simulated muscle synergies with mains, electrode shift and an IMU, at any size and rate."""

    OPTIONS: ClassVar[Mapping[str, Any]] = {
        "subjects": 4,
        "sessions": 2,
        "gestures": 5,
        "repetitions": 6,
        "channels": 8,
        "grid_rows": 0,  # 0 lays the channels on one ring
        "grids": 1,
        "imu_channels": 3,
        "rate_hz": 200.0,
        "trial_ms": 1500.0,
        "mains_hz": 50.0,
        "shift_degrees": 15.0,
        "seed": 0,
    }

    def setup(self) -> Setup:
        options = self.options
        for name, value in options.items():
            if value < 0 or (value == 0 and name not in _MAY_BE_ZERO):
                raise InputError(f"The simulation's {name} is {value}. Choose a larger value.")
        grids = self._grids()
        return Setup(
            rate_hz=float(options["rate_hz"]),
            channels=options["channels"],
            unit="mV",
            gestures={number: f"gesture {number}" for number in self._numbers("gestures")},
            rings=() if grids else (tuple(range(options["channels"])),),
            imu_channels=options["imu_channels"],
            simulated=True,
            grids=grids,
        )

    def shards(self) -> list[tuple[int, int]]:
        return list(itertools.product(self._numbers("subjects"), self._numbers("sessions")))

    def _grids(self) -> tuple[Grid, ...]:
        channels, grids, rows = (self.options[name] for name in ("channels", "grids", "grid_rows"))
        if not rows and grids == 1:
            return ()
        if not rows or channels % (grids * rows):
            raise InputError(
                f"The simulation's {channels} channels do not fill {grids} grids of {rows} rows. "
                "Make channels a multiple of grids times grid_rows."
            )
        return tuple(map(as_grid, np.arange(channels).reshape(grids, rows, -1)))

    def _numbers(self, name: str) -> range:
        return range(1, self.options[name] + 1)

    def _random(self, *identity: int) -> np.random.Generator:
        """Returns a generator for each identity, so that more subjects change no earlier one."""
        return np.random.default_rng([self.options["seed"], len(identity), *identity])

    def trials(self, shard: tuple[int, int]) -> Iterator[Trial]:
        subject, session = shard
        shared, personal = self._random(), self._random(subject)
        synergies = shared.gamma(0.4, size=(_SYNERGIES, _MUSCLES))
        synergies *= personal.lognormal(0, 0.25, synergies.shape)
        to_imu = shared.normal(size=(_MUSCLES, self.options["imu_channels"]))
        pickup = self._pickup(subject, session)
        for gesture, repetition in itertools.product(
            self._numbers("gestures"), self._numbers("repetitions")
        ):
            random = self._random(subject, session, gesture, repetition)
            drive = self._random(0, 0, gesture).dirichlet(np.full(_SYNERGIES, 0.4))
            drive *= random.lognormal(0, 0.15, _SYNERGIES)
            effort, onset = self._effort(random)
            activation = effort[:, None] * (drive @ synergies)
            emg = (activation * self._carriers(random, len(effort))) @ pickup
            emg += self._interference(random, emg.shape)
            imu = self._motion(random, activation @ to_imu) if to_imu.size else None
            yield Trial(subject, session, gesture, repetition, emg, onset, imu)

    def _pickup(self, subject: int, session: int) -> np.ndarray:
        """Returns the gain from each muscle to each electrode, as [muscle, channel]."""
        random, channels = self._random(subject, session), self.options["channels"]
        shift = np.radians(self.options["shift_degrees"]) * random.choice((-1, 1)) * (session > 1)
        # The channels as they lie on the skin: [along the arm, around it].
        sheet = np.hstack(self._grids() or [[range(channels)]])
        row, column = np.divmod(np.argsort(sheet, axis=None), sheet.shape[1])
        electrodes = 2 * np.pi * column / sheet.shape[1] + shift
        muscles = 2 * np.pi * np.arange(_MUSCLES) / _MUSCLES
        nearness = np.exp(6 * (np.cos(muscles[:, None] - electrodes) - 1))
        if len(sheet) > 1:
            bellies = self._random(0, 0, 0).uniform(size=(_MUSCLES, 1))
            nearness *= np.exp(-2 * (row[None] / (len(sheet) - 1) - bellies) ** 2)
        return nearness * random.lognormal(0, 0.1, channels)

    def _effort(self, random: np.random.Generator) -> tuple[np.ndarray, int]:
        """Returns effort and onset: rest, then a ramp and a plateau of 80 to 100% of `trial_ms`."""
        rate_hz = self.options["rate_hz"]
        onset = to_samples(_REST_MS, rate_hz)
        samples = to_samples(self.options["trial_ms"] * random.uniform(0.8, 1), rate_hz)
        return np.clip(np.arange(-onset, samples) / to_samples(_RAMP_MS, rate_hz), 0, 1), onset

    def _carriers(self, random: np.random.Generator, samples: int) -> np.ndarray:
        rate_hz = float(self.options["rate_hz"])
        high_hz = min(450.0, 0.45 * rate_hz)
        band = filters.butterworth(min(20.0, high_hz / 4), high_hz, 2, rate_hz)
        noise = filters.apply(band, random.normal(size=(samples, _MUSCLES)))
        return noise / noise.std()

    def _interference(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        cycles = self.options["mains_hz"] * np.arange(shape[0]) / self.options["rate_hz"]
        mains = np.sin(2 * np.pi * (cycles + random.uniform())) * bool(self.options["mains_hz"])
        return 0.03 * mains[:, None] + 0.02 * random.normal(size=shape)

    def _motion(self, random: np.random.Generator, force: np.ndarray) -> np.ndarray:
        rate_hz = float(self.options["rate_hz"])
        inertia = filters.butterworth(0.0, min(4.0, rate_hz / 4), 2, rate_hz)
        return filters.apply(inertia, force) + 0.01 * random.normal(size=force.shape)
