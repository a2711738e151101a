"""Generated windows on disk: a TFDS data set or one `.npz` file, with the same provenance.

Both hold `emg` in the recordings' unit, `gesture` and `subject` for each window.
"""

import contextlib
import dataclasses
import functools
import json
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.records.builder import build_offline, offline_info, signal_feature
from emgjax.data.records.prepared import INDEX_FILE
from emgjax.io.fetching.source import checksum_of

FORMAT = 1
SPLIT = "windows"
FIELDS = ("emg", "gesture", "subject")


class SyntheticWindows(tfds.core.dataset_builder.ShardBasedBuilder):
    """Windows that a generative model made. They are no recordings of anybody."""

    VERSION = tfds.core.Version("1.0.0")

    def __init__(self, shards: Sequence[Path], metadata: dict[str, Any], data_dir: Path) -> None:
        self._shards, self._metadata = shards, metadata
        super().__init__(data_dir=data_dir, file_format="array_record")

    def _info(self) -> tfds.core.DatasetInfo:
        emg = signal_feature(self._metadata["channels"])
        return offline_info(self, dict.fromkeys(FIELDS, np.int32) | {"emg": emg}, self._metadata)

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Any]]:
        def examples(shard: Path) -> Iterator[tuple[int, dict[str, Any]]]:
            with _arrays(shard) as stored:
                columns = [stored[name] for name in FIELDS]
            for number, row in enumerate(zip(*columns, strict=True)):
                yield number, dict(zip(FIELDS, row, strict=True))

        return {SPLIT: [functools.partial(examples, shard) for shard in self._shards]}


def assemble_tfds(shards: Sequence[Path], metadata: dict[str, Any], scratch: Path) -> Path:
    builder = SyntheticWindows(shards, metadata, scratch)
    build_offline(builder)
    return Path(builder.data_dir)


def assemble_npz(shards: Sequence[Path], metadata: dict[str, Any], scratch: Path) -> Path:
    """Streams the shards into one file, since `np.savez` would need them all in memory."""
    path = scratch / "whole.npz"
    with zipfile.ZipFile(path, "w") as archive:
        for name in FIELDS:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for number, shard in enumerate(shards):
                    with _arrays(shard) as stored:
                        array = stored[name]
                    if not number:
                        header = np.lib.format.header_data_from_array_1_0(array)
                        header["shape"] = (metadata["windows"], *array.shape[1:])
                        np.lib.format.write_array_header_1_0(member, header)
                    member.write(array.tobytes())
        with archive.open("metadata.npy", "w") as member:
            np.lib.format.write_array(member, np.array(json.dumps(metadata)))
    return path


@dataclasses.dataclass(frozen=True)
class Synthetic:
    """A file or folder of generated windows that `emgjax sample` wrote."""

    path: Path

    @functools.cached_property
    def metadata(self) -> dict[str, Any]:
        try:
            if self.path.is_dir():
                stored = json.loads((self.path / INDEX_FILE).read_text(encoding="utf-8"))
            else:
                with _arrays(self.path) as arrays:
                    stored = json.loads(arrays["metadata"].item())
            newer = stored["synthetic"] and stored["format"] > FORMAT
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise self._unusable(error) from error
        if newer:
            raise InputError(f"{self.path} was written by a newer emgjax. Upgrade emgjax.")
        return stored

    @property
    def fingerprint(self) -> list[Any]:
        """Where the windows came from, and checksums of what they are now."""
        origin = self.metadata["experiment"]
        parts = sorted(self.path.glob("*.array_record*")) if self.path.is_dir() else [self.path]
        return [origin, *(list(checksum_of(functools.partial(f.open, "rb"))) for f in parts)]

    def of_subject(self, subject: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns one subject's windows and their gestures, and reads no other rows."""
        first, end = self.metadata["subjects"][str(subject)]["rows"]
        try:
            if self.path.is_dir():
                source = tfds.builder_from_directory(self._here).as_data_source(split=SPLIT)
                rows = list(source.__getitems__(range(first, end)))
                return np.stack([r["emg"] for r in rows]), np.array([r["gesture"] for r in rows])
            with self.path.open("rb") as file, zipfile.ZipFile(file) as archive:
                return _rows(archive, "emg", first, end), _rows(archive, "gesture", first, end)
        except Exception as error:  # ArrayRecord and TFDS have no exception of their own
            raise self._unusable(error) from error

    @functools.cached_property
    def _here(self) -> Path:
        """The folder on this machine. A copy from a bucket lasts as long as this object."""
        copy = contextlib.ExitStack()
        weakref.finalize(self, copy.close)
        return copy.enter_context(files.fetched(self.path))

    def _unusable(self, error: Exception) -> InputError:
        return InputError(
            f"{self.path} is missing, damaged or not from `emgjax sample` ({error!r}). "
            "Name that command's --output, or sample again."
        )


@contextlib.contextmanager
def _arrays(path: Path) -> Iterator[Any]:
    with path.open("rb") as file, np.load(file) as arrays:
        yield arrays


def _rows(archive: zipfile.ZipFile, name: str, first: int, end: int) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        row_bytes = dtype.itemsize * int(np.prod(shape[1:]))
        member.seek(first * row_bytes, 1)
        return np.frombuffer(member.read((end - first) * row_bytes), dtype).reshape(-1, *shape[1:])
