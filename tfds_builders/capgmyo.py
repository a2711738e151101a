"""CapgMyo DB-a and DB-b (Geng et al., 2016; Du et al., 2017): one MAT file per trial."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from emgjax.data.records.builder import TrialBuilder, as_grid
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import DownloadError, Remote, Server
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import load_mat, matrix

_SAMPLES, _CHANNELS = 1000, 128
_GESTURES = {number: f"G{number}" for number in range(1, 9)}
_GRID = as_grid(np.arange(_CHANNELS).reshape(16, 8))
_ARTICLE = "articles/7210397"
_OTHER_DATABASE = "Check that the file belongs to this database: all share their file names."


class _Capgmyo(TrialBuilder):
    # The files numbered 100 and 101 are none of the eight gestures.
    PATTERN = r"(?P<id>\d{3})-(?!10[01])(?P<gesture>\d{3})-(?P<repetition>\d{3})\.mat"
    EXAMPLE = "001-001-001.mat"
    SETUP = Setup(1000.0, _CHANNELS, "a.u.", _GESTURES, grids=(_GRID,))
    SHARD_BY = ("id",)
    SESSIONS: ClassVar[int] = 1  # a subject's sessions have consecutive ids

    @classmethod
    def subject_of(cls, file: RawFile) -> int:
        return (file.fields["id"] - 1) // cls.SESSIONS + 1

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for file in files:
            subject, gesture = self.subject_of(file), file.fields["gesture"]
            if gesture not in _GESTURES or not 1 <= subject <= self.SUBJECTS:
                cause = f"{self.name} has ids 1 to {self.SUBJECTS * self.SESSIONS}, gestures 1 to 8"
                raise file.refusal(cause, _OTHER_DATABASE)
            data = load_mat(file, required=("data",))["data"]
            emg = matrix(file, "data", data, _SAMPLES, _CHANNELS)
            session = (file.fields["id"] - 1) % self.SESSIONS + 1
            yield self.trial(file, emg, subject=subject, session=session)


class CapgmyoDba(_Capgmyo):
    """CapgMyo DB-a: 18 subjects, 8 gestures, a grid of 16 x 8 at 1 kHz."""

    SUBJECTS = 18
    ADDRESS = "https://api.figshare.com/v2/"
    BY_HAND = "dba-s{subject}.zip of figshare's article 7210397"

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        try:
            return [
                Remote(
                    file["name"],
                    ("md5", file["computed_md5"]) if file.get("computed_md5") else None,
                    file["download_url"],
                )
                for file in json.loads(server.text(_ARTICLE))["files"]
                if file["name"] == f"dba-s{subject}.zip"
            ]
        except (ValueError, KeyError, TypeError) as error:
            raise DownloadError(f"{server.url(_ARTICLE)} is no list of files") from error


class CapgmyoDbb(_Capgmyo):
    """CapgMyo DB-b: 10 subjects in 2 sessions, 8 gestures, a grid of 16 x 8 at 1 kHz."""

    SUBJECTS, SESSIONS = 10, 2
    BY_HAND = "DB-b's trials, from CapgMyo's authors. Subject s has the ids 2s - 1 and 2s."
