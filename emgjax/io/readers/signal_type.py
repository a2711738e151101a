"""Tells raw EMG from an envelope, and finds mains hum, by the signal alone.

Raw EMG says what the muscle does by the size of its fast part, and its level is an offset that may
drift. An envelope says it by its level.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgjax.io.readers import words

HIGHPASS_HZ = 10.0
_SLOWEST_RAW_HZ = 60.0
_BLOCK_SECONDS, _MOST_BLOCKS, _FEWEST_SAMPLES = 0.5, 40, 12
_FAST_HZ, _SLOW_HZ = (20.0, 250.0), (4.0, 12.0)
_LOUD_HUM = 300
_MAINS_HZ, _HARMONICS = (50.0, 60.0), np.arange(1, 9)


class Measures(NamedTuple):
    """Statistics of each short block of one signal. The last axis is the channel."""

    level: np.ndarray
    fast: np.ndarray  # the amplitude in the band of raw EMG, without hum
    slope: np.ndarray  # the power just above 0 Hz against that in the band
    hum: np.ndarray  # [block, mains, harmonic, channel]: each line's power against that beside it

    def of(self, channels: Sequence[int]) -> "Measures":
        return Measures(*(x[..., list(channels)] for x in self))


@dataclasses.dataclass(frozen=True)
class SignalType:
    """Whether a signal is raw EMG or an envelope, and its mains hum."""

    envelope: bool
    hum_hz: float = 0.0
    harmonics: int = 1
    dissenting: tuple[int, ...] = ()  # the channels that look like the other kind

    def describe(self, names: Sequence[str] = ()) -> str:
        kind = (
            "an envelope, which gets no high-pass"
            if self.envelope
            else f"raw EMG, which gets a high-pass at {HIGHPASS_HZ:g} Hz against offsets"
        )
        hum = "It has no mains hum."
        if self.hum_hz:
            more = f", and at its multiples up to {self.harmonics}" * (self.harmonics > 1)
            hum = f"Its mains hum gets a notch at {self.hum_hz:g} Hz{more}."
        text = f"It is taken for {kind}. {hum}"
        if self.dissenting:
            which = words.listed(names[n] if names else f"channel {n + 1}" for n in self.dissenting)
            text += f" But these look like {'raw EMG' if self.envelope else 'envelopes'}: {which}."
        return text


def measure(emg: np.ndarray, rate_hz: float) -> Measures:
    hz, power, level = _spectra(emg, rate_hz, _BLOCK_SECONDS)
    band = (hz >= min(_FAST_HZ[0], rate_hz / 4)) & (hz <= _FAST_HZ[1])
    slow = (hz >= _SLOW_HZ[0]) & (hz <= _SLOW_HZ[1])
    floor = np.median(power[:, band], 1) if band.any() else level * 0  # which a line hardly moves
    slope = power[:, slow].mean(1) / (floor + 1e-300) if slow.any() else level * 0
    hz, power, _ = _spectra(emg, rate_hz, 2 * _BLOCK_SECONDS)
    hum = np.ones((len(power), len(_MAINS_HZ), len(_HARMONICS), emg.shape[1]))
    for (m, n), line_hz in np.ndenumerate(np.outer(_MAINS_HZ, _HARMONICS)):
        step, apart = hz[1] if len(hz) > 1 else np.inf, np.abs(hz - line_hz)
        near = apart <= max(0.01 * line_hz, 0.5 * step)  # a device's clock is off by less
        sides = [
            side & (apart > 0.01 * line_hz + 2 * step) & (apart <= 8 + 0.01 * line_hz + 2 * step)
            for side in (hz < line_hz, hz > line_hz)
        ]
        if near.any() and all(side.any() for side in sides):
            # The higher side, so that the edge of a filter is no line.
            beside = np.maximum(*(np.median(power[:, side], 1) for side in sides))
            hum[:, m, n] = power[:, near].max(1) / (beside + 1e-300)
    return Measures(level, np.sqrt(floor), slope, hum)


def _spectra(emg: np.ndarray, rate_hz: float, seconds: float) -> tuple[np.ndarray, ...]:
    """The frequencies, and the power and the mean of blocks from all over the signal."""
    size = min(max(round(seconds * rate_hz), _FEWEST_SAMPLES), len(emg))
    count = min(len(emg) // size, _MOST_BLOCKS) if size >= _FEWEST_SAMPLES else 0
    starts = np.linspace(0, len(emg) - size, count).astype(int)
    blocks = emg[starts[:, None] + np.arange(size)].astype(float)
    level, taper = blocks.mean(1), np.hanning(size + 2)[1:-1, None]
    ramp = np.linspace(-1, 1, size)[:, None]  # a drift would leak into the lowest frequencies
    trend = level[:, None] + ramp * (blocks * ramp).sum(1, keepdims=True) / np.sum(ramp**2)
    power = np.abs(np.fft.rfft((blocks - trend) * taper, axis=1)) ** 2 / np.sum(taper**2)
    return np.fft.rfftfreq(size, 1 / rate_hz), power, level


def judge(measures: Sequence[Measures], rate_hz: float) -> SignalType:
    """The type of the signals that were measured, by a vote of their channels."""
    if rate_hz < _SLOWEST_RAW_HZ:
        return SignalType(envelope=True)
    if not any(len(one.level) for one in measures):
        return SignalType(envelope=False)
    level, fast, slope, hum = map(np.concatenate, zip(*measures, strict=True))
    hums = np.median(hum[:, :, 0], 0).max(0) > _LOUD_HUM
    votes = np.array([_vote(*one) for one in zip(level.T, fast.T, slope.T, hums, strict=True)])
    envelope = bool(votes.sum() > 0)
    dissenting = np.flatnonzero(votes == (-1 if envelope else 1))
    return SignalType(envelope, *_hum(hum), tuple(dissenting.tolist()))


def _vote(level: np.ndarray, fast: np.ndarray, slope: np.ndarray, hums: bool) -> int:
    """1 for an envelope, -1 for raw EMG, and 0 if nothing happens on this channel."""
    low, high = np.percentile(level, [2, 98])
    quiet, loud = np.percentile(fast, [10, 90])
    if low == high and not loud:
        return 0
    # Standardising an envelope moves its level below zero, but not far.
    if low < -3 * (high - low) or (low < -0.1 * high and high - low < 3 * loud):
        return -1
    varies = len(level) >= 6 and fast.std() > 0 and level.std() > 0
    follows = varies and np.corrcoef(level, fast)[0, 1] > 0.6
    if follows and high - low > 0.5 * (loud - quiet) and high - low > 0.2 * high:
        return 1
    if np.median(slope) > 100 and loud < 0.1 * max(high, -low):
        return 1
    if loud > 2.5 * quiet and len(level) >= 6:
        return -1
    # Only the level moves. A loud hum hints at a bare electrode, which drifts, but not that far.
    depth = 0.5 if hums else 0.1
    return int(high - low > max(2 * loud, depth * high) and low >= -0.1 * high)


def _hum(ratios: np.ndarray) -> tuple[float, int]:
    """The mains frequency, and its highest multiple that stands out on some channel."""
    typical = np.percentile(ratios, 75, axis=0, method="lower").max(-1)  # as in the quieter blocks
    stands_out = typical > 12 + 100 / len(ratios) ** 2
    mains = int(typical[:, :3].max(1).argmax())
    # The sixth multiple of 50 Hz is also the fifth of 60 Hz, so the low ones decide.
    if not stands_out[mains, :3].any():
        return 0.0, 1
    return _MAINS_HZ[mains], int(_HARMONICS[stands_out[mains]].max())
