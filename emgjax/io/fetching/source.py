"""Finds a data set's raw files in a folder or an archive. Nothing is unpacked to disk."""

import collections
import contextlib
import dataclasses
import functools
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from emgjax._base.errors import InputError

_ARCHIVE_ENDING = re.compile(r"\.(?:zip|tgz|tar(?:\.gz|\.bz2|\.xz)?)$", re.IGNORECASE)
_MAX_NESTING = 3
# Limits for a user's own files. Published data sets have known sizes, and some are larger.
MAX_FILE_BYTES = 4 << 30
MAX_SOURCE_BYTES = 256 << 30
MAX_FILES = 200_000
_MAX_RATIO, _ANY_RATIO_BYTES = 200, 256 << 20  # signals shrink to a tenth or so
# zipfile raises RuntimeError for an encrypted member and for an unknown compression.
_READ_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)

Opener = Callable[[], Any]


@dataclasses.dataclass(frozen=True)
class RawFile:
    """A file on disk or in an archive."""

    name: str  # its whole path, for messages
    fields: dict[str, int]  # the numbers in its path, by the pattern's group names
    words: dict[str, str]  # the groups that are no numbers, in lower case
    opener: Opener
    known_checksum: tuple[int, int] | None = None  # from a zip file's directory

    @property
    def key(self) -> tuple[tuple[str, int | str], ...]:
        return (*sorted(self.fields.items()), *sorted(self.words.items()))

    @functools.cached_property
    def checksum(self) -> tuple[int, int]:
        """Size and CRC-32. Computed on demand, so that files of other subjects are never read."""
        with _reading(self.name):
            return self.known_checksum or checksum_of(self.opener)

    def read(self) -> bytes:
        with _reading(self.name), self.opener() as stream:
            return stream.read()

    def refusal(self, cause: str, remedy: str = "Download it again, or remove it.") -> InputError:
        return InputError(f"{self.name}: {cause}. {remedy}")


@contextlib.contextmanager
def find_files(source: Path, pattern: str) -> Iterator[list[RawFile]]:
    """Yields the files whose path ends in `pattern`, in any letter case, however deep in archives.

    They can be read until the block ends. A second copy of a file, as when an archive lies beside
    its unpacked content, is left out.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Give --source a folder or an archive.")
    with _Search(f"(?:^|/){pattern}$") as search:
        found: dict[object, RawFile] = {}
        for path in _walk(source.absolute()):
            for file in search.visit(path.as_posix(), functools.partial(path.open, "rb")):
                first = found.setdefault(file.key, file)
                if first is not file and first.checksum != file.checksum:
                    raise file.refusal(
                        f"it differs from {first.name}, which is named as the same recording",
                        "Keep one of them in the source, and one data set to a source.",
                    )
        yield list(found.values())


@contextlib.contextmanager
def list_files(source: Path, endings: tuple[str, ...]) -> Iterator[list[RawFile]]:
    """Yields a user's files with these endings. `words["path"]` is the path within the source.

    An archive in the source counts as a folder. Sizes are checked before anything is read.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Give a file, a folder or an archive.")
    root = source.absolute()
    base = root if root.is_dir() or is_archive(root.name) else root.parent
    with _Search(f"(?:{'|'.join(map(re.escape, endings))})$", limited=True) as search:
        found: dict[str, RawFile] = {}
        archived: set[str] = set()
        for path in _walk(root):
            if _is_hidden(path.relative_to(root).parts):
                continue
            wanted = search.pattern.search(path.name) or is_archive(path.name)
            with _reading(str(path)):
                search.check_size(str(path), path.stat().st_size if wanted else 0)
            for file in search.visit(path.as_posix(), functools.partial(path.open, "rb")):
                inner = file.name.removeprefix(base.as_posix()).replace("\\", "/")
                parts = [part for part in inner.split("/") if part not in ("", ".", "..")]
                if not path.is_file() or (_is_hidden(parts) and file.name != root.as_posix()):
                    continue
                folders = [_ARCHIVE_ENDING.sub("", part) for part in parts[:-1]]
                relative = "/".join([*folders, parts[-1]])
                named = dataclasses.replace(file, words={"path": relative})
                first = found.setdefault(relative, named)
                if first is not named and first.checksum != named.checksum:
                    raise file.refusal(f"it differs from {first.name}", "Keep one of them.")
                if first is named and file.name != path.as_posix():
                    archived.add(relative)
        yield _without_packed_copies(found, archived)


def is_archive(name: str) -> bool:
    return bool(_ARCHIVE_ENDING.search(name))


def _is_hidden(parts: Iterable[str]) -> bool:
    return any(part.startswith((".", "~$")) for part in parts)


