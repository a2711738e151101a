"""Reads subject, session, gesture, repetition and conditions from the paths of files."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePosixPath

from emgjax._base.errors import InputError
from emgjax.io.readers import order, words
from emgjax.io.readers.table import UnreadableError

FIELDS = ("subject", "session", "gesture", "repetition")
Fields = dict[str, str]

_TAGS = {
    "subject": r"sub-([a-z0-9]+)|(?:subject|subj|sub|participant|user|person|s|p)[-_ ]?(\d+)",
    "session": r"ses-([a-z0-9]+)|(?:session|sess|ses|day)[-_ ]?(\d+)",
    "repetition": r"(?:repetition|rep|trial|take|run|r|t)[-_ ]?(\d+)",
}
# Letters that mean something where several run together, as in D1M10T2.
_LETTERS = {
    **dict.fromkeys(("s", "p", "sub", "subject", "user"), "subject"),
    **dict.fromkeys(("d", "day", "ses", "session"), "session"),
    **dict.fromkeys(("m", "g", "c", "motion", "gesture", "class"), "gesture"),
    **dict.fromkeys(("t", "r", "rep", "trial"), "repetition"),
}
_PERSON_AND_DAY = re.compile(r"(?!(?:19|20)\d\d\D)(\d{3,})[-_](\d\d?)")
_LARGEST_COUNT = 7  # digits. A longer number is a date or a clock.


def by_pattern(paths: Sequence[str], pattern: str) -> dict[str, Fields]:
    """The fields of each path that ends in the pattern, which may leave out the file's ending."""
    expression, seen = "", set()
    named = re.findall(r"\{([^{}]*)\}", pattern.lower())
    for part in re.split(r"(\{[^{}]*\}|\*)", words.clean(pattern).replace("\\", "/")):
        name = part[1:-1].lower()
        if part == "*":
            expression += "[^/]*?"
        elif not part.startswith("{"):
            expression += re.escape(part)
        elif not name.isidentifier() or name in ("file", "rate_hz"):
            raise InputError(
                f"--pattern has {part}. Use {{{'}, {'.join(FIELDS)}}}, * or a condition's name "
                "of one word, as in {position}."
            )
        elif (meant := _field_like(name)) not in (None, *named):
            raise InputError(f"--pattern has {part}, but no {{{meant}}}. Write that in its place.")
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
        raise UnreadableError(
            f"No file is named like --pattern={pattern}. Write it to fit {words.listed(paths, 3)}.",
            {"pattern": _suggested(paths, "{gesture}" in pattern.lower())},
        )
    return found


def _field_like(name: str) -> str | None:
    """The field that a name may stand for. As a condition, it would merge people or trials."""
    role = {"label": "gesture"}.get(words.role_of(name), words.role_of(name))
    close = difflib.get_close_matches(name, FIELDS, 1, 0.8)
    return role if role in FIELDS and name != "day" else next(iter(close), None)


def guess(paths: Sequence[str], gestures: bool) -> dict[str, Fields]:
    """The fields that each path makes obvious. With `gestures`, the rest of a name is one."""
    found: dict[str, Fields] = {}
    folders: dict[str, list[str]] = {}
    stems: dict[str, str] = {}
    is_split = order.has_train_and_test(paths)
    for path in paths:
        fields: Fields = {}
        *above, stem = PurePosixPath(words.clean(path)).with_suffix("").parts
        above = [_without_tags(folder, fields, is_split, True) for folder in above]
        outer = fields.pop("repetition", None)
        stems[path] = _without_tags(stem, fields, is_split, False)
        if outer and "repetition" in fields and "session" not in fields:
            fields["session"] = outer  # a round of several repetitions
        elif outer:
            fields.setdefault("repetition", outer)
        found[path], folders[path] = fields, [folder for folder in above if folder]
    if not all("session" in fields for fields in found.values()):
        for fields in found.values():  # a date in a few names only is a remark
            if order.is_a_day(fields.get("session", "")):
                del fields["session"]
    _read_people_and_days(found, folders)
    if not gestures:
        for fields in found.values():
            fields.pop("gesture", None)
    elif all("gesture" in fields for fields in found.values()):
        if len({stem.casefold() for stem in stems.values()}) > 1:
            raise _unclear(f"what the rest of names like {paths[0]} stands for", paths, gestures)
    else:
        _read_gestures(found, folders, stems)
    # Folders that say nothing known may be people or days, and mixing those would flatter a score.
    distinct = {"/".join(names).casefold(): path for path, names in folders.items()}
    if len(distinct) > 1:
        what = f"what the folders of {words.listed(distinct.values(), 2)} stand for"
        raise _unclear(what, paths, gestures)
    return found


