"""What a program that XLA compiled for a GPU launches and writes, read from its text."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_INSTRUCTION = re.compile(r"^ +(ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*)", re.MULTILINE)
_FREE = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element", "after-all"}
_FREE |= {"opt-barrier", "add-dependency", "copy-done", "async-done"}
_IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}  # and the operand that each writes


class Kernel(NamedTuple):
    name: str
    launches: int
    written: int  # bytes, by one launch
    text: str


class _Instruction(NamedTuple):
    is_root: bool
    shape: str
    operation: str
    rest: str

    @property
    def operands(self) -> list[str]:
        return re.findall(r"%([^\s,)]+)", self.rest.partition(")")[0])

    def called(self, *roles: str) -> list[str]:
        found = re.findall(rf"\b(?:{'|'.join(roles)})=(%[^\s,]+|{{[^}}]*}})", self.rest)
        return re.findall(r"%([^\s,}]+)", " ".join(found))


_Computations = dict[str, dict[str, _Instruction]]


def kernels(text: str) -> list[Kernel]:
    """A library call counts as one, without its workspace. All branches of a condition count, and
    a loop of unknown length counts once.
    """
    computations: _Computations = {}
    for name, body in re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*{\n(.*?)^}", text, re.M | re.S):
        found = _INSTRUCTION.findall(body)
        computations[name] = {own: _Instruction(bool(root), *rest) for root, own, *rest in found}
    return list(_launched(computations, re.findall(r"^ENTRY %(\S+)", text, re.M)[0], 1))


def waits(text: str) -> int:
    """The loops and conditions for whose predicate the host must ask the device."""
    found = re.findall(r" (while|conditional)\((.*)", text)
    return sum("known_trip_count" not in rest for _, rest in found)


def _launched(computations: _Computations, name: str, times: int) -> Iterator[Kernel]:
    for own, one in computations[name].items():
        if one.operation in ("while", "call", "conditional", "async-start"):
            turns = re.findall(r'"known_trip_count":{"n":"(\d+)"', one.rest) or [1]
            branches = "branch_computations", "true_computation", "false_computation"
            for inner in one.called("body", "to_apply", "calls", *branches):
                yield from _launched(computations, inner, times * int(turns[0]))
        elif one.operation not in _FREE:
            written = _written(computations, computations[name], one)
            yield Kernel(own, times, written, f"{one.shape} {one.operation}({one.rest}")


def _written(computations: _Computations, peers: dict[str, _Instruction], one: _Instruction) -> int:
    if one.operation == "fusion":
        inner = computations[one.called("calls")[0]]
        return _written(computations, inner, next(i for i in inner.values() if i.is_root))
    if one.operation == "tuple":
        return sum(_written(computations, peers, peers[name]) for name in one.operands)
    if one.operation == "bitcast" and peers[one.operands[0]].operation in _IN_PLACE:
        return _written(computations, peers, peers[one.operands[0]])
    if one.operation in _IN_PLACE:
        return _bytes(peers[one.operands[_IN_PLACE[one.operation]]].shape)
    is_library = one.operation == "custom-call"
    return _bytes(re.sub(r", [su]8\[\d*\][^,]*\)$", ")", one.shape) if is_library else one.shape)


def _bytes(shape: str) -> int:
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(map(int, filter(None, sizes.split(","))))
        for bits, sizes in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    )
