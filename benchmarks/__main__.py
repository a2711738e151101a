"""Prints every ratio against the PyTorch baselines and LibEMG.

python -m benchmarks [--eager] [PART ...]

The parts are the five methods, `features` and `live`. --eager leaves out `torch.compile`, which
takes minutes. LIBEMG_PYTHON names the Python of an environment with `libemg`.
"""

import functools
import statistics
import sys
import timeit

import jax
import torch

from benchmarks import (
    diffhgr_speed,
    features_speed,
    live_speed,
    reptile_speed,
    rtcan_speed,
    timing,
    two_stream_speed,
    unet_speed,
)

# Each method's first case is its paper's network, and counts for the mean.
_METHODS = {
    "rtcan": rtcan_speed.cases,
    "sasg_da": unet_speed.cases,
    "diffhgr": diffhgr_speed.cases,
    "emg_adapt": reptile_speed.cases,
    "virtual_imu": two_stream_speed.cases,
}
_OTHERS = {"features": features_speed.main, "live": live_speed.main}
_COLUMNS = (
    *("Case", "Eager, steps/s", "`torch.compile`", "One run", "A cohort"),
    *("Share of peak", "Compiling, ours", "Theirs"),
)


def peak_macs(size: int = 2048) -> float:
    """A second, in one large float32 matrix product, by the faster of the two libraries."""
    ours, theirs = jax.numpy.ones((size, size)), torch.ones(size, size)
    products = (lambda: (ours @ ours).block_until_ready(), lambda: theirs @ theirs)
    return size**3 / min(min(timeit.repeat(one, number=1, repeat=6)) for one in products)


def compare(case: timing.Case, compiled: bool, peak: float) -> list[float]:
    """Prints the case's row. Gives the ratios of one run and of a cohort to the eager baseline."""
    sides = {
        "eager": functools.partial(case.baseline, lambda function: function),
        "one": functools.partial(case.ours, 1),
        "cohort": functools.partial(case.ours, timing.CORES),
    }
    try:
        extra = {"compiled": functools.partial(case.baseline, torch.compile)} if compiled else {}
        timed = timing.measure(extra | sides)
    except torch._dynamo.exc.TorchDynamoException:  # it needs a C++ compiler, for one
        timed = timing.measure(sides)
    ratios = {name: one.rate / timed["eager"].rate for name, one in timed.items()}
    cells = (
        *(case.title, f"{timed['eager'].rate:.3g}"),
        *(
            f"{ratios[name]:.2f}x" if name in ratios else ""
            for name in ("compiled", "one", "cohort")
        ),
        f"{case.macs * timed['cohort'].rate / peak:.0%}" if case.macs else "",
        *(
            f"{timed[name].first_seconds:.0f} s" if name in timed else ""
            for name in ("one", "compiled")
        ),
    )
    print(f"| {' | '.join(cells)} |", flush=True)
    return [ratios["one"], ratios["cohort"]]


def main() -> None:
    parts = [word for word in sys.argv[1:] if word != "--eager"] or [*_METHODS, *_OTHERS]
    if set(parts) - {*_METHODS, *_OTHERS}:
        raise SystemExit(__doc__)
    peak, ratios = peak_macs(), []
    print(f"{timing.CORES} cores, JAX {jax.__version__}, PyTorch {torch.__version__}")
    print(f"The matmul peak is {2 * peak / 1e9:.0f} GFLOP/s.\n")
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    for name in filter(parts.__contains__, _METHODS):
        for number, case in enumerate(_METHODS[name]()):
            both = compare(case, not number and "--eager" not in sys.argv, peak)
            ratios += [both] * (not number)
    if ratios:
        one, cohort = map(statistics.geometric_mean, zip(*ratios, strict=True))
        print(f"\nGeometric mean: {one:.2f}x for one run, {cohort:.2f}x for a cohort")
    for name in filter(parts.__contains__, _OTHERS):
        _OTHERS[name]()


if __name__ == "__main__":
    main()
