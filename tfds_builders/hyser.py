"""Hyser's pattern recognition set (Jiang et al., 2021): one WFDB record per trial."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from emgjax._base.console import spans
from emgjax._base.errors import unknown
from emgjax.data.records.builder import TrialBuilder, as_grid
from emgjax.data.records.trial import Setup, Trial
from emgjax.io.fetching.download import Remote, Server
from emgjax.io.fetching.source import RawFile
from emgjax.tfds_builders.published import physionet_checksums, read_wfdb, wfdb_pairs

_RATE_HZ, _CHANNELS = 2048.0, 256
_GESTURES = {number: f"G{number}" for number in range(1, 35)}
# The arrays ED, EP, FD and FP each count down from electrode 8-8 to 1-1.
_GRIDS = np.arange(_CHANNELS).reshape(4, 8, 8)[:, ::-1, ::-1]
_CHOICES = {"records": ("dynamic", "maintenance"), "signal": ("raw", "preprocess")}


class Hyser(TrialBuilder):
    """Hyser PR: 20 subjects in 2 sessions, 34 gestures, four grids of 8 x 8 at 2048 Hz."""

    EXAMPLE = "subject01_session1/dynamic_raw_sample1.hea and .dat, with label_dynamic.txt"
    OPTIONS: ClassVar[Mapping[str, Any]] = {"records": "dynamic", "signal": "raw"}
    SUBJECTS = 20
    ADDRESS = "https://physionet.org/files/hd-semg/1.0.0/"
    BY_HAND = ADDRESS + "pr_dataset/subject{subject:02}_session1/ and _session2/"
    SETUP = Setup(_RATE_HZ, _CHANNELS, "V", _GESTURES, grids=tuple(map(as_grid, _GRIDS)))
    SHARD_BY = ("subject", "session")

    @classmethod
    def pattern(cls, options: Mapping[str, Any]) -> str:
        for name, choices in _CHOICES.items():
            if options[name] not in choices:
                raise unknown(f"value of Hyser's option {name}:", options[name], choices)
        records, signal = options["records"], options["signal"]
        return (
            r"subject(?P<subject>\d+)_session(?P<session>\d+)/"
            rf"(?:label_{records}\.txt"
            rf"|{records}_{signal}_sample(?P<sample>\d+)\.(?P<ending>hea|dat))"
        )

    @classmethod
    def remote_files(cls, server: Server, subject: int, options: Mapping[str, Any]) -> list[Remote]:
        # Sessions differ in their number of records, which only this list tells.
        wanted = re.compile(f"pr_dataset/{cls.pattern(options)}")
        return [
            Remote(path, checksum)
            for path, checksum in physionet_checksums(server).items()
            if (match := wanted.fullmatch(path)) and int(match["subject"]) == subject
        ]

    def trials(self, files: Sequence[RawFile]) -> Iterator[Trial]:
        subject, session = files[0].fields["subject"], files[0].fields["session"]
        label_file = next((file for file in files if "sample" not in file.fields), None)
        if label_file is None:
            cause = f"label_{self.options['records']}.txt is missing beside it"
            raise files[0].refusal(cause, "Download that too: it says which gesture a record is.")
        labels = _read_labels(label_file)
        absent = set(range(1, len(labels) + 1))
        for header, signals in wfdb_pairs(f for f in files if f is not label_file):
            sample = header.fields["sample"]
            if sample not in absent:
                raise label_file.refusal(f"it has {len(labels)} labels, none for record {sample}")
            absent.remove(sample)
            gesture = labels[sample - 1]
            emg = read_wfdb(header, signals, _RATE_HZ, _CHANNELS, self.note)
            yield Trial(subject, session, gesture, labels[:sample].count(gesture), emg)
        if len(absent) == len(labels):
            raise label_file.refusal(
                "no {records}_{signal} record lies beside it".format(**self.options),
                "Download the records, or remove it.",
            )
        if absent:
            self.note(
                f"Subject {subject}, session {session} has a label but no file for record "
                f"{spans(absent)}."
            )


def _read_labels(file: RawFile) -> list[int]:
    try:
        line = file.read().decode("utf-8-sig").strip(", \r\n")
        labels = [int(label) for label in line.split(",")]
    except ValueError as error:
        raise file.refusal("it is not one line of numbers with commas between them") from error
    if strays := set(labels) - set(_GESTURES):
        raise file.refusal(f"it holds the label {min(strays)}, but Hyser has {spans(_GESTURES)}")
    return labels
