"""Each method's accuracy under a TPU's rounding, emulated, and in mixed precision.

python -m benchmarks.rounding FOLDER [METHOD ...]

It takes subject 1 and four seeds, or eight for the GAN.
EMGJAX_TEST_DATA names the recordings, and FOLDER gets the runs.
"""

import statistics
import sys
from pathlib import Path
from typing import Any

import emgjax
from benchmarks import emulation
from benchmarks.timing import recordings

_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "lda": ("db5_windows", {"lda.model.features": "tdpsd"}),
    "recommended": ("db5_windows", {}),
    "supervised": ("db5_windows", {}),
    "emg_adapt": ("db5_windows", {"arms": "prototypes"}),
    "virtual_imu": ("db5_windows", {"arms": "virtual_imu_paired", "seeds": tuple(range(8))}),
    "diffhgr": ("kanoga_crossday", {"arms": "diffhgr", "protocol.shots": 1}),
    "rtcan": ("db1_trials", {}),
    "sasg_da": (
        "db5_windows",
        {"arms": "sass", "generator.steps_per_epoch": 40, "sampling.ratio": 1.0},
    ),
}


def accuracies(rows: list[dict[str, Any]]) -> list[float]:
    """Of the main variant, for each seed."""
    return [100 * row["accuracy"] for row in rows if row["variant"] == rows[0]["variant"]]


def measure(method: str, folder: Path) -> None:
    task, changes = _CASES[method]

    def train(name: str, **more: Any) -> list[float]:
        settings = {"subjects": 1, "seeds": (0, 1, 2, 3), **changes, **more}
        config = emgjax.load_config(f"{method}:{task}:cpu", settings)
        source = recordings(config.task.dataset)
        return accuracies(emgjax.train(config, folder / method / name, source=source))

    trained = [train("float32")]
    with emulation.rounding():
        scored = accuracies(emgjax.evaluate(folder / method / "float32"))
        trained.append(train("rounded"))
    trained.append(train("mixed", **{"engine.bfloat16": True}))
    moved = max(abs(a - b) for a, b in zip(scored, trained[0], strict=True))
    cells = (f"{statistics.mean(one):.1f} ± {statistics.stdev(one):.1f}" for one in trained)
    print(f"| `{method}` | `{task}` | {moved:.1f} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(_CASES):
        raise SystemExit(__doc__)
    print("| Method | Task | A score moves by | Float32 | Rounded | `--bfloat16` |")
    print(f"{'|---' * 6}|")
    for method in sys.argv[2:] or _CASES:
        measure(method, Path(sys.argv[1]))


if __name__ == "__main__":
    main()
