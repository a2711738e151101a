"""The named metadata of trials that a protocol can split by, such as an arm position."""

import hashlib
import re
from collections.abc import Sequence

from natsort import natsorted

from emgjax._base.errors import InputError, unknown
from emgjax.data.records.trial import TrialInfo
from emgjax.io.readers import words

OTHERS, EACH = "others", "each"  # in the place of the values to train on


def values_of(trials: Sequence[TrialInfo]) -> dict[str, list[str]]:
    """Returns the values of each condition. The session is one too."""
    found: dict[str, set[str]] = {}
    for trial in trials:
        for name, value in (*trial.conditions, ("session", str(trial.session))):
            found.setdefault(name, set()).add(value)
    return {name: natsorted(values) for name, values in found.items()}


def grouped(trials: Sequence[TrialInfo], condition: str) -> dict[str, tuple[TrialInfo, ...]]:
    """Returns the trials of each value of a condition, without those that have none."""
    known = values_of(trials)
    names = {_name_key(name): name for name in known}
    if _name_key(condition) not in names:
        raise InputError(
            f"{unknown('condition', condition, known)} Your own files get others from a field of "
            "--pattern, as in {position}, or from a column of manifest.csv."
        )
    name = names[_name_key(condition)]
    if len(known[name]) < 2:
        raise InputError(f"Every trial has the {name} {known[name][0]}. Split by one that varies.")
    own = [
        dict(trial.conditions).get(name, name == "session" and str(trial.session))
        for trial in trials
    ]
    pairs = list(zip(trials, own, strict=True))
    return {value: tuple(t for t, its in pairs if its == value) for value in known[name]}


def chosen(condition: str, given: Sequence[str], known: Sequence[str]) -> list[str]:
    """Returns the `known` values that a user's words name, in any case."""
    keys = list(map(words.key, known))
    for word in given:
        if words.key(word) not in keys:
            raise unknown(condition, word, known)
    return [value for value in known if words.key(value) in map(words.key, given)]


def in_file_names(value: str) -> str:
    """Returns the value if any file system takes it, or else its letters and a hash."""
    plain = re.sub(r"[^A-Za-z0-9_]", "", value)[:24]
    return value if plain == value else f"{plain}_{hashlib.sha256(value.encode()).hexdigest()[:8]}"


def _name_key(name: str) -> str:
    return re.sub(r"\W+", "_", words.key(name))
