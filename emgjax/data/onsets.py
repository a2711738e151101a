"""Onset detection: moves the edges of labels from the cue to where the signal changes."""

import numpy as np

from emgjax.data.records.dataset import REST, Dataset
from emgjax.data.records.trial import TrialInfo
from emgjax.signal.windows import to_samples

_FRAME_MS = 25.0
_FEWEST_FRAMES = 4  # of rest and of the movement


def aligned(dataset: Dataset, trial: TrialInfo, late_ms: float) -> TrialInfo:
    """Returns a movement, or the rest before it, with each edge moved by up to `late_ms`.

    The start of the rest, where the arm still holds the gesture before, belongs to neither.
    """
    record, rate_hz = dataset.by_record[trial.record], dataset.setup.rate_hz
    late, frame = to_samples(late_ms, rate_hz), to_samples(_FRAME_MS, rate_hz)
    if record.gesture == REST:
        return trial._replace(onset=min(late, trial.samples // 2) * dataset.follows(trial.record))
    if min(record.onset, record.samples - record.onset) < 2 * _FEWEST_FRAMES * frame:
        return trial
    release, onset = edges(dataset.emg(record), record.onset, late, frame)
    if trial.gesture == REST:
        return trial._replace(onset=release, samples=onset)
    return trial._replace(onset=onset)


def edges(emg: np.ndarray, cue: int, late: int, frame: int) -> tuple[int, int]:
    """Returns the samples at which rest begins and ends, in a record of rest and then a movement.

    An edge is the least-squares change point between the median rest and the median movement, in
    the log amplitudes of short frames.
    """
    swing = np.abs(emg - np.median(emg[:cue], axis=0))
    amplitude = swing[: len(emg) // frame * frame].reshape(-1, frame, emg.shape[1]).mean(1)
    levels = np.log(amplitude + 0.1 * amplitude.mean() + 1e-30)
    label, late = cue // frame, late // frame
    first, last = max(label - late, label // 2), min(label + late, (label + len(levels)) // 2)
    rest, moving = np.median(levels[:label], axis=0), np.median(levels[label:], axis=0)
    from_rest, from_moving = (np.sum((levels - one) ** 2, 1) for one in (rest, moving))
    gain = np.cumsum([0, *(from_moving - from_rest)[first:last]])
    if not gain.any():
        return 0, cue
    onset = first + int(gain.argmax())
    # The gesture before may be another, so only its distance from rest counts.
    halfway = np.median(from_rest[:label]) + np.sum((moving - rest) ** 2) / 4
    release = int(np.cumsum([0, *(from_rest - halfway)[: min(late, onset // 2)]]).argmax())
    return release * frame, onset * frame