def _unclear(what: str, paths: Sequence[str], gestures: bool) -> UnreadableError:
    pattern = _suggested(paths, gestures)
    return UnreadableError(
        f"It is unclear {what}. Say which part is which, as in --pattern='{pattern}', "
        "with * for a part that means nothing. Or add a manifest.csv.",
        {"pattern": pattern},
    )


def _suggested(paths: Sequence[str], gestures: bool) -> str:
    """A pattern with a field for each part of the paths that varies. The user must check it."""
    folders = [words.clean(path).rpartition(".")[0].split("/") for path in paths]
    depth = min(map(len, folders), default=0)
    split: list[list[str]] = [[] for _ in paths]
    for level in range(-depth, 0):
        for parts, own in zip(split, _parted([one[level] for one in folders]), strict=True):
            parts += own + ["/"] * (level < -1)
    places = [set(parts) for parts in zip(*split, strict=True)]
    pattern, varying = list(split[0]), [n for n, seen in enumerate(places) if len(seen) > 1]
    fields: dict[str, int] = {}
    for n in varying:
        before = re.search(r"([a-z]+)[-_ ]?$", "".join(pattern[:n]).lower())
        tagged = (f for f, tag in _TAGS.items() if before and re.fullmatch(tag, f"{before[1]}1"))
        if field := next(tagged, "session" if order.has_train_and_test(places[n]) else ""):
            fields.setdefault(field, n)
    last_folder = max((n for n, part in enumerate(pattern) if part == "/"), default=0)
    free = [n for n in varying if n not in fields.values()]
    numbers = [n for n in free if n > last_folder and all(map(str.isdecimal, places[n]))]
    if numbers and (free[1:] or not gestures):
        # Of two numbers, gestures tend to be the more.
        fields.setdefault("repetition", min(numbers[::-1][:2], key=lambda n: len(places[n])))
    if gestures and (free := [n for n in free if n not in fields.values()]):
        spelled = [n for n in free if n > last_folder and n not in numbers]
        fields["gesture"] = (spelled or free)[-1]
    for field in ("subject", "session"):
        if free := [n for n in free if n not in fields.values()]:
            fields.setdefault(field, free[0])
    for n in varying:
        pattern[n] = next((f"{{{field}}}" for field, at in fields.items() if at == n), "*")
    first = max((n + 1 for n in range(min(varying, default=0)) if pattern[n] == "/"), default=0)
    return "".join(pattern[first:])


def _parted(names: Sequence[str]) -> list[list[str]]:
    """Splits names into equally many parts: by words and numbers, at a last number, or not."""
    for expression in (r"\d+|[^\W\d_]+|.", r"^.+?(?=[-_ ]\d+$)|[-_ ]|\d+$"):
        split = [re.findall(expression, name) for name in names]
        is_whole = all("".join(parts) == name for parts, name in zip(split, names, strict=True))
        if is_whole and len(set(map(len, split))) == 1:
            return split
    return [[name] for name in names]


