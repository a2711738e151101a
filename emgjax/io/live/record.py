"""Prompts for each gesture, and saves what a live source sends meanwhile."""

import contextlib
import csv
import io
import itertools
import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._base import console, files, locks
from emgjax._base.errors import InputError
from emgjax._base.limits import MAX_RATE_HZ
from emgjax.io.fetching.source import RawFile
from emgjax.io.live.feed import Feed, Lost, Reading
from emgjax.io.live.sources import Source
from emgjax.io.readers import naming, read_recording, words
from emgjax.io.readers.folders import Folder, path_of
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.roles import Expected

_LEAD_IN_SECONDS = 1.0  # for the arm to follow the prompt, and for filters to settle
_SHORTEST_SECONDS = 0.5  # of a hold that was cut off, to be a trial
_MEASURED_SECONDS = 3.0
_UNFINISHED = ".part"  # no reader takes a file that ends so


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
    typed = gestures.split(",") if isinstance(gestures, str) else gestures
    _check_names(names := list(map(words.clean, typed)))
    if not (repetitions >= 1 and _SHORTEST_SECONDS <= hold_s < np.inf and 0 <= pause_s < np.inf):
        raise InputError(
            f"Give --repetitions from 1, --hold_s from {_SHORTEST_SECONDS:g} and --pause_s from 0."
        )
    source = Source(serial, baud, lsl, board, board_options)
    if (folder := files.local(output)).exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder as --output.")
    planned = list(itertools.product(range(1, repetitions + 1), names))
    paths = {folder / f"{name}_{repetition}.csv": name for repetition, name in planned}
    due = {path: name for path, name in paths.items() if not path.exists()}
    if done := len(paths) - len(due):
        more = "Delete one to record it again, or raise --repetitions."
        console.say(f"{folder} has {done} of the {len(paths)} trials. {more}")
    if not due:
        return folder
    with _locked(folder), source.open(Reading(options)) as feed:
        tap, columns = _Tap(feed), _column_names(feed.recording.channels, feed.recording.unit)
        rate_hz = _fitting_rate(folder, columns, feed.recording.rate_hz or tap.measured_rate())
        shown = words.listed(columns)
        console.say(f"Recording {shown} at {rate_hz:g} Hz. Ctrl-C ends it and keeps all.")
        for place, (path, name) in enumerate(due.items(), done + 1):
            console.say(f"[{place}/{len(paths)}] Relax. Next is {name}.")
            for _ in tap.take(round(pause_s * rate_hz)):
                pass
            with _writing(path, columns, rate_hz) as write:
                console.say(f"[{place}/{len(paths)}] Now: {name}. Hold it.")
                for label, seconds in (("", _LEAD_IN_SECONDS), (name, hold_s)):
                    for chunk in tap.take(max(round(seconds * rate_hz), 1)):
                        write(*chunk, label)
    return folder


