"""Takes off what programs print around a sample's numbers, which leaves a row of a plain table.

A line that is wrapped otherwise than the rest comes out garbled.
"""

import dataclasses
import re
import statistics
from collections.abc import Callable, Sequence

from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumption, Kind
from emgjax.io.readers.text import cells, devices
from emgjax.io.readers.text.cells import COMMENT, MARK
from emgjax.io.readers.text.layout import Header

_STAMP = re.compile(r"\s*\[?(?:\d{4}-\d\d-\d\d[ T])?(\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?:\]| ?-?>)\s*")
_TAG = re.compile(r"[^\W\d][\w ]{0,30}[:=](?!\d\d:)\s*")  # but not "Mon 2 May 10:00:00"
_BYTES = re.compile(r"b'(.*?)(?:\\[rn])*'")
_VALUE = re.compile(r"""[:=]\s*("[^"]*"|'[^']*'|[^\s,;|}]+)""")
_SEPARATORS = re.compile(r"""[\[\](){}<>"'\s,;]+""")
_BRACKET = re.compile(r"[\[\](){}<>]")
_BRACKETED = re.compile(
    r"[\[({<]\s*[-+]?\d[^\[\](){}<>\s,;]*[\s,;]+[-+]?\d|^[\[({<][-+\d.]+,?[\])}>]$"
)
_MIXED = re.compile(r"[^\s,;]+[\t ;]+(-?\d+(?:,-?\d+)+)")
_HEX = re.compile(
    r"[0-9A-F]{2}(?:,[0-9A-F]{6}){8}(?:(?:,[0-9A-F]{6}){8})?(?:(?:,[0-9A-F]{4}){3})?,?"
)
_CYTON_UV, _CYTON_G = 4.5e6 / 24 / (2**23 - 1), 0.002 / 16  # for one count, at a gain of 24
_SAMPLE_LINES = 100


@dataclasses.dataclass(frozen=True)
class Step:
    """Takes one kind of wrapping off a line."""

    bare: Callable[[str], str]
    title: str  # for `inspect`
    names: Sequence[str] = ()  # of the columns, if the wrapping says them
    units: Sequence[str] = ()
    assumption: Assumption | None = None


