"""The record that every data set is made of, and what is known about a data set as a whole."""

import collections
import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emgjax._base.console import spans

Grid = tuple[tuple[int, ...], ...]  # an array of electrodes: rows of channel numbers


@dataclasses.dataclass(frozen=True)
class Trial:
    """One performance of one gesture, unfiltered and at the native rate.

    `emg` is `[time, channel]`, and `emg[:onset]` the rest before the movement, in which filters
    settle. `imu` shares its time grid with `emg`. `conditions` are named values that a protocol can
    split by, such as `{"position": "raised"}`.

    Example:
        >>> plugins.Trial(1, session=1, gesture=3, repetition=2, emg=np.zeros((900, 8))).onset
        0
    """

    subject: int
    session: int
    gesture: int
    repetition: int
    emg: np.ndarray
    onset: int = 0
    imu: np.ndarray | None = None
    conditions: Mapping[str, str] = dataclasses.field(default_factory=dict)
    targets: np.ndarray | None = None  # on the grid of `emg`, with NaN where one is missing


class TrialInfo(NamedTuple):
    """A trial without its signals: all that a protocol may look at."""

    subject: int
    session: int
    gesture: int
    repetition: int
    part: int  # 1, unless the repetition has several pieces, or was made under several conditions
    samples: int
    onset: int
    record: int
    conditions: tuple[tuple[str, str], ...] = ()  # pairs of a name and its value

    @property
    def id(self) -> str:
        piece = f"-p{self.part}" if self.part > 1 else ""
        return f"s{self.subject}-d{self.session}-g{self.gesture}-r{self.repetition}{piece}"


@dataclasses.dataclass(frozen=True)
class Setup:
    """How a data set was recorded."""

    rate_hz: float
    channels: int
    unit: str
    gestures: dict[int, str]
    rings: tuple[tuple[int, ...], ...] = ()  # the channels of each ring of electrodes, in order
    imu_channels: int = 0
    simulated: bool = False
    grids: tuple[Grid, ...] = ()
    channel_names: tuple[str, ...] = ()  # where the files have any
    class_numbers: dict[str, str] = dataclasses.field(default_factory=dict)  # LibEMG's, by gesture
    # The names of the numbers that each sample has. A plug-in's fingerprint is made of the repr.
    targets: tuple[str, ...] = dataclasses.field(default=(), repr=False)

    def of_electrodes(self, electrodes: tuple[int, ...]) -> "Setup":
        """Returns the setup of these electrodes, counted from 1. Partial rings and grids go."""
        kept = {number - 1: channel for channel, number in enumerate(electrodes)}
        if not kept:
            return self

        def renumbered(rows: Grid) -> Grid:
            return tuple(tuple(kept[old] for old in row) for row in rows if set(row) <= set(kept))

        grids = tuple(renumbered(grid) for grid in self.grids if len(renumbered(grid)) == len(grid))
        rings = renumbered(self.rings)
        names = tuple(self.channel_names[old] for old in kept if old < len(self.channel_names))
        return dataclasses.replace(
            self, channels=len(kept), rings=rings, grids=grids, channel_names=names
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Setup":
        gestures = {int(number): name for number, name in stored["gestures"].items()}
        rings, names = tuple(map(tuple, stored["rings"])), tuple(stored["channel_names"])
        grids = tuple(tuple(map(tuple, grid)) for grid in stored["grids"])
        typed = {"gestures": gestures, "rings": rings, "grids": grids, "channel_names": names}
        return cls(**{**stored, **typed, "targets": tuple(stored.get("targets", ()))})


def missing_gestures(trials: Iterable[TrialInfo], expected: Collection[int]) -> Iterator[str]:
    """Yields one sentence for all sessions that lack the same gestures."""
    recorded = collections.defaultdict(set)
    for trial in trials:
        recorded[trial.subject, trial.session].add(trial.gesture)
    lacking: dict[str, dict[int, list[int]]] = {}
    for (subject, session), gestures in sorted(recorded.items()):
        if absent := set(expected) - gestures:
            lacking.setdefault(spans(absent), {}).setdefault(subject, []).append(session)
    for numbers, sessions in lacking.items():
        places = (f"subject {s}, session {spans(own)}" for s, own in sessions.items())
        yield f"Gesture {numbers} is missing from {'; '.join(places)}."
