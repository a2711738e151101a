"""Puts names in the order of time: train before test, and dates by the calendar."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

from natsort import natsort_key

from emgjax.io.readers import words

_STAGES = (
    "train|training|calib|calibration|baseline|pre|before|first|morning",
    "val|valid|validation|dev|second|afternoon",
    "test|testing|eval|evaluation|post|after|third|evening",
)
SPLIT = re.compile(
    r"(?<![^\W\d_])(?:train(?:ing)?|val(?:id(?:ation)?)?|test(?:ing)?)(?![^\W\d_])", re.I
)
# Spelled out, since the calendar module follows the locale.
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_DATES = {
    "year first": r"(?P<y>(?:19|20)\d\d)(?P<s>[-_. /]?)(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)",
    "day first": r"(?P<d>\d\d?)(?P<s>[-_. /]?)(?P<m>\d\d?)(?P=s)(?P<y>(?:19|20)\d\d)",
    "month first": r"(?P<m>\d\d?)(?P<s>[-_ /]?)(?P<d>\d\d?)(?P=s)(?P<y>(?:19|20)\d\d)",
    "day first, with a short year": r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d\d)",
    "day, then its month": r"(?P<d>\d\d?)[-_. ]*(?P<m>[a-z]{3,9})(?:[-_., ]*(?P<y>\d{4}|\d\d))?",
    "month, then its day": r"(?P<m>[a-z]{3,9})[-_. ]*(?P<d>\d\d?)(?:[-_., ]+(?P<y>\d{4}|\d\d))?",
}


def has_train_and_test(names: Iterable[str]) -> bool:
    """Whether both words occur. Alone, "test" is only what someone called their recordings."""
    found = {word[:4].lower() for name in names for word in SPLIT.findall(name)}
    return {"trai", "test"} <= found


def stage(name: str) -> int:
    """0 for a name like train or pre, 2 for one like test or post, and 1 for any other."""
    said = words.spelled(name).split()
    found = (n for n, names in enumerate(_STAGES) if set(names.split("|")) & set(said))
    return next(found, 1)


def of_paths(paths: Sequence[str]) -> list[str]:
    """The paths in the order in which repetitions without a number are counted."""
    is_split = has_train_and_test(paths)

    def key(path: str) -> tuple[int, Any]:
        return is_split and stage(" ".join(SPLIT.findall(path)[-1:])), natsort_key(path.casefold())

    return sorted(paths, key=key)


def is_a_day(name: str) -> bool:
    is_long = len(name) >= 8 or not name.isdecimal()
    is_date = is_long and any(_date(name, form, True) for form in _DATES)
    return is_date or name.lower() in _WEEKDAYS.split()


def without_date(name: str) -> tuple[str, str]:
    """The rest of a name like fist_2025-03-31_14-05-00, and its date."""
    for form in ("year first", "day first", "month first"):
        time = r"(?:[-_ T]\d\d[-_.:h]?\d\d(?:[-_.:m]?\d\d)?)?"
        found = re.search(rf"[-_ ]?(?<!\d)(?P<date>{_DATES[form]}){time}(?!\d)", name)
        if found and is_a_day(found["date"]):
            return name[: found.start()] + name[found.end() :], found["date"]
    return name, ""


def of_sessions(names: Sequence[str]) -> tuple[list[str], str]:
    """Naturally sorted names in the order of time, and the form of dates if that is a guess."""
    if len({stage(name) for name in names}) > 1:
        return sorted(names, key=stage), ""
    if all(_place(name, _WEEKDAYS) for name in names):
        return sorted(names, key=lambda name: _place(name, _WEEKDAYS)), ""
    readings = {}
    for form in _DATES:
        dates = [date for name in names if (date := _date(name, form, False))]
        if len(dates) == len(names):
            readings[form] = dict(zip(names, dates, strict=True))
    if not readings or any(len(name) < 8 and name.isdecimal() for name in names):
        return list(names), ""
    # Sessions lie days apart more often than months.
    form = min(readings, key=lambda one: max(readings[one].values()) - min(readings[one].values()))
    orders = {one: sorted(names, key=own.__getitem__) for one, own in readings.items()}
    is_clear = all(other == orders[form] for other in orders.values())
    return orders[form], "" if is_clear else form


def _place(name: str, among: str) -> int:
    """The place from 1 of the word that starts with `name`, of three letters or more, or 0."""
    places = (n for n, full in enumerate(among.split(), 1) if full.startswith(name.lower()))
    return next(places, 0) if len(name) > 2 else 0


def _date(name: str, form: str, whole: bool) -> datetime.date | None:
    expression = re.compile(rf"(?<![\d]){_DATES[form]}(?!\d)", re.IGNORECASE)
    if not (parts := (expression.fullmatch if whole else expression.search)(name)):
        return None
    month = int(parts["m"]) if parts["m"].isdecimal() else _place(parts["m"], _MONTHS)
    try:
        return datetime.date(2000 + int(parts["y"] or 0) % 100, month, int(parts["d"]))
    except ValueError:
        return None
