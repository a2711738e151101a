"""The data sets by name, and how one gets prepared."""

import contextlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import filelock

from emgjax.data.builder import TrialBuilder, build_offline
from emgjax.data.dataset import INDEX_FILE, Dataset
from emgjax.data.source import RawFile, find_files
from emgjax.errors import InputError, look_up
from emgjax.tfds_builders import demo, flexemg, kanoga, ninapro, simulated

BUILDERS: dict[str, type[TrialBuilder]] = {
    "ninapro_db1": ninapro.NinaproDb1,
    "ninapro_db2": ninapro.NinaproDb2,
    "ninapro_db3": ninapro.NinaproDb3,
    "ninapro_db4": ninapro.NinaproDb4,
    "ninapro_db5": ninapro.NinaproDb5,
    "ninapro_db7": ninapro.NinaproDb7,
    "kanoga": kanoga.Kanoga,
    "flexemg": flexemg.Flexemg,
    "demo": demo.Demo,
    "simulated": simulated.Simulated,
}

PathLike = str | os.PathLike[str]


def data_folder(data_dir: PathLike | None) -> Path:
    chosen = data_dir or os.environ.get("EMGJAX_DATA_DIR") or "~/emgjax_datasets"
    return Path(chosen).expanduser().absolute()


def prepare(
    dataset: str,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Turns raw files into a TFDS data set, unless these files are prepared already.

    Args:
        dataset: A name that `emgjax list` shows.
        source: A folder or an archive, which is only read. Without it, the data set must have
            been prepared before, from one source.
        data_dir: Where prepared data sets go: by default `$EMGJAX_DATA_DIR` or `~/emgjax_datasets`.
        options: Settings of the builder. Only `simulated` has any.

    Returns:
        The prepared data set's folder, which `tfds.builder_from_directory` opens.
    """
    builder_class = look_up("data set", dataset, BUILDERS)
    for option in options or {}:
        look_up(f"option of {dataset}", option, builder_class.OPTIONS)
    root = data_folder(data_dir)
    with contextlib.ExitStack() as stack:
        files: list[RawFile] = []
        if builder_class.PATTERN:
            origin = Path(source).expanduser() if source else builder_class.default_source()
            if origin is None:
                return _only_prepared(root, dataset)
            files = stack.enter_context(find_files(origin, builder_class.PATTERN))
            if not files:
                raise InputError(
                    f"{origin} holds no file of {dataset}. Give --source a folder or an archive "
                    f"with files named like {builder_class.EXAMPLE}."
                )
        elif source:
            raise InputError(f"The data set {dataset} reads no files. Leave out --source.")
        return _build(builder_class, files, options or {}, root, dataset)


def _build(
    builder_class: type[TrialBuilder],
    files: list[RawFile],
    options: Mapping[str, Any],
    root: Path,
    name: str,
) -> Path:
    builder = builder_class(files, options, root)
    path = Path(builder.data_dir)
    if not path.exists():
        root.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(root / f".{name}.lock"):
            # TFDS builds in a temporary folder and renames it. Only a kill leaves one behind.
            for abandoned in path.parent.glob("incomplete*"):
                shutil.rmtree(abandoned)
            try:
                build_offline(builder)
            finally:
                for folder in (path.parent, path.parent.parent):
                    with contextlib.suppress(OSError):  # which only an empty folder escapes
                        folder.rmdir()
    return path


def _only_prepared(root: Path, dataset: str) -> Path:
    found = sorted(index.parent for index in root.glob(f"{dataset}/*/[0-9]*/{INDEX_FILE}"))
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(
            f"{dataset} is not prepared in {root}. Give --source a folder or an archive with "
            f"files named like {BUILDERS[dataset].EXAMPLE}."
        )
    versions = "".join(f"\n  {path} ({len(Dataset(path).trials)} trials)" for path in found)
    raise InputError(
        f"{dataset} was prepared from several sources. Say which with --source:{versions}"
    )
