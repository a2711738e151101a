"""Fetches files over HTTP. Only `prepare` without a source comes here."""

import contextlib
import dataclasses
import hashlib
import time
import zipfile
from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from emgjax._base import console
from emgjax._base.errors import InputError

T = TypeVar("T")

_PAUSES_S = (1.0, 2.0, 4.0)  # before each further attempt that has got no further
_LONGEST_PAUSE_S = 300.0  # that a server may ask for
_TIMEOUT_S = (10.0, 60.0)  # to connect, and between two packets
_BLOCK_BYTES = 1 << 13  # of which the last is lost when a connection breaks
_MEGABYTE = 10**6
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class DownloadError(Exception):
    """An address that did not give what it should, even after retries."""


class NotFoundError(DownloadError):
    pass


class _DamagedError(Exception):
    """What arrived is not the file, which another attempt may put right."""

    pause_s = 0.0  # as the server asks


@dataclasses.dataclass(frozen=True)
class Remote:
    path: str  # below the server's base, and below the folder that it is saved in
    checksum: tuple[str, str] | None = None  # hashlib's name for the algorithm, and the digest
    url: str | None = None  # if it is served from elsewhere


class Server:
    def __init__(self, base: str, session: requests.Session) -> None:
        try:
            parts = urlsplit(base)
            sound = parts.scheme in ("http", "https") and parts.hostname
        except ValueError:
            sound = False
        if not sound:
            raise InputError(
                f"The mirror {base!r} is no web address. Start it with https:// or http://, or "
                "give a folder as --source."
            )
        self._base, self._session = base.rstrip("/") + "/", session
        self._texts: dict[str, str] = {}

    def url(self, path: str) -> str:
        return urljoin(self._base, path)

    def text(self, path: str) -> str:
        """A list of files, which is asked for once however many subjects need it."""
        if path not in self._texts:
            url = self.url(path)
            content = _retried(url, lambda: self._get(url, {}).content)
            self._texts[path] = content.decode(errors="replace")
        return self._texts[path]

    def fetch(self, remotes: Sequence[Remote], folder: Path, title: str) -> None:
        """Fetches those that `folder` lacks. A file gets its name once it is whole and checked."""
        missing = [remote for remote in remotes if not (folder / remote.path).exists()]
        if len(remotes) == len(missing) == 1:
            self._fetch(missing[0], folder, title)
        elif missing:
            progress = console.Progress(title, len(remotes), "files")
            progress.skip(len(remotes) - len(missing))
            try:
                for remote in missing:
                    self._fetch(remote, folder, None)
                    progress.advance()
            finally:
                progress.close()

    def _fetch(self, remote: Remote, folder: Path, title: str | None) -> None:
        target, url = folder / remote.path, self.url(remote.url or remote.path)
        part = target.with_name(f"{target.name}.part")
        target.parent.mkdir(parents=True, exist_ok=True)

        def attempt() -> None:
            self._extend(url, part, title)
            if flaw := _flaw(remote, part):
                part.unlink()
                raise _DamagedError(flaw)

        _retried(url, attempt, lambda: _size(part))
        part.replace(target)
        _version_of(part).unlink(missing_ok=True)

    def _extend(self, url: str, part: Path, title: str | None) -> None:
        """Goes on where an earlier attempt stopped, if the server can."""
        held, version = _size(part), _version_of(part)
        # Offsets count the file's own bytes, so it must not be compressed on the way.
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        if held and version.exists():  # then a file that has changed comes whole
            headers["If-Range"] = version.read_text(encoding="utf-8")
        with self._get(url, headers) as response:
            if response.headers.get("Content-Range") == f"bytes */{held}":
                return  # it is all there
            if response.status_code == HTTPStatus.OK:
                held, tag = 0, response.headers.get("ETag", "W/")
                part.unlink(missing_ok=True)
                version.unlink(missing_ok=True)
                if mark := response.headers.get("Last-Modified") if tag.startswith("W/") else tag:
                    version.write_text(mark, encoding="utf-8")
            elif not response.headers.get("Content-Range", "").startswith(f"bytes {held}-"):
                part.unlink(missing_ok=True)
                raise _DamagedError("the server cannot go on where the download stopped")
            size = held + int(response.headers.get("Content-Length", 0))
            progress = console.Progress(title or "", size // _MEGABYTE + 1, "MB")
            progress.skip(held // _MEGABYTE)
            with part.open("ab" if held else "wb") as stream:
                for block in response.iter_content(_BLOCK_BYTES):
                    before, held = held, held + stream.write(block)
                    if title and held <= size and held // _MEGABYTE > before // _MEGABYTE:
                        progress.advance()
            if title:
                progress.advance()
                progress.close()

    def _get(self, url: str, headers: dict[str, str]) -> requests.Response:
        response = self._session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        status = response.status_code
        is_page = response.headers.get("Content-Type", "").startswith("text/html")
        if (response.ok and not is_page) or status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return response
        response.close()
        answer = f"the server answers {status} {response.reason}"
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _WORTH_RETRYING:
            busy = _DamagedError(answer)
            with contextlib.suppress(urllib3.exceptions.InvalidHeader):
                busy.pause_s = urllib3.Retry().get_retry_after(response.raw) or 0.0
            raise busy
        if response.ok:
            answer = "a web page came in its place, as from a network that wants a login"
        kind = NotFoundError if status == HTTPStatus.NOT_FOUND else DownloadError
        raise kind(f"{url} cannot be downloaded: {answer}")


def _size(part: Path) -> int:
    return part.stat().st_size if part.exists() else 0


def _version_of(part: Path) -> Path:
    """The file that says which version of the server's file a part is of."""
    return part.with_suffix(".version.part")


def _retried(url: str, attempt: Callable[[], T], progress: Callable[[], int] = int) -> T:
    pauses, furthest = iter(_PAUSES_S), progress()
    while True:
        try:
            return attempt()
        except (requests.RequestException, _DamagedError) as error:
            if progress() > furthest:
                pauses, furthest = iter(_PAUSES_S), progress()
            cause, pause = _in_words(error), next(pauses, None)
            if (asked := getattr(error, "pause_s", 0.0)) > _LONGEST_PAUSE_S:
                cause, pause = f"{cause}, and asks to be left alone for {asked:.0f} s", None
            if pause is None:
                raise DownloadError(f"{url} cannot be downloaded: {cause}") from error
            pause = max(pause, asked)
            console.say(f"{url}: {cause}. Trying again in {pause:g} s.")
            time.sleep(pause)


def _in_words(error: Exception) -> str:
    causes = {
        requests.exceptions.SSLError: "no secure connection could be made",
        requests.exceptions.ChunkedEncodingError: "the connection broke off",
        requests.ConnectionError: "the server cannot be reached",
        requests.Timeout: "the server does not answer",
    }
    return next((words for kind, words in causes.items() if isinstance(error, kind)), str(error))


def _flaw(remote: Remote, part: Path) -> str | None:
    if remote.checksum:
        algorithm, published = remote.checksum
        with part.open("rb") as stream:
            if hashlib.file_digest(stream, algorithm).hexdigest() != published.lower():
                return f"its {algorithm} checksum is not the published one"
    if remote.path.endswith(".zip") and not zipfile.is_zipfile(part):
        return "it is not a whole zip file"
    return None
