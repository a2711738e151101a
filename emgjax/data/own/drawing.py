"""Draws the signal of a few files with their labels, so that a misread shows at once."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.own.trials import Plan
from emgjax.io.readers.survey import Entry, Survey

ENDINGS = (".png", ".svg", ".pdf")
_SIGNATURE = "emgjax inspect"  # in the metadata
_MOST_FILES, _MOST_CHANNELS, _POINTS = 6, 16, 1500


def checked_target(path: files.PathLike) -> Path:
    if (target := files.output(path)).suffix.lower() not in ENDINGS:
        raise InputError(f"--plot={path} is no picture. Let its name end in {', '.join(ENDINGS)}.")
    if target.exists() and _SIGNATURE.encode() not in target.read_bytes():
        remedy = "Name another, as in --plot=new.png."
        raise InputError(f"{target} is not a plot of `inspect`. {remedy}")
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
    rate_hz, gestures = survey.rate_hz or 1, plan.names["gesture"] if plan else {}
    is_long = max(entry.samples for entry in entries) > 20 * (survey.rate_hz or 1000)
    columns = 1 if len(entries) < 3 or is_long else 2
    rows, spans = -(-len(entries) // columns), dict[int, Any]()
    shown: dict[str, Any] = {}
    # Users' names are no mathematics, even between dollar signs.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        height = 0.9 + rows * (1.1 + 0.2 * len(channels))
        canvas = Figure(figsize=(12, height), layout="constrained")
        for number, (entry, (x, y)) in enumerate(zip(entries, traces, strict=True), 1):
            axes = canvas.add_subplot(rows, columns, number, title=entry.path[-70:])
            axes.plot(x / rate_hz, y / (2 * reach) - np.arange(len(channels)), color="0.15", lw=0.5)
            if (targets := survey.signals(entry)[2] if survey.targets else None) is not None:
                at, values = _thinned(targets)
                for name, line in zip(
                    survey.targets, axes.twinx().plot(at / rate_hz, values), strict=True
                ):
                    shown[name] = line
            for start, trial in plan.cuts[entry.path] if plan else ():
                shade = matplotlib.colormaps["tab20"](_place(list(gestures).index(trial.gesture)))
                ends = (start + trial.onset) / rate_hz, (start + trial.samples) / rate_hz
                spans[trial.gesture] = axes.axvspan(*ends, fc=shade, ec="white", alpha=0.4)
            axes.set_yticks(-np.arange(len(channels)), [names[n][-28:] for n in channels])
            axes.set(xlim=(0, entry.samples / rate_hz), ylim=(0.3 - len(channels), 0.7))
            axes.set_xlabel("seconds" if survey.rate_hz else "samples")
        canvas.suptitle(
            f"{len(entries)} of {len(survey.entries)} files, {len(channels)} of {len(names)} "
            f"channels. Lines lie {2 * reach:.3g} {survey.unit} apart."
        )
        if shown := shown | {gestures[gesture]: spans[gesture] for gesture in sorted(spans)}:
            # A name that starts with an underscore would be hidden.
            labels, handles = [f" {name[:30]}" for name in shown], list(shown.values())
            canvas.legend(handles, labels, loc="outside lower center", ncols=8, frameon=False)
        picture = io.BytesIO()
        kind, signed = target.suffix[1:].lower(), {"Creator": _SIGNATURE}
        canvas.savefig(picture, format=kind, dpi=110, metadata=signed)
    files.write(target, picture.getvalue())


def _place(index: int) -> int:
    """A gesture's place in the palette, whose ten strong colours go before its pale ones."""
    return (2 * index + index // 10 % 2) % 20


def _varied(entries: Sequence[Entry], plan: Plan | None) -> list[Entry]:
    """Files with different gestures, as far as there are such."""
    kinds: dict[object, Entry] = {}
    for entry in entries:
        cuts = plan.cuts[entry.path] if plan else ()
        kinds.setdefault(frozenset(cut.info.gesture for cut in cuts) or entry.path, entry)
    return list(kinds.values())[:_MOST_FILES]


def _thinned(emg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions and values to draw: of a long signal, only the extremes of each stretch."""
    if (size := len(emg) // _POINTS) < 3:
        return np.arange(len(emg)), emg
    starts = np.arange(0, len(emg), size)
    extremes = np.stack([np.minimum.reduceat(emg, starts), np.maximum.reduceat(emg, starts)], 1)
    return np.repeat(starts, 2), extremes.reshape(-1, emg.shape[1])