def _without_tags(part: str, fields: Fields, is_split: bool, is_folder: bool) -> str:
    """Moves tags like S1, day2 or a date from a part of a path to `fields`. Returns the rest."""
    if is_folder and order.is_a_day(part):
        fields["session"] = part
        return ""
    part, date = order.without_date(part)
    if date:
        fields.setdefault("session", date)
    for word in re.findall(r"(?<![^\W_])(?:[a-z]+\d+){2,}(?![^\W_])", part, re.IGNORECASE):
        pairs = re.findall(r"([a-z]+)(\d+)", word.lower())
        named = {_LETTERS.get(letters): number for letters, number in pairs}
        if None not in named and len(named) == len(pairs):
            fields |= {str(field): number for field, number in named.items()}
            part = part.replace(word, "")
    for name, tag in _TAGS.items():
        if match := re.search(rf"(?<![^\W_])(?:{tag})(?![^\W_])", part, re.IGNORECASE):
            fields[name] = match[match.lastindex or 0]
            part = part[: match.start()] + part[match.end() + 1 :]
    if is_split and (match := order.SPLIT.search(part)):
        fields["session"] = f"{fields.get('session', '')} {match[0]}".strip()
        part = part[: match.start()] + re.sub(r"^[-_ .]", "", part[match.end() :])
    return part.strip("-_ .")


def _read_people_and_days(found: Mapping[str, Fields], folders: Mapping[str, list[str]]) -> None:
    """Reads folders like 10452-1 and 10452-2 as a subject and a session, if all are such."""
    pairs = {path: _PERSON_AND_DAY.fullmatch("".join(folders[path][-1:])) for path in folders}
    if all(pairs.values()) and not any({"subject", "session"} & set(f) for f in found.values()):
        for path, pair in pairs.items():
            assert pair
            found[path] |= {"subject": pair[1], "session": pair[2]}
            folders[path].pop()


def _numbered(name: str) -> tuple[str, str | None]:
    numbered = re.fullmatch(r"(.*?)[-_ .(]*(\d+)\)?", name)
    return (numbered[1], numbered[2]) if numbered else (name, None)


def _read_gestures(
    found: Mapping[str, Fields], folders: Mapping[str, list[str]], stems: Mapping[str, str]
) -> None:
    """Takes the gesture and the repetition from each name, or from its folder if names agree."""
    for path, fields in found.items():
        name, number = (stems[path], None) if "repetition" in fields else _numbered(stems[path])
        fields["gesture"] = name
        if number and len(number) <= _LARGEST_COUNT:
            fields["repetition"] = number
    alike = len({words.key(fields["gesture"]) for fields in found.values()}) == 1
    for path, fields in found.items():
        above = folders[path]
        if above and (alike or above[-1].casefold() == fields["gesture"].casefold()):
            fields["gesture"] = above.pop()
    split = {path: _numbered(fields["gesture"]) for path, fields in found.items()}
    is_counted = any("repetition" in fields for fields in found.values())
    is_split = all(name and number for name, number in split.values())
    if alike and is_split and not is_counted and len({name for name, _ in split.values()}) > 1:
        for path, (name, number) in split.items():  # as in fist_1/emg.csv
            found[path].update(gesture=name, repetition=str(number))
    names = {words.key(fields["gesture"]) for fields in found.values()}
    if len(names) < 2 or "" in names:
        for fields in found.values():
            del fields["gesture"]
    elif _are_compound(names):
        what = f"which part of names like {next(iter(found))} is the gesture"
        raise _unclear(what, list(found), True)


def _are_compound(names: Collection[str]) -> bool:
    """Whether names join two fields, as ann_fist, ann_open and bob_fist or D1M1 and D2M2 do."""
    if all(len(re.findall(r"\d+", name)) > 1 for name in names):
        return True
    pairs = [re.split("[-_ ]", name, maxsplit=1) for name in names]
    if any(len(pair) < 2 for pair in pairs):
        return False
    firsts, seconds = map(set, zip(*pairs, strict=True))
    return len(firsts) > 1 and 1 < len(seconds) < len(names)
