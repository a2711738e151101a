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
    """For a file named as LibEMG does, a match of its repetition and its class."""
    return _NAME.fullmatch(posixpath.basename(path))


def with_own_metadata(files: Sequence[RawFile]) -> list[RawFile]:
    """The files, without any JSON file that has no trial of LibEMG in or below its folder."""
    paths = [file.words["path"] for file in files]
    folders = {f"/{posixpath.dirname(path)}/" for path in paths if trial_of(path)}
    return [
        file
        for file, path in zip(files, paths, strict=True)
        if not is_metadata(path)
        or any(one.startswith(f"/{path}".rpartition("/")[0] + "/") for one in folders)
    ]


def fields(paths: Sequence[str]) -> dict[str, dict[str, str]] | None:
    """Each path's fields, or None unless all are LibEMG's. A subject's folders are sessions."""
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
    """The names of the classes in each JSON file, by its folder."""
    found: dict[str, dict[int, str]] = {}
    for file in (file for file in files if is_metadata(file.words["path"])):
        try:
            stored = json.loads(file.read())
            trials = [x for x in stored.values() if isinstance(x, dict) and "class_idx" in x]
            pairs = [(trial["class_idx"], trial["class_name"]) for trial in trials]
            pairs += stored.get("class_map", {}).items()
            names = {int(number): words.clean(str(name)) for number, name in pairs}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise file.refusal(f"it is damaged ({error!r})", "Restore it, or remove it.") from error
        found.setdefault(posixpath.dirname(file.words["path"]), {}).update(names)
    return found


def class_of(
    path: str, gesture: str, names: Mapping[str, Mapping[int, str]]
) -> tuple[str, str] | None:
    """The name of a trial's class in the nearest JSON file, and its number, if `gesture` is it."""
    trial, folder = trial_of(path), posixpath.dirname(path)
    if not trial or words.key(gesture.removeprefix("C_")) != words.key(trial[2]):
        return None
    while folder and not names.get(folder):
        folder = posixpath.dirname(folder)
    return names.get(folder, {}).get(int(trial[2]), gesture), words.key(trial[2])
