"""GrabMyo (Pradhan, He and Jiang, 2022): one WFDB record per trial."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emgjax._base import console
from emgjax.data.records.builder import TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import NotFoundError, Remote, Server
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import physionet_checksums, read_wfdb, wfdb_pairs

_RATE_HZ = 2048.0
_GESTURES = {**{number: f"G{number}" for number in range(1, 17)}, 17: "rest"}
# The records also hold U1 to U4, which are unused inputs, between these.
_CHANNELS = (*(f"F{n}" for n in range(1, 17)), *(f"W{n}" for n in range(1, 13)))
_RINGS = tuple(tuple(range(*ends)) for ends in itertools.pairwise((0, 8, 16, 22, 28)))


class Grabmyo(TrialBuilder):
    """GrabMyo: 43 subjects on 3 days, 17 gestures, 28 channels in four rings at 2048 Hz."""

    PATTERN = (
        r"session(?P<session>\d+)_participant(?P<subject>\d+)_"
        r"gesture(?P<gesture>\d+)_trial(?P<repetition>\d+)\.(?P<ending>hea|dat)"
    )
    EXAMPLE = "session1_participant1_gesture1_trial1.hea and .dat"
    SUBJECTS = 43
    ADDRESS = "https://physionet.org/files/grabmyo/1.1.0/"
    BY_HAND = ADDRESS + "Session1/session1_participant{subject}/ and the same of sessions 2 and 3"
    REMOTE_PATH = (
        "Session{0}/session{0}_participant{subject}/"
        "session{0}_participant{subject}_gesture{1}_trial{2}.{3}"
    )
    REMOTE_VALUES = ((1, 2, 3), range(1, 18), range(1, 8), ("hea", "dat"))
    SETUP = Setup(_RATE_HZ, len(_CHANNELS), "mV", _GESTURES, _RINGS)
    SHARD_BY = ("subject", "session")

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        remotes = super().remote_files(server, subject, options)
        try:
            checksums = physionet_checksums(server)
        except NotFoundError:
            console.say("The server has no list of checksums, so only sizes are checked.")
            return remotes
        return [Remote(one.path, checksums[one.path]) for one in remotes if one.path in checksums]

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for header, signals in wfdb_pairs(files):
            emg = read_wfdb(header, signals, _RATE_HZ, _CHANNELS, self.note)
            yield self.trial(header, emg)
