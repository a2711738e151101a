"""Butterworth filters and notch combs, as second-order sections."""

import numpy as np
import scipy
from jaxtyping import Float

from emgjax._base.errors import InputError

Recording = Float[np.ndarray, "time channel"]
Sections = Float[np.ndarray, "sections 6"]

_NOTCH_WIDTH_HZ = 2.0
_BLOCK = 64  # samples in a block, and the fewest channels for which blocks are faster


def butterworth(low_hz: float, high_hz: float, order: int, rate_hz: float) -> Sections:
    """Returns a filter that passes `low_hz` to `high_hz`. An edge of 0 is open."""
    for edge_hz in (low_hz, high_hz):
        _require_below_nyquist(edge_hz, rate_hz)
    if low_hz and high_hz:
        if low_hz >= high_hz:
            raise InputError(
                f"The band from {low_hz:g} to {high_hz:g} Hz is empty. "
                "Set preprocess.highpass_hz below preprocess.lowpass_hz."
            )
        return scipy.signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    kind = "highpass" if low_hz else "lowpass"
    return scipy.signal.butter(order, low_hz or high_hz, kind, fs=rate_hz, output="sos")


def notch_comb(mains_hz: float, harmonics: int, rate_hz: float) -> Sections:
    """Returns notches 2 Hz wide at the first `harmonics` multiples of the mains below Nyquist."""
    _require_below_nyquist(mains_hz, rate_hz)
    centres_hz = mains_hz * np.arange(1, harmonics + 1)
    return np.array(
        [
            np.concatenate(scipy.signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, fs=rate_hz))
            for hz in centres_hz[centres_hz < rate_hz / 2]
        ]
    )


def apply(sections: Sections, x: Recording, zero_phase: bool = False) -> Recording:
    """Filters along time, as if the first sample had always been there: an offset does not ring."""
    if zero_phase:
        return scipy.signal.sosfiltfilt(sections, x, axis=0, padlen=padding(sections, len(x)))
    state = scipy.signal.sosfilt_zi(sections)[:, :, None] * x[0]
    if min(x.shape) >= _BLOCK:
        return _in_blocks(sections, x, state)
    return scipy.signal.sosfilt(sections, x, axis=0, zi=state)[0]


def _in_blocks(sections: Sections, x: Recording, state: np.ndarray) -> Recording:
    """Returns `sosfilt`'s result by matrix products, several times faster for many channels.

    Over a block of samples, the outputs and the next state are linear in the inputs and the state.
    """
    eye = np.eye(_BLOCK + 2 * len(sections))
    first = eye[_BLOCK:].reshape(len(sections), 2, -1)
    outputs, last = scipy.signal.sosfilt(sections, eye[:_BLOCK], axis=0, zi=first)
    matrix = np.vstack([outputs, last.reshape(-1, len(eye))])
    y, block = np.empty(x.shape), np.vstack([x[:_BLOCK], state.reshape(-1, x.shape[1])])
    for start in range(0, len(x), _BLOCK):
        count = min(_BLOCK, len(x) - start)
        block[:count] = x[start : start + count]
        block = matrix @ block
        y[start : start + count] = block[:count]
    return y


def padding(sections: Sections, samples: int) -> int:
    """Returns how many samples a zero-phase filter mirrors at each end."""
    return min(3 * (2 * len(sections) + 1), samples - 1)


def _require_below_nyquist(hz: float, rate_hz: float) -> None:
    if not 0 <= hz < rate_hz / 2:
        raise InputError(
            f"A filter at {hz:g} Hz does not fit a signal sampled at {rate_hz:g} Hz. Choose a "
            f"frequency below {rate_hz / 2:g} Hz under --config.preprocess, or 0 for no filter."
        )
