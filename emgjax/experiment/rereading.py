"""A workdir of your own recordings that earlier readers prepared.

Today's readers mend misreadings, so the same files get another fingerprint. The workdir keeps the
data that it was trained on. If that is gone, today's reading stands in as long as it agrees.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from emgjax.data.records.dataset import Dataset
from emgjax.data.records.prepared import INDEX_FILE


def earlier_fingerprints(dataset: Dataset) -> set[str | None]:
    return {dataset.metadata.get(f"{n}_fingerprint") for n in ("first", "second")}


def stand_in(
    root: Path, data: Mapping[str, Any], split: Mapping[str, Any], source: Mapping[str, Any]
) -> Dataset | None:
    """The arguments are what the workdir says of its data set, its trials and its signal."""
    for index in sorted(root.glob(f"{data['name']}/*/[0-9]*/{INDEX_FILE}")):
        dataset = Dataset(index.parent)
        if data["fingerprint"] in earlier_fingerprints(dataset) and _agrees(dataset, split, source):
            return dataset
    return None


def _agrees(dataset: Dataset, split: Mapping[str, Any], source: Mapping[str, Any]) -> bool:
    def numbering(notes: Iterable[str]) -> set[str]:
        return {note for note in notes if re.match(r"The \w+ are numbered", note)}

    trials = {
        trial
        for fold in split["folds"].values()
        for part in (fold["train"], *(target["test"] for target in fold["targets"]))
        for trial in part
    }
    same_signal = all(
        getattr(dataset.setup, key) == source[key]
        for key in source.keys() & {"rate_hz", "channels"}
    )
    is_same = (
        numbering(dataset.notes) == numbering(split["notes"]) and trials <= dataset.by_id.keys()
    )
    is_same &= not any("JSON" in note for note in dataset.notes)  # whose names give other numbers
    return same_signal and is_same and set(split["classes"]) <= dataset.setup.gestures.keys()
