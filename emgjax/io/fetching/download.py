"""Resumable, checked downloads over HTTP. Only `prepare` without a source uses them."""

import contextlib
import hashlib
import time
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from emgjax._base import console
from emgjax._base.errors import InputError

T = TypeVar("T")

_RETRY = urllib3.Retry(total=3, backoff_factor=1, status_forcelist=(408, 429, *range(500, 600)))
_LONGEST_RETRY_AFTER_S = 300.0
_TIMEOUT_S = (10.0, 60.0)  # to connect, and between two packets
_BLOCK_BYTES = 1 << 13  # small, since a broken connection loses the last block
_MEGABYTE = 10**6
_CAUSES = {
    requests.exceptions.SSLError: "no secure connection could be made",
    requests.exceptions.ChunkedEncodingError: "the connection broke off",
    requests.ConnectionError: "the server cannot be reached",
    requests.Timeout: "the server does not answer",
}


class DownloadError(Exception):
    """A download failed, and retrying did not or would not help."""


class NotFoundError(DownloadError):
    """The server answered 404."""


class Remote(NamedTuple):
    """A file to download."""

    path: str  # relative to the server's base address, and to the folder that it is saved in
    checksum: tuple[str, str] | None = None  # hashlib's name for the algorithm, and the digest
    url: str | None = None  # if it is not served at `path`


class Server(requests.Session):
    """An HTTP session that downloads files from below one base address."""

    def __init__(self, base: str) -> None:
        super().__init__()
        try:
            parts = urlsplit(base)
            is_valid = parts.scheme in ("http", "https") and parts.hostname
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                f"The mirror {base!r} is no web address. Start it with https:// or http://, or "
                "give a folder as --source."
            )
        self._base = base.rstrip("/") + "/"
        self._texts: dict[str, str] = {}

    def url(self, path: str) -> str:
        return urljoin(self._base, path)

    def text(self, path: str) -> str:
        """Returns a text file, such as a list of checksums. Each is downloaded only once."""
        if path not in self._texts:
            url = self.url(path)
            content = _retried(url, lambda: self._open(url, {}).content)
            self._texts[path] = content.decode(errors="replace")
        return self._texts[path]

    def fetch(self, remotes: Sequence[Remote], folder: Path, title: str) -> None:
        """Downloads the files that `folder` lacks. Progress is in files, or for one file in MB."""
        missing = [remote for remote in remotes if not (folder / remote.path).exists()]
        if len(remotes) == len(missing) == 1:
            self._fetch(missing[0], folder, title)
        elif missing:
            with contextlib.closing(console.Progress(title, len(remotes), "files")) as progress:
                progress.skip(len(remotes) - len(missing))
                for remote in missing:
                    self._fetch(remote, folder)
                    progress.advance()

    def _fetch(self, remote: Remote, folder: Path, title: str = "") -> None:
        """Downloads into NAME.part, which becomes NAME once it is whole and checked."""
        target, url = folder / remote.path, self.url(remote.url or remote.path)
        part = target.with_name(f"{target.name}.part")
        version = part.with_suffix(".version.part")
        target.parent.mkdir(parents=True, exist_ok=True)

        def attempt() -> None:
            self._resume(url, part, version, title)
            if damage := _damage(remote, part):
                part.unlink()
                raise requests.RequestException(damage)

        _retried(url, attempt, lambda: _size(part))
        part.replace(target)
        version.unlink(missing_ok=True)

    def _resume(self, url: str, part: Path, version: Path, title: str) -> None:
        """Appends the missing bytes to `part`. The file `version` holds its ETag or date."""
        held = _size(part)
        # Offsets count the file's own bytes, so it must not be compressed on the way.
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        if held and version.exists():  # the server then sends a changed file from its start
            headers["If-Range"] = version.read_text(encoding="utf-8")
        with self._open(url, headers) as response:
            sent_range = response.headers.get("Content-Range", "")
            if sent_range == f"bytes */{held}":
                return  # nothing is missing
            if response.status_code == requests.codes.ok:
                held, tag = 0, response.headers.get("ETag", "W/")  # If-Range takes no weak tag
                part.unlink(missing_ok=True)
                version.unlink(missing_ok=True)
                if mark := response.headers.get("Last-Modified") if tag.startswith("W/") else tag:
                    version.write_text(mark, encoding="utf-8")
            elif not sent_range.startswith(f"bytes {held}-"):
                part.unlink(missing_ok=True)
                raise requests.RequestException("the server cannot resume the download")
            size = held + int(response.headers.get("Content-Length", 0))
            progress = console.Progress(title, size // _MEGABYTE + 1, "MB", quiet=not title)
            progress.skip(held // _MEGABYTE)
            with part.open("ab") as stream:
                for block in response.iter_content(_BLOCK_BYTES):
                    before, held = held, held + stream.write(block)
                    if held <= size and held // _MEGABYTE > before // _MEGABYTE:
                        progress.advance()
            progress.advance()
            progress.close()

    def _open(self, url: str, headers: dict[str, str]) -> requests.Response:
        """Returns the streamed response. Raises `HTTPError` for an answer that is worth a retry."""
        response = self.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        status = response.status_code
        is_page = response.headers.get("Content-Type", "").startswith("text/html")
        if (response.ok and not is_page) or status == requests.codes.range_not_satisfiable:
            return response
        response.close()
        answer = f"the server answers {status} {response.reason}"
        if _RETRY.is_retry("GET", status):
            raise requests.HTTPError(answer, response=response)
        if response.ok:
            answer = "a web page came in its place, as from a network that wants a login"
        kind = NotFoundError if status == requests.codes.not_found else DownloadError
        raise kind(f"{url} cannot be downloaded: {answer}")


def _retried(url: str, attempt: Callable[[], T], progress: Callable[[], int] = int) -> T:
    """Returns `attempt()`, retried as `_RETRY` says. The count restarts whenever `progress` grows.

    Mounted on the session, `_RETRY` would miss a body that breaks off or fails its checksum.
    """
    retry, furthest = _RETRY, progress()
    while True:
        try:
            return attempt()
        except requests.RequestException as error:
            if progress() > furthest:
                retry, furthest = _RETRY, progress()
            cause = next((text for kind, text in _CAUSES.items() if isinstance(error, kind)), error)
            asked_s = 0.0
            if error.response is not None:
                with contextlib.suppress(urllib3.exceptions.InvalidHeader):
                    asked_s = retry.get_retry_after(error.response.raw) or 0.0
            if too_long := asked_s > _LONGEST_RETRY_AFTER_S:
                cause = f"{cause}, and asks to be left alone for {asked_s:.0f} s"
            if too_long or not retry.total:
                raise DownloadError(f"{url} cannot be downloaded: {cause}") from error
            retry = retry.increment()
            pause_s = max(retry.get_backoff_time(), asked_s)
            console.say(f"{url}: {cause}. Trying again in {pause_s:g} s.")
            time.sleep(pause_s)


def _size(part: Path) -> int:
    return part.stat().st_size if part.exists() else 0


def _damage(remote: Remote, part: Path) -> str | None:
    """Returns what is wrong with a finished download, if anything."""
    if remote.checksum:
        algorithm, published = remote.checksum
        with part.open("rb") as stream:
            if hashlib.file_digest(stream, algorithm).hexdigest() != published.lower():
                return f"its {algorithm} checksum is not the published one"
    if remote.path.endswith(".zip") and not zipfile.is_zipfile(part):
        return "it is not a whole zip file"
    return None
