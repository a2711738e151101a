"""Figures that show real beside generated signals, each as a PNG data URL."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from sklearn.manifold import TSNE

from emgjax.evaluation.plots import data_url, figure, literal

_SETS = ("real", "generated")
_SHOWN_CHANNELS = 8
_SHOWN_GESTURES = 2
_MAPPED_GESTURES = 5
_SHOWN_AXES = 3
_PROJECTED = 500


class Windows(NamedTuple):
    x: np.ndarray  # [window, time, channel], in the data set's unit
    gesture: np.ndarray
    features: np.ndarray


def waveforms(real: Windows, generated: Windows, rate_hz: float, names: dict[int, str]) -> str:
    """For two gestures, the window of median power from each set, on one scale."""
    gestures = np.intersect1d(real.gesture, generated.gesture)[:_SHOWN_GESTURES]
    canvas, grid = figure(9, 3.4, columns=2 * len(gestures))
    channels = np.unique(np.linspace(0, real.x.shape[2] - 1, _SHOWN_CHANNELS).astype(int))
    for gesture, pair in zip(gestures, grid.reshape(-1, 2), strict=True):
        shown = [_median(one.x[one.gesture == gesture])[:, channels] for one in (real, generated)]
        spacing = 0.7 * max(np.ptp(x, axis=0).max() for x in shown) or 1.0
        offsets = -spacing * np.arange(len(channels))
        for axes, x, name, colour in zip(pair, shown, _SETS, ("C0", "C1"), strict=True):
            time_ms = np.arange(len(x)) * 1000 / rate_hz
            axes.plot(time_ms, x - x.mean(0) + offsets, color=colour, linewidth=0.8)
            axes.set(xlabel="ms", ylim=(offsets[-1] - spacing, spacing))
            axes.set_title(f"{literal(names[gesture])}, {name}", fontsize=10)
            axes.set_yticks(offsets, map(str, channels + 1))
    grid[0, 0].set_ylabel("electrode")
    return data_url(canvas)


def statistics(real: Windows, generated: Windows, rate_hz: float, unit: str) -> str:
    """The mean spectrum, the RMS of each electrode, and a t-SNE map of the encoder's features."""
    canvas, ((spectrum, rms, projection),) = figure(9, 3.3, columns=3)
    thinned = [one.features[:: -(-len(one.x) // _PROJECTED)] for one in (real, generated)]
    perplexity = min(30, (sum(map(len, thinned)) - 1) / 3)
    tsne = TSNE(perplexity=perplexity, max_iter=300, angle=0.8, random_state=0)
    places = np.split(tsne.fit_transform(np.concatenate(thinned)), [len(thinned[0])])
    for name, windows, points in zip(_SETS, (real, generated), places, strict=True):
        hz, power = signal.periodogram(windows.x, rate_hz, "hann", axis=1)
        spectrum.semilogy(hz[1:], power.mean((0, 2))[1:], label=name)
        levels = _rms(windows.x)
        rms.plot(np.arange(1, len(levels) + 1), levels, marker=".")
        projection.scatter(*points.T, s=5, alpha=0.6, linewidths=0)
    spectrum.set(xlabel="Hz", ylabel=f"power ({literal(unit)}² / Hz)")
    rms.set(xlabel="electrode", ylabel=f"RMS ({literal(unit)})", ylim=(0, None))
    rms.xaxis.get_major_locator().set_params(integer=True)
    projection.set(xticks=[], yticks=[], xlabel="t-SNE of the encoder's features")
    canvas.legend(loc="outside upper left", ncols=2, frameon=False)
    return data_url(canvas)


def activation_maps(
    real: Windows, generated: Windows, grids: Sequence[Any], names: dict[int, str]
) -> str:
    """The RMS at each electrode's place. A gesture's two maps share a colour scale."""
    gestures = np.intersect1d(real.gesture, generated.gesture)
    gestures = gestures[:: -(-len(gestures) // _MAPPED_GESTURES)]
    places = _side_by_side(grids)
    height = np.clip(9 / len(gestures) * places.shape[0] / places.shape[1], 0.6, 2.4)
    canvas, grid = figure(9, 2 * height + 1, rows=2, columns=len(gestures))
    for gesture, column in zip(gestures, grid.T, strict=True):
        levels = [_rms(one.x[one.gesture == gesture]) for one in (real, generated)]
        titles = (literal(names[gesture]), f"r = {np.corrcoef(np.stack(levels))[0, 1]:.2f}")
        for axes, rms, title in zip(column, levels, titles, strict=True):
            shown = np.ma.masked_array(rms[places], places < 0)
            axes.imshow(shown, vmin=0, vmax=np.max(levels), cmap="magma")
            axes.set(xticks=[], yticks=[], frame_on=False)
            axes.set_title(title, fontsize=10)
    for axes, name in zip(grid[:, 0], _SETS, strict=True):
        axes.set_ylabel(name)
    return data_url(canvas)


def motion(
    virtual: np.ndarray,
    real: np.ndarray,
    trials: np.ndarray,
    correlations: Sequence[float],
    step_ms: float,
    title: str,
) -> str:
    """The first IMU channels over some trials, laid end to end."""
    count = min(real.shape[1], _SHOWN_AXES)
    canvas, grid = figure(9, 0.9 + 1.1 * count, rows=count)
    seconds, edges = np.arange(len(real)) * step_ms / 1000, np.flatnonzero(np.diff(trials)) + 1
    for channel, axes in enumerate(grid[:, 0]):
        for name, values in {"real": real, "virtual": virtual}.items():
            broken = np.insert(values[:, channel], edges, np.nan)
            axes.plot(np.insert(seconds, edges, np.nan), broken, linewidth=1, label=name)
        axes.set_ylabel(f"IMU {channel + 1}\nr = {correlations[channel]:.2f}")
    grid[-1, 0].set_xlabel("seconds of test trials, end to end")
    grid[0, 0].set_title(literal(title), fontsize=10, loc="right")
    canvas.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper left", ncols=2, frameon=False)
    return data_url(canvas)


def _side_by_side(grids: Sequence[Any]) -> np.ndarray:
    """The grids' channel numbers as one array, with -1 in the gaps between them."""
    rows = max(map(len, grids))
    padded = [np.pad(g, ((0, rows - len(g)), (0, 1)), constant_values=-1) for g in grids]
    return np.concatenate(padded, axis=1)[:, :-1]


def _rms(windows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(windows**2, axis=(0, 1)))


def _median(windows: np.ndarray) -> np.ndarray:
    """The window of median power."""
    return windows[np.argsort(windows.var(1).sum(1))[len(windows) // 2]]
