"""Says what was read from a file, a folder or an archive."""

import collections
import dataclasses
import re
import shlex
from typing import Any

import numpy as np

from emgjax._base.errors import InputError
from emgjax._base.files import PathLike, local
from emgjax.data.auto_protocol import choose_protocol
from emgjax.data.conditions import values_of
from emgjax.data.own import drawing
from emgjax.data.own.trials import NO_LABELS, Plan, in_blocks, plan_trials
from emgjax.data.records.trial import missing_gestures
from emgjax.io.readers import formats, signal_type, words
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording
from emgjax.io.readers.survey import Survey
from emgjax.io.readers.table import Flags, UnreadableError

_BLANKS = {
    **{"emg_columns": "FIRST-LAST", "label_column": "NAME", "pattern": "PATTERN", "rate_hz": "HZ"},
    **{"encoding": "NAME", "decimal": "MARK", "channels": "N", "dtype": "TYPE", "axes": "AXES"},
}


def inspect(path: PathLike, *, plot: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """Reads your recordings as training would, and says what it found.

    Args:
        path: A file, a folder or an archive.
        plot: A PNG, SVG or PDF file, in which the signal of a few files is drawn with its labels.
        **options: The flags of `emgjax inspect`: `rate_hz`, `emg_columns`, `imu_columns`,
            `label_column`, `ignore_labels`, `pattern`, `encoding`, `decimal`, `channels`, `dtype`,
            `axes`, `sheet`, `unit` and `targets`.

    Returns:
        Plain values that JSON can hold. `rate_hz` (None if unknown), `channels` (their number),
        `channel_names`, `imu_channel_names`, `unit`, `samples` and `seconds` describe all files
        together. `rms` has each channel's root mean square, and `std` the same without its mean.
        `labels` gives each gesture's number of trials, `rest` the one whose name says so,
        `subjects` and `sessions` their names by number, and `protocol` the split that training
        would choose, or None. `targets` has those names, and `conditions` the values of each.
        Of the first file, `format` says how it was parsed, `rate_from` what
        gave its rate, and `columns` the `name` and `role` of each.
        `signal` has whether it is an `envelope`, its `hum_hz` and a
        `description`, or is None without a rate. `notes` are sentences on what was guessed, was
        repaired or looks wrong, and `files` has an entry for each file.

    Raises:
        InputError: If a file cannot be read, or is ambiguous without an option. The message shows
            its first rows, and a command to try.
    """
    checked, measured = Options.checked(options), {}
    target = drawing.checked_target(plot) if plot else None

    def watch(name: str, recording: Recording) -> None:
        if recording.rate_hz:
            measured[name] = signal_type.measure(recording.emg, recording.rate_hz)

    try:
        with formats.find(local(path), checked) as files:
            survey = Survey(files, checked, watch=watch)
            plan = plan_trials(survey)
            plan = in_blocks(plan) if plan and survey.targets else plan
            summary = _summary(survey, plan)
            measures = [measured[e.path].of(e.order) for e in survey.entries if e.path in measured]
            found = signal_type.judge(measures, survey.rate_hz) if survey.rate_hz else None
            if target:
                drawing.draw(
                    survey, None if survey.targets else plan, bool(found and found.envelope), target
                )
    except InputError as error:
        raise InputError(_with_help(error, path, checked)) from error
    if not found:
        return summary | {"signal": None}
    described = {"envelope": found.envelope, "hum_hz": found.hum_hz or None}
    return summary | {"signal": described | {"description": found.describe(survey.first.channels)}}


def _with_help(error: InputError, path: PathLike, options: Options) -> str:
    """The error's message, with the file's first rows and commands to try."""

    def command(flags: Flags) -> str:
        given = {name: value for name, value in {**options.given, **flags}.items() if value}
        texts = {name: f"{x:g}" if isinstance(x, float) else str(x) for name, x in given.items()}
        typed = (f"--{name}={shlex.quote(text)}" for name, text in texts.items())
        return " ".join(["  emgjax inspect", shlex.quote(str(path)), *typed, "--plot"])

    tries, preview = (
        (error.tries, error.preview) if isinstance(error, UnreadableError) else ((), "")
    )
    # Where no value is known to fit, the flags that the remedy names get a blank to fill in.
    named = dict.fromkeys(re.findall(r"--(\w+)", str(error)))
    tries = tries or tuple({name: _BLANKS[name]} for name in named if name in _BLANKS)
    title = "Try:" if len(tries) == 1 else "Try one of:"
    commands = "\n".join([title, *map(command, tries)]) if tries else ""
    return "\n\n".join(filter(None, [str(error), preview, commands]))


def _summary(survey: Survey, plan: Plan | None) -> dict[str, Any]:
    entries, notes = survey.entries, survey.notes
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
        "unit": survey.unit,
        "samples": sum(lengths),
        "seconds": sum(lengths) / survey.rate_hz if survey.rate_hz else None,
        "rms": np.sqrt(variance + mean**2).tolist(),
        "std": np.sqrt(variance).tolist(),
        "format": survey.first.format,
        "rate_from": survey.first.rate.origin or None,
        "columns": [{"name": name, "role": role} for name, role in survey.first.columns],
        "labels": {},
        "targets": list(survey.targets),
        "conditions": {},
        "rest": None,
        "subjects": {},
        "sessions": {},
        "protocol": None,
        "notes": notes,
        "files": [
            {"path": entry.path, "samples": entry.samples, "notes": list(entry.outline.notes)}
            for entry in entries
        ],
    }
    if not survey.rate_hz:
        notes.append("The rate is not stated. Give --rate_hz.")
    if plan:
        summary |= _labelled(plan, notes, bool(survey.targets))
    elif entries[1:]:
        notes.append(NO_LABELS)
    return summary


def _labelled(plan: Plan, notes: list[str], regresses: bool) -> dict[str, Any]:
    counts = collections.Counter(t.gesture for t in plan.trials if t.record not in plan.continued)
    gestures = {} if regresses else plan.names["gesture"]
    notes += [*plan.notes, *missing_gestures(plan.trials, gestures)]
    names = list(gestures.values())
    found: dict[str, Any] = {
        "rest": None if (rest := words.rest_among(names)) is None else names[rest],
        "labels": {name: counts[number] for number, name in gestures.items()},
        "conditions": {k: v for k, v in values_of(plan.trials).items() if k != "session"},
        "subjects": {str(number): name for number, name in plan.names["subject"].items()},
        "sessions": {str(number): name for number, name in plan.names["session"].items()},
    }
    try:
        protocol = choose_protocol(plan.trials, regresses)
    except InputError as error:
        notes.append(str(error))
        return found
    settings = dataclasses.asdict(protocol)
    chosen = {
        name: list(value)
        for name, value in settings.items()
        if isinstance(value, tuple) and not name.endswith("_on")
    }
    described = {"across": protocol.across, **chosen, "description": protocol.describe()}
    return found | {"protocol": described}
