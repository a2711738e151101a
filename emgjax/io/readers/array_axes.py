"""Finds which axis of an array holds the trials, and joins them end to end."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.options import AXES
from emgjax.io.readers.table import UnreadableError

_CHECKED_PAIRS = 9
_ORDERS = ("trial,time,channel", "trial,channel,time", "channel,time,trial", "time,channel,trial")


def guessed(
    shape: Sequence[int], labels: Sequence[int], from_matlab: bool, assumed: Assumptions
) -> list[str]:
    """The name of each axis. `labels` are the lengths of the lists of labels that go with it."""
    time = max(range(3), key=lambda axis: shape[axis])
    # MATLAB stacks matrices along the last axis, and NumPy along the first.
    usual = 2 if from_matlab else 0
    matching = [axis for axis in (usual, 2 - usual, 1) if shape[axis] in labels]
    if not matching and (time != 0 if from_matlab else time == 0):
        # The longest axis is the time, or else, if it is the first, the trials.
        longest = ("time",) if time else ("time", "trial")
        fitting = [order for order in _ORDERS if order.split(",")[time] in longest]
        raise UnreadableError(
            f"its array has the shape {tuple(shape)}, and it is unclear which axis is which. "
            f"Name them in order, as in --axes={fitting[0]}.",
            *({"axes": order} for order in fitting),
        )
    trial = (*matching, usual)[0]
    time = max((axis for axis in range(3) if axis != trial), key=lambda axis: shape[axis])
    axes = [{trial: "trial", time: "time"}.get(axis, "channel") for axis in range(3)]
    sizes = (f"{shape[n]} {name.replace('time', 'sample')}s" for n, name in enumerate(axes))
    assumed.add(Kind.AXES, sizes=" x ".join(sizes), axes=",".join(axes))
    return axes


def joined(
    variables: Mapping[str, np.ndarray], main: str, axes: Sequence[str]
) -> tuple[dict[str, np.ndarray], range]:
    """Each variable with a row for each sample, and the rows at which trials begin."""
    shape = variables[main].shape
    if len(axes) != len(shape) or axes.count("trial") > 1:
        raise UnreadableError(
            f"its array has the shape {shape}, which does not fit --axes={','.join(axes)}. Name "
            "each axis once, or channel twice for a grid.",
            {"axes": None},
        )
    order = sorted(range(len(axes)), key=lambda axis: AXES.index(axes[axis]))
    trials, length = shape[order[0]] if "trial" in axes else 1, shape[axes.index("time")]
    if variables[main].size > MAX_COLUMNS * trials * length:
        raise UnreadableError(f"its array has over {MAX_COLUMNS:,} channels. Correct --axes.")
    along = [axis for axis, name in enumerate(axes) if name != "channel"]
    found = dict(variables)
    for name, array in variables.items():
        if array.ndim == len(shape) and all(array.shape[axis] == shape[axis] for axis in along):
            found[name] = array.transpose(order).reshape(trials * length, -1)
        elif array.shape == (trials,) and trials > 1:
            found[name] = np.repeat(array, length)
        elif array.shape == (trials, length):
            found[name] = array.reshape(-1)
        elif array.shape == (length,) and trials > 1 and name.lower() in ("t", "time", "times"):
            starts = np.arange(trials)[:, None] * length * np.diff(array).mean()
            found[name] = (array + starts).ravel()
    if _overlap(found[main].reshape(trials, length, -1)):
        raise UnreadableError(
            "its trials overlap, so they are windows, and a split among them would test on what "
            "was learned. Save whole trials, or give the windows to emgjax.Classifier."
        )
    return found, range(length, trials * length, length)


def _overlap(x: np.ndarray) -> bool:
    """Whether most trials of [trial, time, channel] begin with the end of the one before."""

    def continues(before: np.ndarray, after: np.ndarray) -> bool:
        starts = np.flatnonzero((before[1:-4] == after[0]).all(1))[:20] + 1
        return any(
            np.array_equal(before[at:], after[:-at]) and np.ptp(after[:-at], axis=0).any()
            for at in starts
        )

    pairs = [continues(*pair) for pair in itertools.pairwise(x[: _CHECKED_PAIRS + 1].astype(float))]
    return 2 * sum(pairs) > len(pairs)
