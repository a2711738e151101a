"""The data folder, and the prepared data sets in it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emgjax._base import files
from emgjax._base.errors import InputError
from emgjax.data.records.dataset import INDEX_FILE, Dataset


def data_folder(data_dir: files.PathLike | None) -> Path:
    return files.locate(data_dir or os.environ.get("EMGJAX_DATA_DIR") or "~/emgjax_datasets")


def largest(
    root: Path, name: str, options: Mapping[str, Any] | None, subjects: set[int], remedy: str
) -> Path | None:
    """The one that contains all others of its name and, if those are given, its options.

    The `remedy` says how to choose where there are several.
    """
    found: dict[Path, dict[str, str]] = {}  # the digest of each subject's files
    for index in sorted((root / name).glob(f"*/[0-9]*/{INDEX_FILE}")):
        present = {trial.subject for trial in Dataset(index.parent).trials}
        stored = json.loads(index.read_text(encoding="utf-8"))
        own = stored.get("options", {})
        if options in (None, own) and subjects in (set(), present):
            digests = stored.get("subjects", {"all": stored["fingerprint"]})
            found[index.parent] = digests | {"options": json.dumps(own, sort_keys=True)}
    for path, digests in found.items():
        if all(other.items() <= digests.items() for other in found.values()):
            return path
    if not found:
        return None
    versions = "".join(f"\n  {path} ({len(Dataset(path).trials)} trials)" for path in found)
    raise InputError(f"{name} was prepared from several sources. {remedy}:{versions}")
