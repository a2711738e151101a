"""LibEMG's folders: a file like R_0_C_3.csv for each trial, and the classes' names in JSON."""

import json
import posixpath
import re
from collections.abc import Iterable, Mapping, Sequence

from emgjax.io.fetching.source import RawFile
from emgjax.io.readers import words

METADATA = ("metadata.json", "collection_details.json")

_NAME = re.compile(
    r"(?=(?:C_\d+_)?R_(\d+))(?=(?:R_\d+_)?C_(\d+))[RC]_\d+_[RC]_\d+(?:_emg)?\.\w+", re.I
)
_SUBJECT = re.compile(r"(?:subject|subj|sub|participant|user|person|s|p)[-_ ]?(\d+)", re.I)


def is_metadata(path: str) -> bool:
    return path.lower().endswith(METADATA)


def trial_of(path: str) -> re.Match[str] | None:
    """Its repetition and its class."""
    return _NAME.fullmatch(posixpath.basename(path))


def with_own_metadata(files: Sequence[RawFile]) -> list[RawFile]:
    """Without the JSON that lies above no such trial."""
    paths = [file.words["path"] for file in files]
    folders = {f"/{posixpath.dirname(path)}/" for path in paths if trial_of(path)}
    return [
        file
        for file, path in zip(files, paths, strict=True)
        if not is_metadata(path)
        or any(one.startswith(f"/{path}".rpartition("/")[0] + "/") for one in folders)
    ]


def fields(paths: Sequence[str]) -> dict[str, dict[str, str]] | None:
    """None unless all are named so. Each folder of a subject is a session."""
    found, folders = {}, dict[str, list[str]]()
    for path in paths:
        if not (trial := trial_of(path)):
            return None
        found[path], folders[path] = {"gesture": f"C_{trial[2]}", "repetition": trial[1]}, []
        for part in path.split("/")[:-1]:
            if (subject := _SUBJECT.fullmatch(part)) and "subject" not in found[path]:
                found[path]["subject"] = subject[1]
            else:
                folders[path].append(part)
    common = set.intersection(*map(set, folders.values()))
    sessions = {path: [part for part in own if part not in common] for path, own in folders.items()}
    if any(sessions.values()):
        for path, own in sessions.items():
            name = " ".join(own) or "first"
            found[path]["session"] = re.sub(r"(?i)^(?:session|day)[-_ ]?(\d+)$", r"\1", name)
    return found


def class_names(files: Iterable[RawFile]) -> dict[str, dict[int, str]]:
    """By the folder of the JSON file."""
    found: dict[str, dict[int, str]] = {}
    for file in (file for file in files if is_metadata(file.words["path"])):
        try:
            stored = json.loads(file.read())
            described = [one for one in stored.values() if isinstance(one, dict)]
            pairs = [
                (one["class_idx"], one["class_name"]) for one in described if "class_idx" in one
            ]
            pairs += stored.get("class_map", {}).items()
            names = {int(number): words.clean(str(name)) for number, name in pairs}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise file.refusal(f"it is damaged ({error!r})", "Restore it, or remove it.") from error
        found.setdefault(posixpath.dirname(file.words["path"]), {}).update(names)
    return found


def class_of(
    path: str, gesture: str, names: Mapping[str, Mapping[int, str]]
) -> tuple[str, str] | None:
    """Its name by the nearest JSON file and its number, if the gesture is just that number."""
    trial, folder = trial_of(path), posixpath.dirname(path)
    if not trial or words.key(gesture.removeprefix("C_")) != words.key(trial[2]):
        return None
    while folder and not names.get(folder):
        folder = posixpath.dirname(folder)
    return names.get(folder, {}).get(int(trial[2]), gesture), words.key(trial[2])
