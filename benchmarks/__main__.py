"""Prints every ratio against the PyTorch twins and LibEMG.

python -m benchmarks [--eager] [PART[:BUDGET] ...]

The parts are the five methods, `sampling`, `distilled`, `features` and `live`. The budget is
`paper` or `cpu`. --eager leaves out `torch.compile`, which takes minutes and needs a C++ compiler.
LIBEMG_PYTHON names the Python of an environment with `libemg`.
"""

import contextlib
import functools
import importlib
import importlib.metadata
import itertools
import os
import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from benchmarks.sides import CASES, SAME_ARITHMETIC, Side

_CORES = sorted(os.sched_getaffinity(0))
_METHODS = [name for name in CASES if name != "sampling"]
_OTHERS = {"distilled": "distilled_speed", "features": "features_speed", "live": "live_speed"}
_ROUNDS, _TRIALS = 7, 3
_COLUMNS = (
    *("Case", "Multiply-adds", "Twin's", "Fastest twin, one run", "One run"),
    *("Fastest twin, cohort", "A cohort", "Share of peak"),
)

Rate = Callable[[], float]


def total(sides: Sequence[Side], *request: Any) -> float:
    """They work at the same time and, like our runs, are done when the slowest is."""
    return len(sides) * min(side.answer() for side in [side.ask(*request) for side in sides])


def in_turns(rates: Mapping[Any, Rate], rounds: int) -> list[dict[Any, float]]:
    """So that noise hits all alike."""
    return [{name: rate() for name, rate in rates.items()} for _ in range(rounds)]


def fastest(sides: Sequence[Side], compiles: bool) -> tuple[bool, bool]:
    """The faster layout, compiled if that is faster still."""

    def best(*styles: tuple[bool, bool]) -> tuple[bool, bool]:
        rates = {style: functools.partial(total, sides, "rate", "twin", *style) for style in styles}
        rounds = in_turns(rates, _TRIALS)
        return max(styles, key=lambda style: statistics.median(one[style] for one in rounds))

    eager = best((False, False), (True, False))
    if compiles:
        total(sides[:1], "rate", "twin", eager[0], True)  # the others then find it in the cache
    return best(eager, (eager[0], True)) if compiles else eager


def compare(name: str, budget: str, compiles: bool) -> list[float]:
    """Prints the case's row, and gives the ratios of one run and of a cohort."""
    with contextlib.ExitStack() as stack:
        ours, whole, *each = (
            stack.enter_context(contextlib.closing(Side(name, budget, cores)))
            for cores in (_CORES, _CORES, *([core] for core in _CORES))
        )
        title, macs, twin_macs = whole.ask("describe").answer()
        if abs(twin_macs / macs - 1) > SAME_ARITHMETIC:
            raise SystemExit(
                f"{title}: {macs:.4g} multiply-adds, but the twin has {twin_macs:.4g}."
            )
        twins = {"all cores": [whole], "one core": each[:1], "a core each": each}
        styles = {twin: fastest(twins[twin], compiles) for twin in ("all cores", "a core each")}
        styles["one core"] = styles["a core each"]
        rates: dict[Any, Rate] = {"peak": functools.partial(total, each, "peak")}
        rivals = [(1, ("all cores", "one core")), (len(_CORES), ("a core each",))]
        for runs, names in rivals:
            for twin in names:
                rates[twin] = functools.partial(total, twins[twin], "rate", "twin", *styles[twin])
            rates[runs] = functools.partial(total, [ours], "rate", "ours", runs)
        rounds = in_turns(rates, _ROUNDS)
    cells, ratios = [title, f"{macs / 1e6:,.0f} M", f"{twin_macs / macs - 1:+.1%}"], []
    for runs, names in rivals:
        rate, twin = max((statistics.median(one[twin] for one in rounds), twin) for twin in names)
        ratios.append(statistics.median(one[runs] / one[twin] for one in rounds))
        words = itertools.compress(("channels last", "compiled"), styles[twin])
        cells += [", ".join([f"{rate:.3g}/s", twin, *words]), f"{ratios[-1]:.2f}x"]
    share = statistics.median(macs * one[len(_CORES)] / one["peak"] for one in rounds)
    print(f"| {' | '.join(cells)} | {share:.0%} |", flush=True)
    return ratios


def main() -> None:
    words = [word for word in sys.argv[1:] if word != "--eager"] or [*CASES, *_OTHERS]
    parts = [(name, budget or "paper") for name, _, budget in (w.partition(":") for w in words)]
    if {name for name, _ in parts} - {*CASES, *_OTHERS}:
        raise SystemExit(__doc__)
    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("jax", "torch"))
    print(f"{len(_CORES)} cores, {', '.join(versions)}\n")
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    ratios = {part: compare(*part, "--eager" not in sys.argv) for part in parts if part[0] in CASES}
    if counted := [ratios[name, "paper"] for name in _METHODS if (name, "paper") in ratios]:
        one, cohort = map(statistics.geometric_mean, zip(*counted, strict=True))
        print(f"\nGeometric mean: {one:.2f}x for one run, {cohort:.2f}x for a cohort")
    for name, _ in parts:
        if name in _OTHERS:
            importlib.import_module(f"benchmarks.{_OTHERS[name]}").main()


if __name__ == "__main__":
    main()
