"""The folder that holds a data set's raw files, whether downloaded or put there by hand."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import filelock

from emgjax._base.console import spans
from emgjax._base.errors import InputError
from emgjax._base.files import local_copy
from emgjax.data.records.builder import TrialBuilder
from emgjax.io.fetching.download import DownloadError, Server
from emgjax.io.fetching.source import find_files

_RECEIPT = "downloaded.txt"  # lists a subject's files, so that a deleted one is downloaded again
_LISTED_SUBJECTS = 3
_EVERYONE = 0


class RawFolder:
    """The folder of one data set under these options, in `downloads` in the data folder `root`."""

    def __init__(self, builder: type[TrialBuilder], options: Mapping[str, Any], root: Path) -> None:
        self.builder, self.options = builder, options
        self._changed = {k: value for k, value in options.items() if value != builder.OPTIONS[k]}
        name = "-".join([builder.name, *map(str, self._changed.values())])
        self.path = local_copy(root) / "downloads" / name

        # A pool has no files of its own, and reads its members' folders.
        self.parts: list[RawFolder] = [RawFolder(one, {}, root) for one in builder.MEMBERS] or [
            self
        ]

    def subjects(self) -> set[int]:
        if not self.path.exists():
            return set()
        with find_files(self.path, self.builder.pattern(self.options)) as files:
            return {self.builder.subject_of(file) for file in files}

    def download(self, subjects: Collection[int], mirror: str | None) -> None:
        """Downloads the subjects that are missing. If none is, nothing touches the network."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"))
        with lock, Server(mirror or self.builder.ADDRESS) as server:
            present = {subject for subject in self.subjects() if self._is_whole(subject)}
            pending = sorted(set(subjects) - present)
            if self.builder.ONE_DOWNLOAD:
                pending = [_EVERYONE] if pending or not present else []
            for done, subject in enumerate(pending):
                try:
                    self._download(server, subject)
                except DownloadError as error:
                    raise InputError(
                        f"{error}. The same command resumes the download. To do it by hand, "
                        f"{self._instructions(pending[done:])}"
                    ) from error

    def remedy(self, subjects: Collection[int]) -> str:
        """Returns sentences on how to get the subjects' files."""
        builder = self.builder
        if builder.MEMBERS:
            return (
                f"Download its members with `emgjax prepare --dataset={builder.name}`, or give "
                f"--source a folder with files named like {builder.EXAMPLE}."
            )
        if not builder.BY_HAND and not builder.ADDRESS:
            return f"Give --source a folder or an archive with files named like {builder.EXAMPLE}."
        if not builder.ADDRESS:
            return f"It must be fetched by hand: {self._instructions(subjects)}"
        changed = ",".join(f"{name}={value}" for name, value in self._changed.items())
        flag = f" --options={changed}" if changed else ""
        return (
            f"Download it with `emgjax prepare --dataset={builder.name}{flag}`, where "
            f"--subjects=1,2 takes only those. Or {self._instructions(subjects)}"
        )

    def _instructions(self, subjects: Collection[int]) -> str:
        """Returns the end of a message: where to get the subjects' files, and where to put them."""
        ordered = sorted(subjects) or [_EVERYONE]
        shown, others = ordered[:_LISTED_SUBJECTS], ordered[_LISTED_SUBJECTS:]
        lines = list(dict.fromkeys(self.builder.by_hand(subject) for subject in shown))
        if others and len(lines) > 1:
            lines.append(f"and likewise for subject {spans(others)}")
        return (
            f"put these files or their archives in {self.path}, or give their folder as --source. "
            f"They are named like {self.builder.EXAMPLE}." + "".join(f"\n  {x}" for x in lines)
        )

    def _download(self, server: Server, subject: int) -> None:
        remotes = self.builder.remote_files(server, subject, self.options)
        if not remotes:
            raise DownloadError(f"{server.url('')} lists no file of subject {subject}")
        final = self._home(subject)
        # A subject's folder gets its final name when whole, so that `train` never reads half of it.
        staging = self.path.with_name(f"{self.path.name}.partial") / final.name
        folder = final if final.exists() else staging
        whose = f"subject {subject}" if subject else "all subjects"
        server.fetch(remotes, folder, f"Downloading {whose}")
        (folder / _RECEIPT).write_text("".join(f"{remote.path}\n" for remote in remotes))
        if folder is staging:
            self.path.mkdir(exist_ok=True)
            staging.rename(final)
            if not any(staging.parent.iterdir()):
                staging.parent.rmdir()

    def _is_whole(self, subject: int) -> bool:
        receipt = self._home(subject) / _RECEIPT
        paths = receipt.read_text().splitlines() if receipt.exists() else []
        return all((receipt.parent / path).exists() for path in paths)

    def _home(self, subject: int) -> Path:
        return self.path / (f"subject{subject}" if subject else "everyone")
