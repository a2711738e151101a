"""Finds a data set's raw files in a folder or an archive. Nothing is unpacked to disk."""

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

from emgjax.errors import InputError

_TAR_ENDINGS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_MAX_NESTING = 3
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
    name: str  # where it lies, for messages
    fields: dict[str, int]  # the numbers in its path, by the pattern's group names
    words: dict[str, str]  # the groups that are no numbers, in lower case
    opener: Opener
    known_checksum: tuple[int, int] | None = None  # a zip file has it without unpacking

    @property
    def key(self) -> tuple[tuple[str, int | str], ...]:
        return (*sorted(self.fields.items()), *sorted(self.words.items()))

    @functools.cached_property
    def checksum(self) -> tuple[int, int]:
        """Size and CRC-32. Found late, so that files of other subjects are never read."""
        with _reading(self.name):
            return self.known_checksum or checksum_of(self.opener)

    def read(self) -> bytes:
        with _reading(self.name), self.opener() as stream:
            return stream.read()

    def refusal(self, cause: str, remedy: str = "Download it again, or remove it.") -> InputError:
        return InputError(f"{self.name}: {cause}. {remedy}")


@contextlib.contextmanager
def find_files(source: Path, pattern: str) -> Iterator[list[RawFile]]:
    """The files whose path ends in `pattern`, in any letter case, however deep in archives.

    They can be read until the block ends. A second copy of a file, as when an archive lies beside
    its unpacked content, is left out.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Give --source a folder or an archive.")
    with contextlib.ExitStack() as archives:
        search = _Search(re.compile(f"(?:^|/){pattern}$", re.IGNORECASE), archives)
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


def grouped(files: Iterable[RawFile], *fields: str) -> list[list[RawFile]]:
    """Keeps the source's own order, since a compressed tar file is slow to read in any other."""
    groups: dict[tuple[int, ...], list[RawFile]] = {}
    for file in files:
        groups.setdefault(tuple(file.fields[name] for name in fields), []).append(file)
    return list(groups.values())


def _walk(path: Path, ancestors: tuple[Path, ...] = ()) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif path.resolve() not in ancestors:  # links are followed, but not in circles
        with _reading(str(path)):
            children = sorted(path.iterdir())
        for child in children:
            yield from _walk(child, (*ancestors, path.resolve()))


@dataclasses.dataclass
class _Search:
    pattern: re.Pattern[str]
    archives: contextlib.ExitStack

    def visit(
        self, name: str, opener: Opener, checksum: tuple[int, int] | None = None, depth: int = 0
    ) -> Iterator[RawFile]:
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
            elif depth < _MAX_NESTING and name.lower().endswith((".zip", *_TAR_ENDINGS)):
                stream = self.archives.enter_context(opener())
                for member, member_opener, known in self._members(name, stream):
                    yield from self.visit(f"{name}/{member}", member_opener, known, depth + 1)

    def _members(
        self, name: str, stream: IO[bytes]
    ) -> Iterator[tuple[str, Opener, tuple[int, int] | None]]:
        if name.lower().endswith(".zip"):
            zipped = self.archives.enter_context(zipfile.ZipFile(stream))
            for info in zipped.infolist():
                if not info.is_dir():
                    opener = functools.partial(zipped.open, info)
                    yield info.filename, opener, (info.file_size, info.CRC)
        else:
            tar = self.archives.enter_context(tarfile.open(fileobj=stream))  # noqa: SIM115
            for member in tar:
                if member.isfile():
                    yield member.name, functools.partial(tar.extractfile, member), None


def checksum_of(opener: Opener) -> tuple[int, int]:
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
