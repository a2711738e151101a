"""Draws the signal of a few files with their labels, so that a misread shows at once."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.own.trials import Plan
from emgjax.io.readers.entries import Entry
from emgjax.io.readers.survey import Survey

ENDINGS = (".png", ".svg", ".pdf")
_SIGNATURE = "emgjax inspect"  # in the metadata
_MOST_FILES, _MOST_CHANNELS, _POINTS = 6, 16, 1500


def checked_target(path: files.PathLike) -> Path:
    if (target := files.output(path)).suffix.lower() not in ENDINGS:
        raise InputError(f"--plot={path} is no picture. Let its name end in {', '.join(ENDINGS)}.")
    if target.exists() and _SIGNATURE.encode() not in target.read_bytes():
        raise InputError(
            f"{target} is not a plot of `inspect`. Name another, as in --plot=new.png."
        )
    return target


def draw(survey: Survey, plan: Plan | None, is_envelope: bool, target: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    entries, names = _varied(survey.entries, plan), survey.first.channels
    channels = np.unique(np.linspace(0, len(names) - 1, _MOST_CHANNELS).round().astype(int))
    traces = [_thinned(survey.signals(entry)[0][:, channels]) for entry in entries]
    # An envelope's level is its signal, so there all files share a baseline.
    common = np.median(np.concatenate([y for _, y in traces]), 0)
    traces = [(x, y - (common if is_envelope else np.median(y, 0))) for x, y in traces]
    reach = max(np.percentile(np.abs(y), 99.5, axis=0).max() for _, y in traces) or 1.0
    columns = (
        1
        if len(entries) < 3 or max(e.samples for e in entries) > 20 * (survey.rate_hz or 1000)
        else 2
    )
    rows, handles = -(-len(entries) // columns), dict[int, Any]()
    # Users' names are no mathematics, even between dollar signs.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        canvas = Figure(
            figsize=(12, 0.9 + rows * (1.1 + 0.2 * len(channels))), layout="constrained"
        )
        for number, (entry, (x, y)) in enumerate(zip(entries, traces, strict=True), 1):
            axes, pace = canvas.add_subplot(rows, columns, number), survey.rate_hz or 1
            axes.plot(x / pace, y / (2 * reach) - np.arange(len(channels)), color="0.15", lw=0.5)
            for start, trial in plan.cuts[entry.path] if plan else ():
                assert plan
                shade = matplotlib.colormaps["tab20"](
                    _place(list(plan.names["gesture"]).index(trial.gesture))
                )
                span = (start + trial.onset) / pace, (start + trial.samples) / pace
                handles[trial.gesture] = axes.axvspan(
                    *span, facecolor=shade, edgecolor="white", alpha=0.4
                )
            axes.set_yticks(-np.arange(len(channels)), [names[n][-28:] for n in channels])
            axes.set(
                xlim=(0, entry.samples / pace),
                ylim=(0.3 - len(channels), 0.7),
                title=entry.path[-70:],
            )
            axes.set_xlabel("seconds" if survey.rate_hz else "samples")
        canvas.suptitle(
            f"{len(entries)} of {len(survey.entries)} files, {len(channels)} of {len(names)} "
            f"channels. Lines lie {2 * reach:.3g} {survey.unit} apart."
        )
        if plan and handles:
            # A name that starts with an underscore would be hidden.
            labels = [f" {plan.names['gesture'][gesture][:30]}" for gesture in sorted(handles)]
            canvas.legend(
                [handles[g] for g in sorted(handles)],
                labels,
                loc="outside lower center",
                ncols=8,
                frameon=False,
            )
        picture = io.BytesIO()
        kind, signed = target.suffix[1:].lower(), {"Creator": _SIGNATURE}
        canvas.savefig(picture, format=kind, dpi=110, metadata=signed)
    files.write(target, picture.getvalue())


def _place(index: int) -> int:
    """The palette's ten strong colours come before its pale ones."""
    return (2 * index + index // 10 % 2) % 20


def _varied(entries: Sequence[Entry], plan: Plan | None) -> list[Entry]:
    """Files with different gestures, as far as there are such."""
    kinds: dict[object, Entry] = {}
    for entry in entries:
        cuts = plan.cuts[entry.path] if plan else ()
        kinds.setdefault(frozenset(cut.info.gesture for cut in cuts) or entry.path, entry)
    return list(kinds.values())[:_MOST_FILES]


def _thinned(emg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value of each stretch, which look like the whole."""
    if (size := len(emg) // _POINTS) < 3:
        return np.arange(len(emg)), emg
    starts = np.arange(0, len(emg), size)
    extremes = np.stack([np.minimum.reduceat(emg, starts), np.maximum.reduceat(emg, starts)], 1)
    return np.repeat(starts, 2), extremes.reshape(-1, emg.shape[1])
