"""Prepared data sets on disk or in a bucket, and the data folder that holds them."""

import bisect
import contextlib
import functools
import hashlib
import itertools
import json
import os
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.records.trial import Setup, TrialInfo

FORMAT = 1
SPLIT = "trials"
INDEX_FILE = "metadata.json"


class Prepared:
    """One prepared folder. From a bucket, each shard is copied here when it is first read."""

    def __init__(self, path: Path) -> None:
        self.path, self._here = path, files.local_copy(path)
        self._lock = threading.Lock()
        with self._reading():
            stored = json.loads((path / INDEX_FILE).read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise InputError(f"{path} was prepared by a newer emgjax. Upgrade emgjax.")
            self.metadata = _completed(stored) | {
                "setup": Setup.from_json(stored["setup"]),
                "trials": list(map(_trial, stored["trials"])),
            }

    def record(self, number: int) -> dict[str, Any]:
        with self._lock, self._reading():
            self._fetch(self._shard_names[bisect.bisect(self.shard_starts, number) - 1])
            return self._records[number]

    @functools.cached_property
    def shard_starts(self) -> list[int]:
        """The number of each shard's first record, and then the count of all records."""
        return list(itertools.accumulate(self._builder.info.splits[SPLIT].shard_lengths, initial=0))

    def as_builder(self) -> Any:
        """Returns its TFDS builder, with every shard on this machine."""
        for name in self._shard_names:
            self._fetch(name)
        return self._builder

    @functools.cached_property
    def _shard_names(self) -> list[str]:
        return self._builder.info.splits[SPLIT].filenames

    @functools.cached_property
    def _records(self) -> Any:
        return self._builder.as_data_source(split=SPLIT)

    @functools.cached_property
    def _builder(self) -> Any:
        import tensorflow_datasets as tfds

        for description in self.path.glob("*.json"):
            self._fetch(description.name)
        with self._reading():
            # TFDS would import any class that this file names, and a workdir may point here.
            features = json.loads((self._here / "features.json").read_text(encoding="utf-8"))
            for name in re.findall(r'"([^"]*\.[^"]*)"', json.dumps(features)):  # without escapes
                if not name.startswith("tensorflow_datasets.core.features."):
                    raise ValueError(f"features.json names {name}")
            return tfds.builder_from_directory(self._here)

    def _fetch(self, name: str) -> None:
        if files.in_bucket(self.path) and not (self._here / name).exists():
            files.copy(self.path / name, self._here / name)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # ArrayRecord and TFDS have no exception of their own
            copy = f" and its copy {self._here}," if files.in_bucket(self.path) else ""
            raise InputError(
                f"The prepared data set {self.path} is damaged ({error}). "
                f"Delete that folder{copy} and prepare it again from --source."
            ) from error


def _trial(row: list[Any]) -> TrialInfo:
    trial = TrialInfo(*row)
    return trial._replace(conditions=tuple((name, value) for name, value in trial.conditions))


def _completed(stored: dict[str, Any]) -> dict[str, Any]:
    """Returns an index with the keys that earlier releases did not write."""
    if lacking := {"name", "fingerprint", "options", "subjects", "notes"} - stored.keys():
        raise KeyError(*lacking)
    added: dict[str, Any] = {"digests": [], "copies": [], "beginnings": [], "files": []}
    return added | {"uninterrupted": stored["name"].startswith("ninapro")} | stored


def short_hash(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def fingerprint(checksums: Iterable[tuple[Any, Any]], options: Mapping[str, Any]) -> str:
    """Returns the name for raw files, given as pairs of key and checksum, under these options."""
    return f"f{short_hash((sorted(checksums), sorted(options.items())))}"


def data_folder(data_dir: files.PathLike | None) -> Path:
    return files.locate(data_dir or os.environ.get("EMGJAX_DATA_DIR") or "~/emgjax_datasets")


def versions(root: Path, name: str) -> list[Prepared]:
    """Returns every prepared data set of this name in a data folder, the newest versions first."""
    folders = sorted(index.parent for index in root.glob(f"{name}/*/[0-9]*/{INDEX_FILE}"))
    return list(map(Prepared, sorted(folders, key=lambda folder: folder.name, reverse=True)))


def largest(
    root: Path, name: str, options: Mapping[str, Any] | None, subjects: set[int], remedy: str
) -> Path | None:
    """Returns the prepared data set that contains all others of its name, if there is any.

    `options` and `subjects` must match where they are given. If none contains the others, the
    error ends in the `remedy`.
    """
    found: dict[Prepared, dict[str, str]] = {}  # the digest of each subject's files
    for one in versions(root, name):
        own, present = one.metadata["options"], {trial.subject for trial in one.metadata["trials"]}
        if options in (None, own) and subjects in (set(), present):
            found[one] = one.metadata["subjects"] | {"options": json.dumps(own, sort_keys=True)}
    for one, digests in found.items():
        if all(other.items() <= digests.items() for other in found.values()):
            return one.path
    if not found:
        return None
    listed = "".join(f"\n  {one.path} ({len(one.metadata['trials'])} trials)" for one in found)
    raise InputError(f"{name} was prepared from several sources. {remedy}:{listed}")
