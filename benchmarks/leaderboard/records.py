"""What the page needs of each experiment, as a small file that outlives its workdir."""

import ast
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import emgjax
from benchmarks import timing
from benchmarks.leaderboard import conditions
from benchmarks.leaderboard.entries import Entry
from emgjax import tfds_builders
from emgjax.engine import storage
from emgjax.engine.checkpoints import Checkpoints
from emgjax.evaluation import commands, measures, results
from emgjax.evaluation.results import Row
from emgjax.experiment.workdir import Workdir
from emgjax.methods.emg_adapt import figures

Record = dict[str, Any]

_SCORING = (
    *("_base", "data", "engine", "experiment", "methods"),
    *("model", "nn", "online", "signal"),
)


@functools.cache
def code() -> str:
    """A digest of the packages that a score depends on, without their comments and layout."""
    root, digest = Path(emgjax.__file__).parent, hashlib.sha256()
    folders = [*(root / name for name in _SCORING), *map(Path, tfds_builders.__path__)]
    paths = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    paths.remove(root / "nn/cost.py")  # which only counts
    for path in (*sorted(root.glob("[!_]*.py")), *paths):
        digest.update(ast.unparse(ast.parse(path.read_bytes())).encode())
    return digest.hexdigest()[:8]


def origin(entry: Entry) -> Record:
    """Digests of the code and the settings. A record that holds the same ones is up to date."""
    settings = hashlib.sha256(entry.config.to_json(sort_keys=True).encode()).hexdigest()[:8]
    found = {"code": code(), "settings": settings, "budget": entry.budget, "changes": entry.changes}
    return json.loads(json.dumps(found))


def read(folder: Path, name: str) -> Record | None:
    path = folder / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None


def write(folder: Path, name: str, record: Record) -> None:
    """Writes a record as JSON, with a line for each key or for each item of a list."""

    def text(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return json.dumps(value)

    rounded = json.loads(json.dumps(record), parse_float=lambda one: float(f"{float(one):.6g}"))
    lines = (f' "{key}": {text(value)}' for key, value in rounded.items())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def scores(rows: list[Row]) -> list[Record]:
    """The mean scores of each variant and number of shots, and the accuracy by subject and seed."""
    table = pd.DataFrame(rows)
    metrics = table.columns.intersection(["accuracy", "balanced_accuracy", "ece"])
    return [
        {"variant": variant, "shots": int(shots), **own[metrics].mean().to_dict()}
        | {f"{key}s": own.groupby(key).accuracy.mean().to_dict() for key in ("subject", "seed")}
        for (variant, shots), own in table.groupby(["variant", "shots"], sort=False)
    ]


def of_workdir(entry: Entry, path: Path) -> Record:
    folder, rows = Workdir(path), results.read_csv(path / "results.csv")
    manifest = folder.read("models.json")
    own = [one for one in manifest["models"] if one["variant"] == entry.method]
    seconds = sum(Checkpoints(run).seconds for run in path.glob("checkpoints/*/*"))
    record = {
        "version": f"JAX {folder.read('config.json')['versions']['jax']}",
        "diverged": manifest["diverged"],
        "scores": scores(rows),
        "seconds": seconds / len({(row["subject"], row["seed"]) for row in rows}),
        "gflops": round(2 * timing.peak(repeats=8) / 1e9),
        "slowest": [_slowest(own, calibrated) for calibrated in (False, True)],
        "episodes": figures.summarise(measures.read_csv(path / "episodes.csv")),
    }
    for table, columns in {
        "quality": ("amplitude", "probe_real", "probe", "cas", "test_fid", "test_fid_real"),
        "motion": ("correlation", "spread"),
    }.items():
        means = measures.means(measures.read_csv(path / f"{table}.csv"))
        record[table] = [{"variant": v, **{c: one[c] for c in columns}} for v, one in means.items()]
    if {"sass", "gmss"} <= set(folder.config.get("arms", ())):
        record["conditions"] = conditions.measure(path)
    if streamed := measures.read_csv(path / "commands.csv"):
        steady = [r for r in streamed if (r["decoder"], r["caution"]) == ("steady", 1)]
        record["commands"] = commands.cells(commands.means(steady))
    if entry.budget == "paper":
        record["losses"] = list(_losses(folder.path))
    return {key: value for key, value in record.items() if value != []}


def _slowest(models: Iterable[Mapping[str, Any]], calibrated: bool) -> float:
    own = (one for one in models if any(target[2] for target in one["targets"]) == calibrated)
    return max((one["seconds"] for one in own), default=0.0)


def _losses(path: Path) -> Iterable[Record]:
    """The losses of each stage's first run, in its first and last epoch."""
    for stage in sorted((path / "checkpoints").iterdir()):
        for final in sorted(stage.glob("*/final"))[:1]:
            history = storage.load(final).get("history", {})
            for name in sorted(history.keys() & {"loss", "error", "diffusion_loss", "gap_loss"}):
                first, last = (float(history[name][n]) for n in (0, -1))
                steps = int(history["step"][-1])
                yield {"stage": stage.name, "name": name, "steps": steps, "ends": [first, last]}
