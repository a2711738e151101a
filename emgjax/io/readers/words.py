"""What the names of columns and variables say, and how a user's names are compared and listed."""

import contextlib
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from emgjax._base.errors import InputError

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS = {
    **{unit.lower(): unit for unit in (*VOLTS, *SECONDS)},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("volt", "volts"), "V"),
    **dict.fromkeys(("millivolt", "millivolts", "mvolt", "mvolts"), "mV"),
    **dict.fromkeys(("microvolt", "microvolts", "uvolt", "uvolts"), "uV"),
}
_OTHER_UNIT = re.compile(
    r"[(\[] ?(N\.?m?m?|[cm]?m|m?[gG]|kg|(?:deg|rad|\u00b0)(?:/s)?|m/s\S*|m?Gauss|[u\u00b5]T|On|bpm"
    r"|% ?\(MVC\))[)\]]$"
)
_JOINERS = "\u200c\u200d"  # unseen, but part of the spelling in Persian and in emoji
_RESTS = (  # the likeliest first
    *("rest", "resting", "relax", "relaxed", "nomotion", "nomovement", "nogesture"),
    *("neutral", "idle", "none"),
)
# These must be the whole name, apart from a word like "id".
_WHOLE = {
    "label": "(re)?labels?|gestures?|class(es)?|(re)?stimulus|movement|target|activity|pose",
    "subject": "subject|subj|participant|user|person",
    "session": "session|day",
    "repetition": "(re)?repetition|rep|trial",
    "time": "t|ts|x s|t [mun]?s|ms|secs?|seconds|millis|milliseconds|micros",
    "counter": "n|i|id|row|samples?|(sub )?frame|packet|count|n ?seq|seq|sequence|unnamed",
    "other": "min|max|threshold|(lower|upper)( limit)?|checksum|crc",
    "imu": "[agmq] ?[xyzw]",
    "rate": "fs|sr|s ?freq|s ?rate|(sampl(e|ing) ?)?(rate|freq|frequency)( hz)?|fs hz",
}
# These may be any word of the name. The first that fits decides.
_PART = {
    "time": "time|times|timestamps?|datetime|clock|zeit|tiempo|temps",
    "imu": "(acc|accel|gyro?|magn?|quat)[xyzw]?|accelerometer|acceleration|gyroscope|magnetometer"
    "|imu|quaternion|orientation|euler|roll|pitch|yaw",
    "counter": "counter|idx|(sample|row|frame|packet) index|^index$",
    "label": "labels?$",
    "emg": "s?emg|exg",
    "other": "markers?|triggers?|events?|status|sync|digital|battery|rssi|temp|temperature|force"
    "|torque|angle|glove|ecg|ekg|eeg|eog|eda|ppg|not used|unused|date|aux|auxiliary|stim",
}


def clean(name: str) -> str:
    """The name without unseen letters, which would tell equal names apart or steer a terminal."""
    with contextlib.suppress(UnicodeError):  # a path or a flag, under a locale that is not UTF-8
        name = name.encode(errors="surrogateescape").decode()
    spaced = " ".join(unicodedata.normalize("NFC", name).split())
    return "".join(x for x in spaced if x.isprintable() or x in _JOINERS).strip()


def key(name: str) -> str:
    """A key that is the same for names that differ only in letter case, and for 7 and 07."""
    name = unicodedata.normalize("NFKC", name)
    return (name.lstrip("0") or "0") if name.isdecimal() else name.casefold()


def loose_key(name: str) -> str:
    """Like `key`, and the same with or without a space, underscore or hyphen between words."""
    return re.sub(r"(?<=[^\W\d_])[\s_-](?=[^\W\d_])", "", key(name))


def channel_key(name: str) -> str:
    """A key that is the same for a channel's name in any letter case and with any unit."""
    return re.sub(r"[\s_]*(?:[(\[][mu\u03bc]?v[)\]]|(?<=[\s_])[mu\u03bc]v)$", "", name.casefold())


def rest_among(names: Sequence[str]) -> int | None:
    """The index of the name that means rest, also after a letter or a number as in z_rest."""
    keys = [re.sub(r"^(?:[a-z]|\d+)[\s_-]|[\s_-]", "", name.casefold()) for name in names]
    return next((keys.index(name) for name in _RESTS if name in keys), None)


def spelled(name: str) -> str:
    """A name's words in lower case, without digits: "EMG_rawData2" is "emg raw data"."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()))


@functools.lru_cache(4096)
def role_of(name: str) -> str:
    """The role that a column's name says, such as "emg", "time" or "label". Empty for none."""
    words = spelled(name[:200])
    bare = re.sub("(?<=.) ?(id|name|number|num|nr|no)$", "", words)
    numbered = re.search(r"\d", name) and words != "unnamed"  # T1 and Sample2 are channels
    for role, pattern in _WHOLE.items():
        if (role == "imu" or not numbered) and any(re.fullmatch(pattern, x) for x in (words, bare)):
            return role
    found = (role for role, pattern in _PART.items() if re.search(rf"\b(?:{pattern})\b", words))
    return next(found, "")


def role_of_type(kind: str) -> str:
    """The role of a channel type of Lab Streaming Layer, where any amplifier may be called EEG."""
    return "" if kind.lower() == "eeg" else "other" if kind.lower() == "trg" else role_of(kind)


def unit_named(text: str) -> str:
    """The usual spelling of a unit of time or voltage. Others stay as they are."""
    text = clean(text).strip("()[]")
    return _UNITS.get(re.sub("[\u00b5\u03bc\u039c]", "u", text).lower(), text)


def volts(given: str) -> str:
    """The unit that a user names, if any."""
    if (unit := unit_named(given)) and unit not in VOLTS:
        raise InputError(f"--unit={given} is unknown. Choose V, mV or uV, or leave it out.")
    return unit


def gain(unit: str, wanted: str) -> float:
    """The factor from `unit` to `wanted`, which is 1 unless both are voltages."""
    sizes = [VOLTS.get(unit_named(one)) for one in (unit, wanted)]
    return float(f"{sizes[0] / sizes[1]:.3g}") if sizes[0] and sizes[1] else 1.0


def unit_in(name: str) -> str:
    """The unit at the end of a name like "EMG 1 (mV)" or "time_ms", if any."""
    if other := _OTHER_UNIT.search(name):
        return other[1]
    last = re.search(r"([^\W\d_]+)[)\]]?$", name[-40:])
    unit = unit_named(last[1]) if last else ""
    return unit if unit in VOLTS or unit in SECONDS else ""


def listed(names: Iterable[object], most: int = 8) -> str:
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
