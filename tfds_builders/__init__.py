"""The data sets by name, and how one gets prepared."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

from emgjax._base import console, files
from emgjax._base.console import spans
from emgjax._base.errors import InputError, look_up
from emgjax._base.files import PathLike
from emgjax._base.registry import Registry
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.dataset import Dataset
from emgjax.data.records.prepared import INDEX_FILE, data_folder, largest
from emgjax.tfds_builders import (
    capgmyo,
    ciil,
    csl_hdemg,
    demo,
    flexemg,
    grabmyo,
    hyser,
    kanoga,
    myo_readings,
    myodisco,
    ninapro,
    own,
    pool,
    simulated,
    ssstm,
    threedc,
)
from emgjax.tfds_builders.raw_folder import RawFolder

_BUILT_IN: tuple[type[TrialBuilder], ...] = (
    ninapro.NinaproDb1,
    ninapro.NinaproDb2,
    ninapro.NinaproDb3,
    ninapro.NinaproDb4,
    ninapro.NinaproDb5,
    ninapro.NinaproDb7,
    hyser.Hyser,
    capgmyo.CapgmyoDba,
    capgmyo.CapgmyoDbb,
    csl_hdemg.CslHdemg,
    grabmyo.Grabmyo,
    kanoga.Kanoga,
    flexemg.Flexemg,
    threedc.Threedc,
    myo_readings.MyoReadings,
    ssstm.Ssstm,
    pool.MyoPool,
    ciil.Ciil,
    myodisco.Myodisco,
    demo.Demo,
    simulated.Simulated,
    own.Own,
    own.OwnContinuous,
    own.OwnRegression,
)
BUILDERS = Registry("data set", {builder.name: builder for builder in _BUILT_IN})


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
    root, builder = data_folder(data_dir), BUILDERS.find(dataset)
    raw = RawFolder(builder, _checked_options(dataset, options), root)
    chosen = _checked_subjects(dataset, subjects)
    sources = [source] if source else []
    if not source and all(part.builder.ADDRESS for part in raw.parts):
        sources = [*_downloaded(raw, chosen, mirror or os.environ.get("EMGJAX_MIRROR"))]
    return _prepare(raw, sources, chosen, root)


def prepare_offline(
    dataset: str,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Like `prepare`, but never downloads.

    Without a source it takes every subject that has been downloaded. Failing those, it takes the
    prepared data set that contains all others of its name.
    """
    root = data_folder(data_dir)
    raw = RawFolder(BUILDERS.find(dataset), _checked_options(dataset, options), root)
    return _prepare(raw, [source] if source else [], set(), root)


def read(
    dataset: str, *, source: PathLike | None = None, options: Mapping[str, Any] | None = None
) -> Dataset:
    """Returns the trials of a source in memory, as they would be prepared. It writes nothing.

    A pool's missing member is only noted, so that its models can be used on one person's files.
    """
    builder, sources = BUILDERS.find(dataset), [source] if source else []
    with _opened(builder, _checked_options(dataset, options), sources, set()) as opened:
        for member in _missing_members(opened):
            opened.note(f"{source} holds no file of {member.name}, which is part of {dataset}.")
        return opened.read()


