"""Paths on this machine or in a Cloud Storage bucket, and writing to either whole or not at all.

A bucket has no folders. One object appears at once, so a folder counts as there when its last
file is, which the caller names.
"""

import concurrent.futures
import contextlib
import functools
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from emgjax._base import stopping
from emgjax._base.errors import InputError

PathLike = str | os.PathLike[str]

# `pathlib` folds the two slashes into one. A single letter is a drive.
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/+(.*)", re.DOTALL)
_TRANSFERS = 8  # at once


def pretrained(name: PathLike) -> Path | None:
    """The file of the model that ships under this name, if there is one."""
    is_myo = isinstance(name, str) and name.lower() == "myo"
    return Path(__file__).parents[1] / "pretrained/myo.emgjax" if is_myo else None


def locate(path: PathLike) -> Path:
    """An absolute path. For `gs://` it is an `epath.Path`, which has the same methods."""
    if not (address := _SCHEME.fullmatch(os.fspath(path))):
        return Path(path).expanduser().absolute()
    if address[1] != "gs" or not address[2]:
        raise InputError(
            f"emgjax cannot use {path}. Name a path on this machine, or gs://BUCKET/FOLDER."
        )
    with _naming(path):
        located = _epath().Path(f"gs://{address[2]}")
        list(located.glob(".none/*"))  # unlike `exists`, it fails without bucket or credentials
    return located


def output(path: PathLike) -> Path:
    """Like `locate`, but a local path stays as relative as it was given."""
    return locate(path) if _SCHEME.fullmatch(os.fspath(path)) else local(path)


def local(path: PathLike) -> Path:
    """The path of a recording, which must be on this machine."""
    if _SCHEME.fullmatch(os.fspath(path)):
        raise InputError(f"Recordings are not read from {path}. Copy them to this machine first.")
    return Path(path).expanduser()


def in_bucket(path: Path) -> bool:
    return os.fspath(path).startswith("gs://")


def resolved(path: Path) -> Path:
    return path if in_bucket(path) else path.resolve()


def require_outside(path: Path, source: PathLike, flag: str) -> None:
    if not in_bucket(path) and path.resolve().is_relative_to(local(source).resolve()):
        raise InputError(
            f"{path} is inside the source {source}, which is for recordings alone. Name a {flag} "
            "outside it."
        )


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "emgjax"


def local_copy(path: Path) -> Path:
    """Where this machine caches a bucket's path. A local path is returned as it is."""
    return cache_folder() / "gs" / str(path).removeprefix("gs://") if in_bucket(path) else path


def is_taken(path: Path) -> bool:
    """Whether the path is a file, or a folder that is not empty."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def make_folder(path: Path) -> None:
    if not in_bucket(path):
        path.mkdir(parents=True, exist_ok=True)


def write(path: Path, content: bytes) -> None:
    """Writes atomically: a kill or a full disk leaves the old file, never half of the new one."""
    if in_bucket(path):
        with _naming(path):
            path.write_bytes(content)
        return
    with _replacing(path) as partial:
        partial.write_bytes(content)


def copy(source: Path, target: Path) -> None:
    """Copies one file of any size atomically, to or from a bucket too."""
    if in_bucket(target):
        with _naming(target):
            _epath().Path(source).copy(target, overwrite=True)
        return
    naming = _naming(source) if in_bucket(source) else contextlib.nullcontext()
    with _replacing(target) as partial, partial.open("wb") as new, naming, source.open("rb") as old:
        shutil.copyfileobj(old, new, 1 << 24)


def copy_folder(source: Path, target: Path, last: str) -> None:
    names = _files_in(source)
    with concurrent.futures.ThreadPoolExecutor(_TRANSFERS) as threads:
        for group in (set(names) - {last}, set(names) & {last}):
            list(threads.map(lambda name: copy(source / name, target / name), group))


def is_whole(folder: Path, last: str) -> bool:
    return (folder / last if in_bucket(folder) else folder).exists()


def has_appeared(path: Path) -> bool:
    """`exists`, for a path that another host just made. NFS caches an absence until a listing."""
    for folder in () if in_bucket(path) else reversed(path.parents):
        with contextlib.suppress(OSError):
            os.scandir(folder).close()
    return path.exists()


def whole_folders(root: Path, pattern: str, last: str) -> list[Path]:
    if in_bucket(root):
        return sorted(path.parent for path in root.glob(f"{pattern}/{last}"))
    return sorted(root.glob(pattern))


def publish(made: Path, target: Path, last: str) -> None:
    """Puts a file or folder that was made in `scratch(target)` in its place."""
    if not in_bucket(target):
        made.replace(target)
    elif made.is_dir():
        copy_folder(made, target, last)
    else:
        copy(made, target)


def remove(folder: Path, last: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        if in_bucket(folder):
            for name in sorted(_files_in(folder), key=last.__ne__):
                (folder / name).unlink()
        else:
            shutil.rmtree(folder)


@contextlib.contextmanager
def scratch(target: Path) -> Iterator[Path]:
    """A local folder for the time of the block, beside the target if that is local too."""
    make_folder(target.parent)
    beside = None if in_bucket(target) else target.parent
    folder = Path(tempfile.mkdtemp(prefix=f".{target.name}.", dir=beside))
    with stopping.afterwards(functools.partial(shutil.rmtree, folder, ignore_errors=True)):
        yield folder


@contextlib.contextmanager
def fetched(folder: Path) -> Iterator[Path]:
    """The folder itself or, for one in a bucket, a local copy for the time of the block."""
    if not in_bucket(folder):
        yield folder
        return
    with scratch(folder) as here:
        copy_folder(folder, here, "")
        yield here


def _files_in(folder: Path) -> list[str]:
    walk: Iterable[Any] = folder.walk() if in_bucket(folder) else os.walk(folder)  # type: ignore[attr-defined]
    depth = len(str(folder).removeprefix("gs://"))
    return [
        f"{str(parent).removeprefix('gs://')[depth:]}/{name}".lstrip("/")
        for parent, _, names in walk
        for name in names
        if name  # some tools mark a folder with an object that has no name of its own
    ]


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with stopping.afterwards(functools.partial(partial.unlink, missing_ok=True)):
        yield partial
        partial.replace(path)


@contextlib.contextmanager
def _naming(path: object) -> Iterator[None]:
    """Turns a bucket's errors into an `InputError` that names the path."""
    try:
        yield
    except Exception as error:  # gcsfs, aiohttp and Google's clients each have their own
        raise InputError(
            f"{path} cannot be used ({type(error).__name__}: {str(error)[:200]}). Check that the "
            "bucket exists, and that this machine's credentials may read and write it."
        ) from error


@functools.cache
def _epath() -> Any:
    from etils import epath

    # Other processes write there too, and gcsfs would keep each listing for ever.
    listings = epath.backend.fsspec_backend.fs("gs://").dircache
    listings.use_listings_cache = False
    listings.clear()
    return epath
