"""The chain from a raw trial to the signal that windows are cut from."""

import dataclasses
import functools
from typing import Any

import numpy as np

from emgjax.signal import filters
from emgjax.signal.online import Filter, Linear, MovingSum, Runner, resampler
from emgjax.signal.resampling import resampled_length
from emgjax.signal.windows import to_samples


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """The chain's steps, in order. A frequency, duration or floor of 0 leaves its step out."""

    electrodes: tuple[int, ...] = ()  # counted from 1; all if empty
    common_average: bool = False  # subtracts the electrodes' mean at each sample
    notch_hz: float = 0.0
    notch_harmonics: int = 1
    highpass_hz: float = 0.0
    lowpass_hz: float = 0.0
    band_order: int = 4
    rectify: bool = False
    envelope_hz: float = 0.0
    envelope_order: int = 1
    moving_rms_ms: float = 0.0
    moving_mean_ms: float = 0.0
    log_floor: float = 0.0  # log(x + floor), in the signal's unit, with x cut off at 0
    second_view_ms: float = 0.0  # appends each channel's moving RMS, from before rectification
    resample_hz: float = 0.0
    scaling: str = "standard"
    zero_phase: bool = False
    imu_scaling: str = "none"  # like `scaling`, fitted for each subject

    @property
    def looks_ahead(self) -> bool:
        filters_hz = (self.notch_hz, self.highpass_hz, self.lowpass_hz, self.envelope_hz)
        return self.zero_phase and any((*filters_hz, self.resample_hz))

    @property
    def views(self) -> int:
        return 2 if self.second_view_ms else 1

    def output_rate_hz(self, rate_hz: float) -> float:
        return self.resample_hz or rate_hz

    def output_length(self, samples: int, rate_hz: float) -> int:
        return resampled_length(samples, rate_hz, self.output_rate_hz(rate_hz))

    def apply(self, x: np.ndarray, rate_hz: float) -> np.ndarray:
        """Returns a whole recording after every step but the scaling, which is fitted per fold."""
        y = self.process(rate_hz, x, lambda _, step, x: step.whole(x, self.zero_phase))
        return y.astype(np.float32)

    def process(self, rate_hz: float, x: Any, run: Runner, xp: Any = np) -> Any:
        """Runs the chain in `xp`, NumPy or `jax.numpy`, and leaves each linear step to `run`."""
        steps = _linear_steps(self, rate_hz)

        def through(name: str, x: Any) -> Any:
            return x if (step := steps[name]) is None else run(name, step, x)

        def rms(name: str, x: Any) -> Any:
            return xp.sqrt(xp.maximum(through(name, xp.square(xp.asarray(x, float))), 0))

        unrectified = through("band", self.referenced(x))
        x = through("smoothing", xp.abs(unrectified) if self.rectify else unrectified)
        x = through("mean", rms("rms", x) if self.moving_rms_ms else x)
        if self.log_floor:
            x = xp.log(xp.maximum(x, 0) + self.log_floor)
        if self.second_view_ms:
            x = xp.concatenate([x, rms("view", unrectified)], axis=1)
        return through("resampler", x)

    def apply_to_imu(self, imu: np.ndarray, rate_hz: float) -> np.ndarray:
        """Returns the IMU resampled, after a moving mean that delays it like the second view."""
        chain = Preprocessing(
            moving_mean_ms=self.second_view_ms,
            resample_hz=self.resample_hz,
            zero_phase=self.zero_phase,
        )
        return chain.apply(imu, rate_hz)

    def referenced(self, x: Any) -> Any:
        """Returns the chosen electrodes, less their mean if that is set. Takes NumPy or JAX."""
        x = x[:, np.subtract(self.electrodes, 1)] if self.electrodes else x
        return x - x.mean(1, keepdims=True) if self.common_average else x

    def describe(self) -> str:
        steps = {
            f"electrodes {', '.join(map(str, self.electrodes))}": self.electrodes,
            "subtraction of the electrodes' mean": self.common_average,
            f"a notch at {self.notch_hz:g} Hz": self.notch_hz,
            f"notches at its multiples up to {self.notch_harmonics}": (
                self.notch_hz and self.notch_harmonics > 1
            ),
            f"a high-pass at {self.highpass_hz:g} Hz": self.highpass_hz,
            f"a low-pass at {self.lowpass_hz:g} Hz": self.lowpass_hz,
            "rectification": self.rectify,
            f"smoothing by a low-pass at {self.envelope_hz:g} Hz": self.envelope_hz,
            f"a moving RMS of {self.moving_rms_ms:g} ms": self.moving_rms_ms,
            f"a moving mean of {self.moving_mean_ms:g} ms": self.moving_mean_ms,
            f"the logarithm above a floor of {self.log_floor:g}": self.log_floor,
            f"a moving RMS of {self.second_view_ms:g} ms as a second view": self.second_view_ms,
            f"resampling to {self.resample_hz:g} Hz": self.resample_hz,
            f"{self.scaling} scaling fitted on the training trials": self.scaling != "none",
            f"{self.imu_scaling} scaling of each subject's IMU": self.imu_scaling != "none",
        }
        return ", ".join(step for step, used in steps.items() if used) or "none"


@functools.cache
def _linear_steps(chain: Preprocessing, rate_hz: float) -> dict[str, Linear | None]:
    """Returns the chain's linear steps by name, with None for those that it leaves out."""
    band, smoothing = [], None
    if chain.notch_hz:
        band.append(filters.notch_comb(chain.notch_hz, chain.notch_harmonics, rate_hz))
    if chain.highpass_hz or chain.lowpass_hz:
        edges_hz = (chain.highpass_hz, chain.lowpass_hz)
        band.append(filters.butterworth(*edges_hz, chain.band_order, rate_hz))
    if chain.envelope_hz:
        smoothing = Filter(filters.butterworth(0, chain.envelope_hz, chain.envelope_order, rate_hz))
    spans = {"rms": chain.moving_rms_ms, "mean": chain.moving_mean_ms, "view": chain.second_view_ms}
    return {
        "band": Filter(np.concatenate(band)) if band else None,
        "smoothing": smoothing,
        **{name: MovingSum(to_samples(ms, rate_hz)) if ms else None for name, ms in spans.items()},
        "resampler": resampler(rate_hz, chain.output_rate_hz(rate_hz)),
    }
