"""Reads subject, session, gesture and repetition from the paths of files."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath

from emgjax.errors import InputError
from emgjax.readers import words

FIELDS = ("subject", "session", "gesture", "repetition")
Fields = dict[str, str]

_TAGS = {
    "subject": r"sub-([a-z0-9]+)|(?:subject|subj|sub|participant|user|person|s|p)[-_ ]?(\d+)",
    "session": r"ses-([a-z0-9]+)|(?:session|sess|ses|day)[-_ ]?(\d+)",
    "repetition": r"(?:repetition|rep|trial|take|run|r|t)[-_ ]?(\d+)",
}


def by_pattern(paths: Sequence[str], pattern: str) -> dict[str, Fields]:
    """Of the paths that end in the pattern. It may leave out the file's ending."""
    expression, seen = "", set()
    for part in re.split(r"(\{[^{}]*\}|\*)", words.clean(pattern).replace("\\", "/")):
        name = part[1:-1].lower()
        if part == "*":
            expression += "[^/]*?"
        elif not part.startswith("{"):
            expression += re.escape(part)
        elif name not in FIELDS:
            raise InputError(f"--pattern has {part}. Use only {{{'}, {'.join(FIELDS)}}} and *.")
        elif name in seen:
            expression += f"(?P={name})"
        else:
            seen.add(name)
            # A gesture's name is the likeliest to contain the separator, so it gets what is left.
            body = {"repetition": r"(?<!\d)\d+", "gesture": "[^/]+"}.get(name, "[^/]+?")
            expression += f"(?P<{name}>{body})"
    compiled = re.compile(f"(?:^|/){expression}$", re.IGNORECASE)
    found = {}
    for path in paths:
        whole = words.clean(path)
        if match := compiled.search(whole.rpartition(".")[0]) or compiled.search(whole):
            found[path] = {name: words.clean(text) for name, text in match.groupdict().items()}
    if not found:
        raise InputError(
            f"No file is named like --pattern={pattern}. Write it to fit {words.listed(paths, 3)}."
        )
    return found


def guess(paths: Sequence[str], gestures: bool) -> dict[str, Fields]:
    """What the names make obvious. With `gestures`, what is left of a name is its gesture."""
    found: dict[str, Fields] = {}
    folders: dict[str, list[str]] = {}
    for path in paths:
        fields: Fields = {}
        parts = PurePosixPath(words.clean(path)).with_suffix("").parts
        *above, stem = (_without_tags(part, fields) for part in parts)
        folders[path] = [folder for folder in above if folder]
        if gestures:
            numbered = re.fullmatch(r"(.*?)[-_ .(]*(\d+)\)?", stem)
            if numbered and "repetition" not in fields:
                stem, fields["repetition"] = numbered.groups()
            fields["gesture"] = stem
        found[path] = fields
    if gestures:
        _settle_gestures(found, folders)
    # Folders that say nothing known may be people or days, and mixing those would flatter a score.
    distinct = {"/".join(names).casefold(): path for path, names in folders.items()}
    if len(distinct) > 1:
        raise InputError(
            f"It is unclear what the folders of {words.listed(distinct.values(), 2)} stand for. "
            "Say it as in --pattern='{subject}/{gesture}_{repetition}', with * for a part that "
            "means nothing, or add a manifest.csv."
        )
    return found


def _without_tags(part: str, fields: Fields) -> str:
    for name, tag in _TAGS.items():
        if match := re.search(rf"(?<![^\W_])(?:{tag})(?![^\W_])", part, re.IGNORECASE):
            fields[name] = match[match.lastindex or 0]
            part = part[: match.start()] + part[match.end() + 1 :]
    return part.strip("-_ .")


def _settle_gestures(found: dict[str, Fields], folders: dict[str, list[str]]) -> None:
    alike = len({words.key(fields["gesture"]) for fields in found.values()}) == 1
    for path, fields in found.items():
        above = folders[path]
        if above and (alike or above[-1].casefold() == fields["gesture"].casefold()):
            fields["gesture"] = above.pop()
    names = {words.key(fields["gesture"]) for fields in found.values()}
    if len(names) < 2 or "" in names:
        for fields in found.values():
            del fields["gesture"]
        return
    if _are_compound(names):
        raise InputError(
            f"It is unclear which part of names like {next(iter(found))} is the gesture. Say it "
            "as in --pattern='{subject}_{gesture}_{repetition}', or add a manifest.csv."
        )


def _are_compound(names: Collection[str]) -> bool:
    """Neither ann_fist, ann_open, bob_fist and bob_open nor D1M1 to D2M2 are four gestures."""
    if all(len(re.findall(r"\d+", name)) > 1 for name in names):
        return True
    pairs = [re.split("[-_ ]", name, maxsplit=1) for name in names]
    if any(len(pair) < 2 for pair in pairs):
        return False
    firsts, seconds = map(set, zip(*pairs, strict=True))
    return len(firsts) > 1 and 1 < len(seconds) < len(names)
