"""Says what was read from a file, a folder or an archive."""

import collections
import dataclasses
from typing import Any

import numpy as np

from emgjax.data.auto_protocol import choose_protocol
from emgjax.errors import InputError
from emgjax.files import PathLike, local
from emgjax.readers import formats
from emgjax.readers.options import Options
from emgjax.readers.survey import Survey
from emgjax.readers.trials import NO_LABELS, Plan, plan_trials
from emgjax.records.gaps import missing_gestures


def inspect(path: PathLike, **options: Any) -> dict[str, Any]:
    """Reads your recordings as training would, and says what it found. Nothing is written.

    Args:
        path: A file, a folder or an archive.
        **options: The flags of `emgjax inspect`: `rate_hz`, `emg_columns`, `imu_columns`,
            `label_column`, `pattern`, `encoding` and `decimal`.

    Returns:
        Plain values that JSON can hold. `rate_hz` (None if unknown), `channels` (their number),
        `channel_names`, `imu_channel_names`, `unit`, `samples` and `seconds` describe all files
        together. `rms` has each channel's root mean square, and `std` the same without its mean.
        `labels` gives each gesture's number of trials, `subjects` and `sessions` their names by
        number, and `protocol` the split that training would choose, or None. `notes` are
        sentences on what was repaired or looks wrong, and `files` has an entry for each file.

    Raises:
        InputError: If a file cannot be read, or is ambiguous without an option.
    """
    with formats.find(local(path)) as files:
        survey = Survey(files, Options.checked(options))
    plan, entries = plan_trials(survey), survey.entries
    lengths = [entry.samples for entry in entries]
    means = np.array([entry.mean[entry.order] for entry in entries])
    variances = np.array([entry.variance[entry.order] for entry in entries])
    mean = np.average(means, 0, lengths)
    variance = np.average(variances + (means - mean) ** 2, 0, lengths)
    summary = {
        "rate_hz": survey.rate_hz,
        "channels": len(survey.first.channels),
        "channel_names": list(survey.first.channels),
        "imu_channel_names": list(survey.imu_channels),
        "unit": survey.first.unit,
        "samples": sum(lengths),
        "seconds": sum(lengths) / survey.rate_hz if survey.rate_hz else None,
        "rms": np.sqrt(variance + mean**2).tolist(),
        "std": np.sqrt(variance).tolist(),
        "labels": {},
        "subjects": {},
        "sessions": {},
        "protocol": None,
        "notes": survey.notes,
        "files": [
            {"path": entry.path, "samples": entry.samples, "notes": list(entry.outline.notes)}
            for entry in entries
        ],
    }
    if not survey.rate_hz:
        survey.notes.append("The rate is not stated. Give --rate_hz.")
    if plan:
        summary |= _labelled(plan, survey.notes)
    elif entries[1:]:
        survey.notes.append(NO_LABELS)
    return summary


def _labelled(plan: Plan, notes: list[str]) -> dict[str, Any]:
    counts = collections.Counter(trial.gesture for trial in plan.trials)
    notes += [*plan.notes, *missing_gestures(plan.trials, plan.names["gesture"])]
    found: dict[str, Any] = {
        "labels": {name: counts[number] for number, name in plan.names["gesture"].items()},
        "subjects": {str(number): name for number, name in plan.names["subject"].items()},
        "sessions": {str(number): name for number, name in plan.names["session"].items()},
    }
    try:
        protocol = choose_protocol(plan.trials)
    except InputError as error:
        notes.append(str(error))
        return found
    settings = dataclasses.asdict(protocol)
    chosen = {name: list(value) for name, value in settings.items() if isinstance(value, tuple)}
    described = {"across": protocol.across, **chosen, "description": protocol.describe()}
    return found | {"protocol": described}
