"""Runs the methods on the reference tasks, and writes the results page.

Finished workdirs are reused if their settings and files are the same. After a change to the code,
delete those that it affects. EMGJAX_TEST_DATA names the folder with the data sets.
"""

import argparse
import fnmatch
from collections.abc import Sequence
from pathlib import Path

import jax

import emgjax
from benchmarks import timing
from benchmarks.leaderboard import page
from benchmarks.leaderboard.entries import ENTRIES, Entry
from emgjax.experiment.train import prepared
from emgjax.experiment.workdir import Workdir


def finish(entry: Entry, workdir: Path) -> None:
    config = emgjax.load_config(f"{entry.method}:{entry.task}:cpu", entry.changes)
    source = timing.recordings(config.task.dataset)
    if (workdir / "report.html").exists():
        Workdir(workdir).claim(config, prepared(config, source, None))
    else:
        emgjax.train(config, workdir, source=source)
        jax.clear_caches()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.leaderboard", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="what to run, such as 'lda-*'")
    parser.add_argument("--folder", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--output", type=Path, default=Path("docs/results.md"))
    flags = parser.parse_args(arguments)
    names = [name for one in flags.patterns for name in fnmatch.filter(ENTRIES, one)]
    if not names:
        parser.error(f"No experiment matches. They are {', '.join(ENTRIES)}.")
    try:
        for number, name in enumerate(names, 1):
            print(f"{name} ({number} of {len(names)})", flush=True)
            finish(ENTRIES[name], flags.folder / name)
        flags.output.write_text(page.render(flags.folder), encoding="utf-8")
    except emgjax.InputError as error:
        raise SystemExit(str(error)) from None
    print(f"Wrote {flags.output}.")


if __name__ == "__main__":
    main()
