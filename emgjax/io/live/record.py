"""Prompts for each gesture, and saves what a live source sends meanwhile."""

import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import console, files
from emgjax._base.errors import InputError
from emgjax._base.limits import MAX_RATE_HZ
from emgjax.io.live import takes
from emgjax.io.live.feed import Feed, Lost, Reading
from emgjax.io.live.sources import Source
from emgjax.io.readers import words

_LEAD_IN_SECONDS = 1.0  # for the arm to follow the prompt, and for filters to settle
_SHORTEST_SECONDS = 0.5  # of a hold that was cut off, to be a trial
_MEASURED_SECONDS = 3.0


def record(
    output: files.PathLike,
    gestures: Sequence[str] | str,
    *,
    repetitions: int = 3,
    hold_s: float = 3.0,
    pause_s: float = 2.0,
    serial: str | None = None,
    baud: int | None = None,
    lsl: str | None = None,
    board: str | None = None,
    board_options: str | None = None,
    **options: Any,
) -> Path:
    """Prompts for each gesture in turn, and writes a folder that `train` and `calibrate` take.

    Each trial is on disk as it arrives. Those that the folder has already are kept and skipped, so
    the same call resumes. Without a source, it reads a sample a line from standard input.

    Args:
        output: The folder, which gets a file like `fist_1.csv` for each trial.
        gestures: Their names, as a list or with commas between them.
        repetitions: Of each gesture.
        hold_s: How long each is held, after a second in which the arm follows the prompt.
        pause_s: The time to relax before each.
        serial: The port of a device that prints a sample a line, or that of the `board`.
        baud: Of such lines: by default 115200.
        lsl: The name or the type of a Lab Streaming Layer stream.
        board: BrainFlow's name or number for a board, such as `cyton` or `synthetic`.
        board_options: BrainFlow's other parameters, as in `mac_address=...,timeout=20`.
        **options: How to read the source: `rate_hz`, `emg_columns` and others of `inspect`. If
            neither they nor the source give the rate, it is measured.

    Returns:
        The path of the output.

    Example:
        >>> emgjax.record("today", ["rest", "fist"], serial="/dev/ttyACM0")  # doctest: +SKIP
    """
    names = [
        words.clean(name)
        for name in (gestures.split(",") if isinstance(gestures, str) else gestures)
    ]
    takes.check_names(names)
    if not (repetitions >= 1 and _SHORTEST_SECONDS <= hold_s < np.inf and 0 <= pause_s < np.inf):
        raise InputError(
            f"Give --repetitions from 1, --hold_s from {_SHORTEST_SECONDS:g} and --pause_s from 0."
        )
    source, folder = (
        Source(serial, baud, lsl, board, board_options),
        takes.Takes(files.local(output)),
    )
    planned = list(itertools.product(range(1, repetitions + 1), names))
    due = [(number, name) for number, name in planned if not folder.path(name, number).exists()]
    if len(due) < len(planned):
        more = "Delete one to record it again, or raise --repetitions."
        console.say(
            f"{folder.folder} has {len(planned) - len(due)} of the {len(planned)} trials. {more}"
        )
    if not due:
        return folder.folder
    with folder.alone(), source.open(Reading(options)) as feed:
        tap, columns = _Tap(feed), takes.column_names(feed.channels, feed.unit)
        rate_hz = folder.fitting_rate(columns, feed.rate_hz or tap.measured_rate())
        console.say(
            f"Recording {words.listed(columns)} at {rate_hz:g} Hz. Ctrl-C ends it and keeps all."
        )

        def samples(seconds: float) -> int:
            return max(round(seconds * rate_hz), 1)

        for place, (repetition, name) in enumerate(due, len(planned) - len(due) + 1):
            console.say(f"[{place}/{len(planned)}] Relax. Next is {name}.")
            for _ in tap.take(round(pause_s * rate_hz)):
                pass
            with folder.writing(
                name, repetition, columns, rate_hz, samples(_SHORTEST_SECONDS)
            ) as write:
                console.say(f"[{place}/{len(planned)}] Now: {name}. Hold it.")
                for is_held, seconds in ((False, _LEAD_IN_SECONDS), (True, hold_s)):
                    for chunk in tap.take(samples(seconds)):
                        write(*chunk, is_held)
    return folder.folder


class _Tap:
    """Hands out a feed's samples by number, so that the samples are the clock."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self._rest = feed, np.empty((0, len(feed.channels)))
        self._lost = 0.0

    def take(self, count: int) -> Iterator[tuple[np.ndarray, float]]:
        """Each chunk with the number of samples that were lost before it."""
        while count:
            waiting = self._rest if len(self._rest) else self._next()
            if waiting is None:
                raise InputError(
                    f"{self._feed.origin} ended before the last trial. What was recorded is kept, "
                    "and the same command goes on from there."
                )
            chunk, self._rest, lost, self._lost = waiting[:count], waiting[count:], self._lost, 0.0
            count -= len(chunk)
            yield chunk, lost

    def _next(self) -> np.ndarray | None:
        for chunk in self._feed.chunks:
            if isinstance(chunk, Lost):
                self._lost += chunk.samples
            elif len(chunk):
                return chunk
        return None

    def measured_rate(self) -> float:
        console.say(
            f"Measuring the rate for {_MEASURED_SECONDS:g} s, since --rate_hz is not given."
        )
        times, counts = list[float](), list[int]()
        while not times or times[-1] - times[0] < _MEASURED_SECONDS:
            chunk = self._next()
            if chunk is None or sum(counts) > MAX_RATE_HZ * _MEASURED_SECONDS:
                raise InputError(
                    f"{self._feed.origin} does not come at a device's pace, so its rate cannot be "
                    "measured. Give --rate_hz."
                )
            times.append(time.monotonic())
            counts.append(len(chunk))
        # What was waiting at the start came at once.
        late = np.searchsorted(times, times[0] + _MEASURED_SECONDS / 6).clip(max=len(times) - 2)
        elapsed = np.subtract(times[late:], times[0])
        return float(f"{np.polyfit(elapsed, np.cumsum(counts)[late:], 1)[0]:.3g}")