class _Tap:
    """Hands out a feed's samples by number, so that the samples are the clock."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self._rest = feed, np.empty((0, len(feed.recording.channels)))
        self._lost = 0.0

    def take(self, count: int) -> Iterator[tuple[np.ndarray, float]]:
        """The next `count` samples in chunks, each with the number lost before it."""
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
        seconds = _MEASURED_SECONDS
        console.say(f"Measuring the rate for {seconds:g} s, since --rate_hz is not given.")
        times, counts = list[float](), list[int]()
        while not times or times[-1] - times[0] < seconds:
            chunk = self._next()
            if chunk is None or sum(counts) > MAX_RATE_HZ * seconds:
                raise InputError(
                    f"{self._feed.origin} does not come at a device's pace, so its rate cannot be "
                    "measured. Give --rate_hz."
                )
            times.append(time.monotonic())
            counts.append(len(chunk))
        # What was waiting at the start came at once.
        late = np.searchsorted(times, times[0] + seconds / 6).clip(max=len(times) - 2)
        elapsed = np.subtract(times[late:], times[0])
        return float(f"{np.polyfit(elapsed, np.cumsum(counts)[late:], 1)[0]:.3g}")


def _check_names(gestures: Sequence[str]) -> None:
    """Refuses gestures whose files would be read back as something else."""
    if not gestures or len({words.key(name) for name in gestures}) < len(gestures):
        raise InputError("Name each gesture once, as in --gestures=rest,fist,open.")
    paths = [f"{name}_1.csv" for name in gestures]
    folder = Folder([RawFile(path, {}, {"path": path}, io.BytesIO) for path in paths])
    fields = naming.guess([path for path in paths if "/" not in path], gestures=False)
    for name, path in zip(gestures, paths, strict=True):
        is_plain = re.fullmatch(r"[^\W_][\w +-]{0,60}", name) and name.lower() != "nan"
        is_kept = path in map(path_of, folder.recordings)
        if not (is_plain and is_kept) or fields[path].keys() - {"repetition"}:
            raise InputError(
                f"The gesture {name!r} cannot name a file. Use letters, digits, spaces, - and _, "
                "and nothing like s1, day2 or test, which a path has for other things."
            )


def _column_names(channels: Sequence[str], unit: str) -> list[str]:
    """The source's names if they read back as EMG, or else emg1 and so on, each with the unit."""
    roles = {words.role_of(name) for name in channels}
    families = {re.sub(r"\d+", "", name) for name in channels}
    is_one_family = len(families) == 1 or not re.search(r"\d", "".join(channels))
    is_emg = roles == {"emg"} or (roles == {""} and is_one_family)
    is_plain = all(re.match(r"(?!column \d)[^\W\d_]", name) for name in channels)
    if not (is_emg and is_plain and len({name.casefold() for name in channels}) == len(channels)):
        channels = [f"emg{number}" for number in range(1, len(channels) + 1)]
    suffix = f" ({unit})" if unit in words.VOLTS else ""
    return [name if words.unit_in(name) else name + suffix for name in channels]


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keeps a second `record` out of the folder, since its trials would have the same names."""
    with locks.locked(folder):
        try:
            yield
        finally:
            (folder / locks.LOCK_FILE).unlink(missing_ok=True)


def _fitting_rate(folder: Path, names: Sequence[str], rate_hz: float) -> float:
    """The rate of the folder's trials, if it has any. Refuses a source that is unlike those."""
    if not (path := min(folder.glob("*_[0-9]*.csv"), default=None)):
        return rate_hz
    old = read_recording(path, expected=Expected(len(names)))
    old_hz = old.rate_hz or 0
    is_same = list(map(words.channel_key, old.channels)) == list(map(words.channel_key, names))
    if not is_same or abs(old_hz / rate_hz - 1) > 2 * RATE_TOLERANCE:
        raise InputError(
            f"{path} has {words.listed(old.channels)} at {old_hz:g} Hz, but the source has "
            f"{words.listed(names)} at {rate_hz:g} Hz. Name another --output."
        )
    return old_hz


@contextlib.contextmanager
def _writing(target: Path, names: Sequence[str], rate_hz: float) -> Iterator[Callable[..., None]]:
    """Writes a trial as it arrives. However the block ends, it becomes `target` if long enough."""
    spare = (target.with_suffix(f".{n}{_UNFINISHED}") for n in itertools.count(1))
    unfinished, rows, held = next(path for path in spare if not path.exists()), 0, 0
    with unfinished.open("x", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time_s", *names, "label"])

        def write(samples: np.ndarray, lost: float, label: str) -> None:
            nonlocal rows, held
            rows += max(round(lost), 0) if rows else 0  # so that the time shows a gap
            for number, sample in enumerate(samples.tolist(), rows):
                table.writerow([f"{number / rate_hz:.7f}", *(f"{x:.9g}" for x in sample), label])
            file.flush()
            rows, held = rows + len(samples), held + bool(label) * len(samples)

        try:
            yield write
        finally:
            file.close()
            if held >= max(round(_SHORTEST_SECONDS * rate_hz), 1) and not target.exists():
                unfinished.rename(target)
            elif not rows:
                unfinished.unlink()