class Wrapping:
    """The time stamp and the steps that most of a text's first lines need."""

    def __init__(self, head: Sequence[str], decimal: str) -> None:
        sample = [line.strip() for line in head if cells.may_be_a_sample(line)]
        sample = sample[len(sample) // 4 :][-_SAMPLE_LINES:]
        self.stamped = _mostly(sample, _STAMP.match)
        self.steps: list[Step] = []
        if cut := devices.without_trailer(head):
            self.steps.append(Step(cut, ""))
            return
        sample = [self.bare(line) for line in sample]
        for find in (_bytes, _pairs, _tag, _brackets, _hexadecimal, _mixed):
            if (find is not _mixed or decimal != "comma") and sample and (step := find(sample)):
                self.steps.append(step)
                sample = [step.bare(line) for line in sample]

    def bare(self, line: str) -> str:
        if self.stamped and (stamp := _STAMP.match(line)):
            line = line[stamp.end() :]
        elif self.stamped and not COMMENT.match(line):
            line = _marked(line)
        for step in self.steps:
            if not (COMMENT.match(line) or line.startswith(MARK)):
                line = step.bare(line.strip())
        return line

    def header(self, bare: Sequence[str]) -> Header | None:
        """The header, if a step names the columns. `bare` are the first lines, unwrapped."""
        if not (named := [step for step in self.steps if step.names]):
            return None
        names, units = named[-1].names, named[-1].units
        settings = [line for line in bare if "\t" not in line and devices.stated_rate([line])]
        return Header(names, units or [""] * len(names), [None] * len(names), settings)

    @staticmethod
    def stamp(line: str) -> str:
        return stamp[1] if (stamp := _STAMP.match(line)) else ""


def _mostly(sample: Sequence[str], holds: Callable[[str], object]) -> bool:
    return 2 * sum(bool(holds(line)) for line in sample) > len(sample)


def _marked(line: str) -> str:
    """Marks a line that lacks the wrapping as garbled, unless it is a title or a header."""
    has_number = any(map(cells.NUMBER.fullmatch, re.split(r"[^\w.+-]+", line)))
    return MARK + line if has_number and not devices.stated_rate([line]) else line


def _bytes(sample: Sequence[str]) -> Step | None:
    """Unwraps lines like b'1,2', which `print(port.readline())` shows."""

    def bare(line: str) -> str:
        inner = _BYTES.fullmatch(line)
        return inner[1].replace("\\t", "\t") if inner else _marked(line)

    return Step(bare, "Python's bytes") if _mostly(sample, _BYTES.fullmatch) else None


def _named_values(line: str) -> tuple[list[str], list[str], str]:
    """The names, their values, and what follows the last."""
    *parts, tail = _VALUE.split(line)
    # A unit of the value before may lead a name, as in "a: 1 V, b: 2 V".
    names = [re.split("[,;|\t]", part)[-1].strip(" \"'{>") for part in parts[::2]]
    return names, [value.strip("\"'") for value in parts[1::2]], tail.strip(" ,;\t")


def _pairs(sample: Sequence[str]) -> Step | None:
    """Unwraps lines like a:1,b:2, which Arduino's plotter takes, and lines of JSON."""
    if not _mostly(sample, lambda line: ":" in line or "=" in line):
        return None
    shapes = [(tuple(names), tail) for names, _, tail in map(_named_values, sample)]
    names, tail = usual = statistics.mode(shapes)
    is_named = names and all(re.match(r"[^\W\d]", name) for name in names)
    # In a row of a table that ends in "class:fist", other cells come before the name.
    leads = (_VALUE.split(line)[0].strip(" \"'{>") for line in sample)
    if not is_named or 2 * sum(lead == names[0] for lead in leads) <= len(sample):
        return None
    if re.search(r"\d", tail) or 2 * shapes.count(usual) <= len(shapes):
        return None

    def bare(line: str) -> str:
        own, values, rest = _named_values(line)
        if rest != tail or sorted(own) != sorted(names):
            return _marked(line)
        if tuple(own) != names:
            values = [values[own.index(name)] for name in names]
        return "\t".join(values)

    return Step(bare, "pairs of name and value", [words.clean(name) for name in names])


def _tag(sample: Sequence[str]) -> Step | None:
    """Unwraps lines like "EMG: 1,2,3"."""
    tags = [tag[0].rstrip() if (tag := _TAG.match(line)) else "" for line in sample]
    usual = statistics.mode(tags)
    if not usual or 2 * tags.count(usual) <= len(tags):
        return None

    def bare(line: str) -> str:
        return line.removeprefix(usual).lstrip() if line.startswith(usual) else _marked(line)

    return Step(bare, f"after {usual!r}")


def _brackets(sample: Sequence[str]) -> Step | None:
    """Unwraps lines like (1, 2, 3), also after a time."""
    if not _mostly(sample, _BRACKETED.search):
        return None
    usual = statistics.mode(tuple(_BRACKET.findall(line)) for line in sample)
    typical = next(line for line in sample if tuple(_BRACKET.findall(line)) == usual)
    parts = [_SEPARATORS.sub(" ", part).split() for part in _BRACKET.split(typical)]

    def bare(line: str) -> str:
        if len(parts) == 3 and _marked(line) == line and not devices.stated_rate([line]):
            names, at = re.split(r"\s*[,;\t]\s*", line.replace('"', "")), len(parts[0])
            if len(names) == at + 1 + len(parts[2]) > 1:  # one name for all that is in brackets
                names[at : at + 1] = [f"{names[at]}{n}" for n in range(1, len(parts[1]) + 1)]
                return "\t".join(names)
        if tuple(_BRACKET.findall(line)) != usual and (other := _marked(line)) != line:
            return other
        return line if devices.stated_rate([line]) else _SEPARATORS.sub("\t", line).strip()

    return Step(bare, "in brackets")


def _mixed(sample: Sequence[str]) -> Step | None:
    """Unwraps lines like "1234 471,417", if what follows the comma can be no fraction."""
    found = [values[1].split(",") for line in sample if (values := _MIXED.fullmatch(line))]
    if 2 * len(found) <= len(sample):
        return None
    later = [value for values in found for value in values[1:]]
    evident = 2 * sum(len(values) > 2 or values[1][0] == "-" for values in found) > len(found) / 2
    varied = min(len({values[0] for values in found}), len(set(later))) > 16
    # One fraction or group of thousands in ten begins with a zero.
    if any(re.fullmatch(r"0\d+", value) for value in later):
        return None
    if not (evident or (varied and len(later) >= 50)):
        return None
    return Step(lambda line: re.sub(r"[\s,;]+", "\t", line), "with two kinds of separator")


def _hexadecimal(sample: Sequence[str]) -> Step | None:
    """Unwraps the hexadecimal counts that OpenBCI's Cyton writes to its SD card."""
    if not _mostly(sample, lambda line: _HEX.fullmatch(line) and re.search("[A-F]", line)):
        return None
    count = 16 if statistics.median(line.count(",") for line in sample) >= 16 else 8

    def signed(cell: str) -> int:
        return int.from_bytes(bytes.fromhex(cell), "big", signed=True)

    def bare(line: str) -> str:
        if re.fullmatch(r"[0-9A-F]{4,8}(?:, ?[0-9A-F]{8})?", line):
            return ""  # the value of the comment above it
        index, *rest = line.rstrip(",").split(",")
        if not _HEX.fullmatch(line) or len(rest) not in (count, count + 3):
            return line and MARK + line
        values = [f"{signed(cell) * _CYTON_UV:.4f}" for cell in rest[:count]]
        motion = [f"{signed(cell) * _CYTON_G:.6f}" for cell in rest[count:]] or ["nan"] * 3
        return "\t".join([str(int(index, 16)), *values, *motion])

    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count))]
    names, units = [*names, "Accel X", "Accel Y", "Accel Z"], ["", *["uV"] * count, "g", "g", "g"]
    title = "hexadecimal, as on OpenBCI's SD card"
    return Step(bare, title, names, units, Assumption(Kind.CYTON_GAIN))
