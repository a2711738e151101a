"""The folder that `record` fills: a CSV file for each trial, written while it lasts."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from emgjax._base import locks
from emgjax._base.errors import InputError
from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import naming, read_recording, words
from emgjax.io.readers.companions import Folder, path_of
from emgjax.io.readers.rate import RATE_TOLERANCE
from emgjax.io.readers.roles import Expected

UNFINISHED = ".part"  # no reader takes a file that ends so

Write = Callable[[np.ndarray, float, bool], None]  # samples, those lost before, and if it is held


def check_names(gestures: Sequence[str]) -> None:
    if not gestures or len({words.key(name) for name in gestures}) < len(gestures):
        raise InputError("Name each gesture once, as in --gestures=rest,fist,open.")
    paths = [f"{name}_1.csv" for name in gestures]
    folder = Folder([RawFile(path, {}, {"path": path}, io.BytesIO) for path in paths])
    for name, path in zip(gestures, paths, strict=True):
        is_plain = re.fullmatch(r"[^\W_][\w +-]{0,60}", name) and name.lower() != "nan"
        if not is_plain or path not in map(path_of, folder.recordings) or _says_more(path, paths):
            raise InputError(
                f"The gesture {name!r} cannot name a file. Use letters, digits, spaces, - and _, "
                "and nothing like s1, day2 or test, which a path has for other things."
            )


def _says_more(path: str, paths: Sequence[str]) -> bool:
    plain = [other for other in paths if "/" not in other]
    return bool(naming.guess(plain, gestures=False)[path].keys() - {"repetition"})


def column_names(channels: Sequence[str], unit: str) -> list[str]:
    """With the unit, so that a model can convert it."""
    names = _readable(channels)
    return [f"{n} ({unit})" if unit in words.VOLTS and not words.unit_in(n) else n for n in names]


def _readable(channels: Sequence[str]) -> list[str]:
    """The source's own, if they read back as EMG and as text."""
    roles = {words.role_of(name) for name in channels}
    families = {re.sub(r"\d+", "", name) for name in channels}
    is_alike = roles == {"emg"} or (
        roles == {""} and (len(families) == 1 or not re.search(r"\d", "".join(channels)))
    )
    is_plain = all(re.match(r"(?!column \d)[^\W\d_]", name) for name in channels)
    if is_alike and is_plain and len({name.casefold() for name in channels}) == len(channels):
        return list(channels)
    return [f"emg{number}" for number in range(1, len(channels) + 1)]


class Takes:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder as --output.")

    def path(self, gesture: str, repetition: int) -> Path:
        return self.folder / f"{gesture}_{repetition}.csv"

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Keeps a second `record` out, whose trials would have the same names."""
        with locks.locked(self.folder):
            try:
                yield
            finally:
                (self.folder / locks.LOCK_FILE).unlink(missing_ok=True)

    def fitting_rate(self, names: Sequence[str], rate_hz: float) -> float:
        """That of the trials that are there already, which new ones must be like."""
        for path in sorted(self.folder.glob("*_[0-9]*.csv"))[:1]:
            old = read_recording(path, expected=Expected(len(names)))
            if (
                list(map(words.channel_key, old.channels)) != list(map(words.channel_key, names))
                or abs((old.rate_hz or 0) / rate_hz - 1) > 2 * RATE_TOLERANCE
            ):
                raise InputError(
                    f"{path} has {words.listed(old.channels)} at {old.rate_hz or 0:g} Hz, but the "
                    f"source has {words.listed(names)} at {rate_hz:g} Hz. Name another --output."
                )
            return old.rate_hz or rate_hz
        return rate_hz

    @contextlib.contextmanager
    def writing(
        self, gesture: str, repetition: int, names: Sequence[str], rate_hz: float, least: int
    ) -> Iterator[Write]:
        """However the block ends, a file with `least` samples of the gesture gets its name."""
        target = self.path(gesture, repetition)
        spare = (target.with_suffix(f".{n}{UNFINISHED}") for n in itertools.count(1))
        unfinished, rows, held = next(path for path in spare if not path.exists()), 0, 0
        with unfinished.open("x", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["time_s", *names, "label"])

            def write(samples: np.ndarray, lost: float, is_held: bool) -> None:
                nonlocal rows, held
                rows += max(round(lost), 0) if rows else 0  # so that the time shows a gap
                table.writerows(
                    [f"{number / rate_hz:.7f}", *(f"{x:.9g}" for x in sample), gesture * is_held]
                    for number, sample in enumerate(samples.tolist(), rows)
                )
                file.flush()
                rows, held = rows + len(samples), held + is_held * len(samples)

            try:
                yield write
            finally:
                file.close()
                if held >= least and not target.exists():
                    unfinished.rename(target)
                elif not rows:
                    unfinished.unlink()
