"""The data sets by name, and how one gets prepared."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import filelock

from emgjax._base import console, files
from emgjax._base.console import spans
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax._base.registry import Registry
from emgjax.data.records.builder import TrialBuilder, build_offline
from emgjax.data.records.dataset import INDEX_FILE
from emgjax.data.records.prepared import data_folder, largest
from emgjax.io.fetching.raw_folder import RawFolder
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders import (
    capgmyo,
    csl_hdemg,
    demo,
    flexemg,
    grabmyo,
    hyser,
    kanoga,
    myo_readings,
    ninapro,
    own,
    own_continuous,
    simulated,
    threedc,
)

_BUILT_IN: dict[str, type[TrialBuilder]] = {
    "ninapro_db1": ninapro.NinaproDb1,
    "ninapro_db2": ninapro.NinaproDb2,
    "ninapro_db3": ninapro.NinaproDb3,
    "ninapro_db4": ninapro.NinaproDb4,
    "ninapro_db5": ninapro.NinaproDb5,
    "ninapro_db7": ninapro.NinaproDb7,
    "hyser": hyser.Hyser,
    "capgmyo_dba": capgmyo.CapgmyoDba,
    "capgmyo_dbb": capgmyo.CapgmyoDbb,
    "csl_hdemg": csl_hdemg.CslHdemg,
    "grabmyo": grabmyo.Grabmyo,
    "kanoga": kanoga.Kanoga,
    "flexemg": flexemg.Flexemg,
    "threedc": threedc.Threedc,
    "myo_readings": myo_readings.MyoReadings,
    "demo": demo.Demo,
    "simulated": simulated.Simulated,
    "own": own.Own,
    "own_continuous": own_continuous.OwnContinuous,
}
BUILDERS = Registry("data set", _BUILT_IN)


def prepare(
    dataset: str,
    *,
    source: PathLike | None = None,
    subjects: Iterable[int] | None = None,
    data_dir: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
    mirror: str | None = None,
) -> Path:
    """Turns raw files into a TFDS data set, unless these files are prepared already.

    Args:
        dataset: A name that `emgjax list` shows.
        source: A folder or an archive, which is only read. Without it, an open data set is
            downloaded into `downloads` in the data folder, as far as it is not there yet.
        subjects: Those to download, or to take from the source. By default, all.
        data_dir: Where prepared data sets go: by default `$EMGJAX_DATA_DIR` or `~/emgjax_datasets`.
            It may be a `gs://` address.
        options: Settings of the builder. Only `hyser`, `simulated` and `own` have any.
        mirror: An address to download from in place of the data set's own: by default
            `$EMGJAX_MIRROR`.

    Returns:
        The prepared data set's folder, which `tfds.builder_from_directory` opens.
    """
    root = data_folder(data_dir)
    raw = _raw_folder(dataset, options, root)
    chosen = _checked_subjects(dataset, subjects)
    if raw.builder.ADDRESS and not source:
        raw.download(chosen or _everyone(dataset), mirror or os.environ.get("EMGJAX_MIRROR"))
        source = raw.path
    return _prepare(dataset, raw, source, chosen, root)


def prepare_offline(
    dataset: str,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """`prepare` for training, which never downloads.

    Without a source it takes every subject that has been downloaded. Failing those, it takes the
    prepared data set that contains all others of its name.
    """
    root = data_folder(data_dir)
    return _prepare(dataset, _raw_folder(dataset, options, root), source, set(), root)


def _raw_folder(
    dataset: str, options: Mapping[str, Any] | None, root: Path
) -> RawFolder[TrialBuilder]:
    builder = BUILDERS.find(dataset)
    for option in options or {}:
        look_up(f"option of {dataset}", option, builder.OPTIONS)
    options = {**builder.OPTIONS, **(options or {})}
    builder.pattern(options)  # refuses an unknown value before it names a folder
    changed = [
        str(options[name]) for name, usual in builder.OPTIONS.items() if options[name] != usual
    ]
    downloads = files.local_copy(root) / "downloads"
    return RawFolder(builder, options, downloads / "-".join([dataset, *changed]))


def _everyone(dataset: str) -> range:
    return range(1, BUILDERS[dataset].SUBJECTS + 1)


def _checked_subjects(dataset: str, subjects: Iterable[int] | None) -> set[int]:
    chosen, known = set(() if subjects is None else subjects), _everyone(dataset)
    if BUILDERS[dataset].ONE_DOWNLOAD:  # only its files tell who there is
        return chosen
    if chosen and not known:
        raise InputError(f"The data set {dataset} is prepared as a whole. Leave out --subjects.")
    for subject in chosen:
        if subject not in known:
            raise InputError(
                f"{dataset} has no subject {subject!r}. Choose --subjects from {spans(known)}."
            )
    return chosen


def _prepare(
    dataset: str,
    raw: RawFolder[TrialBuilder],
    source: PathLike | None,
    subjects: set[int],
    root: Path,
) -> Path:
    pattern = raw.builder.pattern(raw.options)
    if not pattern:
        if source:
            raise InputError(f"The data set {dataset} reads no files. Leave out --source.")
        return _build(raw.builder, [], raw.options, root, dataset)
    origin = files.local(source) if source else raw.builder.default_source()
    if origin is None:
        if raw.builder.NEEDS_SOURCE:
            raise InputError("Give --source the folder, archive or file with your recordings.")
        if not raw.subjects():
            return _largest_prepared(dataset, raw, subjects, root)
        origin = raw.path
        console.say(f"Taking {dataset} from {origin}.")
    with raw.builder.find(origin, raw.options) as named:
        if not named:
            raise InputError(
                f"{origin} holds no file of {dataset}. Give --source a folder or an archive "
                f"with files named like {raw.builder.EXAMPLE}."
            )
        found = set(map(raw.builder.subject_of, named))
        if absent := subjects - found:
            raise InputError(
                f"{origin} holds no file of subject {spans(absent)}; it has {spans(found)}. "
                "Add the files, or choose other --subjects."
            )
        chosen = [file for file in named if raw.builder.subject_of(file) in (subjects or found)]
        return _build(raw.builder, chosen, raw.options, root, dataset)


def _build(
    builder_class: type[TrialBuilder],
    found: list[RawFile],
    options: Mapping[str, Any],
    root: Path,
    name: str,
) -> Path:
    """For a bucket, it is built on this machine and then copied there."""
    here = files.local_copy(root)
    builder = builder_class(found, options, here)
    built = Path(builder.data_dir)
    path = root / built.relative_to(here)
    if files.is_whole(path, INDEX_FILE):
        return path
    here.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(here / f".{name}.lock"):
        if files.is_whole(path, INDEX_FILE):
            return path
        if built.exists():  # a copy of what is no longer in the bucket, perhaps without all shards
            shutil.rmtree(built)
            builder = builder_class(found, options, here)
        # TFDS builds in a temporary folder and renames it. Only a kill leaves one behind.
        for abandoned in built.parent.glob("incomplete*"):
            shutil.rmtree(abandoned)
        try:
            build_offline(builder)
        finally:
            for folder in (built.parent, built.parent.parent):
                with contextlib.suppress(OSError):  # which only an empty folder escapes
                    folder.rmdir()
        if files.in_bucket(root):
            files.publish(built, path, INDEX_FILE)
    return path


def _largest_prepared(
    dataset: str, raw: RawFolder[TrialBuilder], subjects: set[int], root: Path
) -> Path:
    if path := largest(root, dataset, raw.options, subjects, "Say which with --source"):
        return path
    raise InputError(f"{dataset} is not prepared in {root}. {_remedy(dataset, raw, subjects)}")


def _remedy(dataset: str, raw: RawFolder[TrialBuilder], subjects: set[int]) -> str:
    if not raw.builder.BY_HAND and not raw.builder.ADDRESS:
        return f"Give --source a folder or an archive with files named like {raw.builder.EXAMPLE}."
    by_hand = raw.instructions(subjects or _everyone(dataset))
    if not raw.builder.ADDRESS:
        return f"It must be fetched by hand: {by_hand}"
    changed = [f"{k}={v}" for k, v in raw.options.items() if v != raw.builder.OPTIONS[k]]
    flag = f" --options={','.join(changed)}" if changed else ""
    return (
        f"Download it with `emgjax prepare --dataset={dataset}{flag}`, where --subjects=1,2 takes "
        f"only those. Or {by_hand}"
    )
