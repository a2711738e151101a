"""GrabMyo (Pradhan, He and Jiang, 2022): one WFDB record per trial."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emgjax._base import console
from emgjax.data.records.builder import Shard, TrialBuilder
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching import physionet
from emgjax.io.fetching.download import NotFoundError, Remote, Server
from emgjax.io.fetching.source import RawFile, grouped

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

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        try:
            checksums = physionet.checksums(server)
        except NotFoundError:
            console.say("The server has no list of checksums, so only sizes are checked.")
            checksums = {}
        paths = (
            f"Session{session}/session{session}_participant{subject}/"
            f"session{session}_participant{subject}_gesture{gesture}_trial{trial}.{ending}"
            for session, gesture, trial, ending in itertools.product(
                (1, 2, 3), _GESTURES, range(1, 8), ("hea", "dat")
            )
        )
        return [Remote(p, checksums.get(p)) for p in paths if p in checksums or not checksums]

    def setup(self) -> Setup:
        return Setup(_RATE_HZ, len(_CHANNELS), "mV", _GESTURES, _RINGS)

    def shards(self) -> Sequence[Shard]:
        sessions = grouped(self.files, "subject", "session")
        return [functools.partial(self._trials, files) for files in sessions]

    def _trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        for header, signals in physionet.records(files):
            if header.fields["gesture"] not in _GESTURES:
                raise header.refusal("the gestures are 1 to 17", "Rename or remove it.")
            emg = physionet.read_record(header, signals, _RATE_HZ, _CHANNELS, self.note)
            fields = (header.fields[n] for n in ("subject", "session", "gesture", "repetition"))
            subject, session, gesture, repetition = fields
            yield Trial(subject, session, gesture, repetition, emg)