def _without_packed_copies(found: dict[str, RawFile], archived: set[str]) -> list[RawFile]:
    """Drops each archived file that also lies in the source unpacked, under the same name."""
    loose = collections.defaultdict(list)
    for path, file in found.items():
        if path not in archived:
            loose[PurePosixPath(path).name].append(file)
    return [
        file
        for path, file in found.items()
        if path not in archived
        or all(other.checksum != file.checksum for other in loose[PurePosixPath(path).name])
    ]


def _walk(path: Path, ancestors: tuple[Path, ...] = ()) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif ancestors and (path / "config.json").exists() and (path / "checkpoints").is_dir():
        return  # a workdir, whose tables and predictions are no recordings
    elif path.resolve() not in ancestors:  # links are followed, but not in circles
        with _reading(str(path)):
            children = sorted(path.iterdir())
        for child in children:
            yield from _walk(child, (*ancestors, path.resolve()))


class _Search(contextlib.ExitStack):
    """Matches paths against a pattern, also within archives, which stay open until it exits."""

    def __init__(self, pattern: str, limited: bool = False) -> None:
        super().__init__()
        self.pattern, self._limited = re.compile(pattern, re.IGNORECASE), limited
        self._files = self._bytes = 0

    def visit(
        self, name: str, opener: Opener, checksum: tuple[int, int] | None = None, depth: int = 0
    ) -> Iterator[RawFile]:
        """Yields the file if it matches or, if it is an archive, each of its members that does."""
        path = PurePosixPath(name.replace("\\", "/"))
        if "__MACOSX" in path.parts or path.name.startswith("._"):
            return
        with _reading(name):
            if match := self.pattern.search(os.path.normpath(path)):
                # A trailing underscore lets a pattern give one field in two places.
                groups = {k.rstrip("_"): v for k, v in match.groupdict().items() if v}
                fields = {k: int(v) for k, v in groups.items() if v.isdecimal()}
                words = {k: v.lower() for k, v in groups.items() if k not in fields}
                yield RawFile(name, fields, words, opener, checksum)
            elif depth < _MAX_NESTING and is_archive(name):
                yield from self._visit_archive(name, self.enter_context(opener()), depth + 1)

    def _visit_archive(self, name: str, stream: IO[bytes], depth: int) -> Iterator[RawFile]:
        packed = stream.seek(0, os.SEEK_END) if self._limited else 0
        stream.seek(0)
        if name.lower().endswith(".zip"):
            zipped = self.enter_context(zipfile.ZipFile(stream))
            self._check_ratio(name, sum(info.file_size for info in zipped.infolist()), packed)
            for info in zipped.infolist():
                self.check_size(inner := f"{name}/{info.filename}", info.file_size)
                if not info.is_dir():
                    opener = functools.partial(zipped.open, info)
                    yield from self.visit(inner, opener, (info.file_size, info.CRC), depth)
        else:
            tar = self.enter_context(tarfile.open(fileobj=stream))  # noqa: SIM115
            for member in tar:
                # Check now, since seeking the next header unpacks this member.
                self.check_size(inner := f"{name}/{member.name}", member.size)
                self._check_ratio(name, member.offset_data + member.size, packed)
                if member.isfile():
                    extract = functools.partial(tar.extractfile, member)
                    yield from self.visit(inner, extract, None, depth)

    def check_size(self, name: str, size: int) -> None:
        """Counts one more file, and refuses it if it or the whole source is over a limit."""
        self._files += 1
        self._bytes += 0 if is_archive(name) else size
        if self._limited and size > MAX_FILE_BYTES and self.pattern.search(name):
            cause = f"it has {size / 2**30:.1f} GiB, and the limit is {MAX_FILE_BYTES >> 30} GiB"
            raise InputError(f"{name}: {cause}. Split the recording.")
        if self._limited and (self._files > MAX_FILES or self._bytes > MAX_SOURCE_BYTES):
            raise InputError(
                f"{name}: with it, the source is over the limit of {MAX_FILES:,} files or "
                f"{MAX_SOURCE_BYTES >> 30} GiB. Give a folder with only the recordings."
            )

    def _check_ratio(self, name: str, unpacked: int, packed: int) -> None:
        if self._limited and unpacked > max(_ANY_RATIO_BYTES, _MAX_RATIO * packed):
            raise InputError(
                f"{name}: it unpacks to more than the limit of {_MAX_RATIO} times its size. "
                "If it holds recordings, unpack it yourself."
            )


def checksum_of(opener: Opener) -> tuple[int, int]:
    """Returns a file's size and CRC-32."""
    size = crc = 0
    with opener() as stream:
        while block := stream.read(1 << 22):
            size, crc = size + len(block), zlib.crc32(block, crc)
    return size, crc


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        raise InputError(
            f"{name} cannot be read ({error}). If it is damaged or cut short, download it again, "
            "or remove it from the source."
        ) from error