def _checked_options(dataset: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    builder = BUILDERS.find(dataset)
    for option in given or {}:
        look_up(f"option of {dataset}", option, builder.OPTIONS)
    options = {**builder.OPTIONS, **(given or {})}
    builder.pattern(options)  # refuses an unknown value before it names a folder
    return options


def _everyone(dataset: str) -> range:
    return range(1, BUILDERS[dataset].SUBJECTS + 1)


def _checked_subjects(dataset: str, subjects: Iterable[int] | None) -> set[int]:
    chosen, known = set(() if subjects is None else subjects), _everyone(dataset)
    if BUILDERS[dataset].ONE_DOWNLOAD or BUILDERS[dataset].MEMBERS:  # only files tell who there is
        return chosen
    if chosen and not known:
        raise InputError(f"The data set {dataset} is prepared as a whole. Leave out --subjects.")
    for subject in chosen:
        if subject not in known:
            raise InputError(
                f"{dataset} has no subject {subject!r}. Choose --subjects from {spans(known)}."
            )
    return chosen


def _downloaded(raw: RawFolder, chosen: set[int], mirror: str | None) -> Iterator[Path]:
    """Downloads the chosen subjects, or all, and yields the folders that hold them."""
    unlisted = chosen.difference(*(_everyone(part.builder.name) for part in raw.parts))
    for part in raw.parts:
        known = _everyone(part.builder.name)
        own = unlisted if part.builder.ONE_DOWNLOAD else chosen.intersection(known)
        if own or not chosen:
            part.download(own or known, mirror)
            yield part.path


def _missing_members(opened: TrialBuilder) -> list[type[TrialBuilder]]:
    found = set(map(opened.member_of, opened.files)) if isinstance(opened, pool.Pool) else set()
    return [member for member in opened.MEMBERS if member not in found]


def _prepare(raw: RawFolder, sources: Sequence[PathLike], subjects: set[int], root: Path) -> Path:
    builder, name = raw.builder, raw.builder.name
    needs_files = builder.pattern(raw.options) and not builder.NEEDS_SOURCE
    if needs_files and not sources and not builder.default_source():
        if not all(part.subjects() for part in raw.parts):
            if path := largest(root, name, raw.options, subjects, "Say which with --source"):
                return path
            remedy = raw.remedy(subjects or _everyone(name))
            raise InputError(f"{name} is not prepared in {root}. {remedy}")
        sources = [part.path for part in raw.parts]
        console.say(f"Taking {name} from {' and '.join(map(str, sources))}.")
    with _opened(builder, raw.options, sources, subjects) as opened:
        if not subjects and (missing := _missing_members(opened)):
            raise InputError(
                f"{sources[0]} holds no file of {missing[0].name}, which is part of {name}. Add "
                f"its files, named like {missing[0].EXAMPLE}, or their archive."
            )
        return _written(opened, root)


@contextlib.contextmanager
def _opened(
    builder: type[TrialBuilder],
    options: Mapping[str, Any],
    sources: Sequence[PathLike],
    subjects: set[int],
) -> Iterator[TrialBuilder]:
    """Yields a builder on the subjects' files, which can be read until the block ends."""
    if not builder.pattern(options):
        if sources:
            raise InputError(f"The data set {builder.name} reads no files. Leave out --source.")
        yield builder([], options)
        return
    origins = [*map(files.local, sources)] or [*filter(None, [builder.default_source()])]
    if not origins:
        raise InputError("Give --source the folder, archive or file with your recordings.")
    with contextlib.ExitStack() as stack:
        named = [f for one in origins for f in stack.enter_context(builder.find(one, options))]
        origin = " with ".join(map(str, origins))
        if not named:
            raise InputError(
                f"{origin} holds no file of {builder.name}. Give --source a folder or an archive "
                f"with files named like {builder.EXAMPLE}."
            )
        found = set(map(builder.subject_of, named))
        if absent := subjects - found:
            raise InputError(
                f"{origin} holds no file of subject {spans(absent)}; it has {spans(found)}. "
                "Add the files, or choose other --subjects."
            )
        yield builder([f for f in named if builder.subject_of(f) in (subjects or found)], options)


def _written(builder: TrialBuilder, root: Path) -> Path:
    """Returns the data set's folder. For a bucket, it is built on this machine and then copied."""
    here, place = files.local_copy(root), f"{builder.name}/{builder.fingerprint}/{builder.VERSION}"
    built, path = here / place, root / place
    if files.is_whole(path, INDEX_FILE):
        return path
    here.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(here / f".{builder.name}.lock"):
        if files.is_whole(path, INDEX_FILE):
            return path
        # Left over may be a partial copy of what is no longer in the bucket or, after a kill, the
        # temporary folder that TFDS builds in.
        for stale in filter(Path.exists, [built, *built.parent.glob("incomplete*")]):
            shutil.rmtree(stale)
        try:
            builder.write(here)
        finally:
            for folder in (built.parent, built.parent.parent):
                with contextlib.suppress(OSError):  # a folder that is not empty stays
                    folder.rmdir()
        if files.in_bucket(root):
            files.publish(built, path, INDEX_FILE)
    return path
