"""The commands that run experiments, and work on their workdirs."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import emgjax
from emgjax._base import console, files, phases
from emgjax._base.errors import InputError
from emgjax.cli import flags
from emgjax.cli.flags import CONFIG, DATA_DIR, MODEL, OUTPUT, READING, SOURCE, WORKDIR, Flag
from emgjax.cli.supervisor import job

_ENGINE = (
    Flag("mesh", "RUNSxBATCH devices, such as 4x2. Default: auto"),
    Flag(
        "bfloat16",
        "Train with activations in bfloat16. Default: if the device has it; --nobfloat16: never",
        bool,
    ),
)
_SETTING_FLAGS = {
    **{"geometry": "adaptation.geometry", "rest": "task.options.rest"},
    **{
        "split_by": "protocol.condition",
        "train_on": "protocol.train_on",
        "test_on": "protocol.test_on",
    },
}
_PROCESSES = (
    Flag(
        "coordinator",
        "HOST:PORT of process 0, for a job of several. `auto` asks Slurm or the TPU VM.",
    ),
    Flag("num_processes", "How many processes the job has.", int, least=1),
    Flag("process_id", "This one's number, from 0.", int, least=0),
)


@flags.takes(WORKDIR._replace(default="runs/demo"), DATA_DIR)
def demo(workdir: str, **options: Any) -> None:
    """Train `recommended` and LDA on the demo recordings, across sessions.

    Usage: emgjax demo [--workdir=DIR]
    """
    _print_results(emgjax.demo(workdir, **options), workdir)


@flags.takes(CONFIG)
def catalogue(overrides: dict[str, str], config: str = "") -> None:
    """Show the methods, tasks and data sets, or the settings of one config.

    Usage: emgjax list [--config=METHOD:TASK[:BUDGET] [--config.KEY=VALUE ...]]
    """
    from emgjax._base.keywords import first_line
    from emgjax.configs import BUDGETS
    from emgjax.configs.leaves import leaves
    from emgjax.configs.tasks import TASKS
    from emgjax.experiment.papers.reproduce import PAPERS
    from emgjax.methods import METHODS
    from emgjax.nn.augment.augmentations import AUGMENTATIONS
    from emgjax.nn.backbones import BACKBONES
    from emgjax.tfds_builders import BUILDERS

    if config:
        for key, value in leaves(emgjax.load_config(config, overrides)):
            print(f"{key} = {value}")
        return
    tables = {
        "Methods": {name: method.summary for name, method in METHODS.items()},
        "Tasks": {name: task.summary for name, task in TASKS.items()},
        "Data sets": {name: first_line(builder) for name, builder in BUILDERS.items()},
    }
    for title, table in tables.items():
        print(title)
        for name, text in table.items():
            print(f"  {name:<25} {text}".rstrip())
        print()
    print("Pretrained, for --model: myo")
    print(f"Budgets: {', '.join(BUDGETS)}")
    print(f"Papers to reproduce: {', '.join(PAPERS)}")
    print(f"Models: {', '.join(BACKBONES)}")
    print(f"Augmentations: {', '.join(AUGMENTATIONS)}")


@flags.takes(
    CONFIG,
    WORKDIR,
    SOURCE,
    DATA_DIR,
    flags.GEOMETRY,
    Flag("dry_run", "Compile, and say what each stage would cost.", bool, False),
    flags.REST,
    flags.BACKGROUND,
    Flag("split_by", "A condition, such as a field of --pattern, a manifest's column or session."),
    Flag("train_on", "Its values to train on, or `each` for a matrix. Default: others, in turn"),
    Flag("test_on", "Its values to test on. Default: all others"),
    *_ENGINE,
    *_PROCESSES,
    *READING,
)
def train(overrides: dict[str, str], dry_run: bool, workdir: str = "", **options: Any) -> None:
    """Prepare the data, train every subject, evaluate and report.

    Usage: emgjax train --config=METHOD:TASK[:BUDGET] --workdir=DIR [--config.KEY=VALUE ...]
           emgjax train --source=RECORDINGS --workdir=DIR [--targets=force] [--split_by=position]

    The workdir defaults to runs/METHOD_TASK_BUDGET, and the same command resumes an interrupted
    job. `emgjax list --config=...` shows the settings.
    """
    if not ((name := options.pop("config", "")) or options.get("source")):
        raise InputError("Give --config an experiment, or --source your own recordings.")
    changes = _settings("engine", options, _ENGINE) | _settings("task.options", options, READING)
    for flag, key in _SETTING_FLAGS.items():
        if value := options.pop(flag, ""):
            changes[key] = value
    with job(**flags.take(options, _PROCESSES)) as first:
        from emgjax.evaluation.pages import cost_table
        from emgjax.experiment import migrate
        from emgjax.experiment.loading import Source

        config = migrate.load_config_for(workdir, name or "own", changes | overrides)
        if dry_run:
            options.pop("background", None)
            print(cost_table(emgjax.dry_run(config, **options)))
            return
        if not workdir:
            workdir = f"runs/{config.method}_{config.task.name}_{config.budget}"
            console.say(f"Note: without --workdir, this goes to {workdir}.")
        rows = emgjax.train(config, workdir, **options)
        if first:
            with contextlib.suppress(InputError):  # a sweep has no model of its own
                Source(workdir, {}, quiet=True).model.network.fill_cache()
            console.say(phases.summary())
            _print_results(rows, workdir)


@flags.takes(
    WORKDIR,
    DATA_DIR,
    Flag(
        "source",
        "DATASET=PATH for each, or a folder with a folder or archive named after each data set.",
        list,
    ),
    Flag("budget", "paper, cpu or smoke.", str, "paper"),
    Flag("tables", "Only these, such as 2,figure10.", tuple),
    Flag("datasets", "Only the jobs on these.", tuple),
    Flag("simulated", "Take simulated data of each data set's shape, to try the jobs.", bool),
    Flag("dry_run", "List the jobs and their cost.", bool, False),
    *_ENGINE,
    *_PROCESSES,
)
def reproduce(
    words: list[str], overrides: dict[str, str], workdir: str = "", **options: Any
) -> None:
    """Run a paper's tables, and set each figure beside the published one.

    Usage: emgjax reproduce PAPER --workdir=DIR [--budget=cpu] [--config.KEY=VALUE ...]

    PAPER is the name of its method. Every data set of it that is prepared or in --source is used.
    The same command resumes.
    """
    if len(words) != 1:
        raise InputError("Name one paper by its method. See `emgjax list`.")
    (paper,), changes = words, _settings("engine", options, _ENGINE) | overrides
    if not workdir:
        workdir = f"runs/{paper}_tables_{options['budget']}"
        if not options["dry_run"]:
            console.say(f"Note: without --workdir, this goes to {workdir}.")
    with job(**flags.take(options, _PROCESSES)) as first:
        from emgjax.experiment.papers import page
        from emgjax.experiment.workdir import Workdir

        source = _sources(options.pop("source", []))
        rows = emgjax.reproduce(paper, workdir, source=source, overrides=changes, **options)
        if first and options["dry_run"]:
            print(page.costs_as_text(rows))
        elif first:
            print(f"\nOurs (published)\n\n{page.as_text(rows)}\n")
            print(f"Report: {page.paths(Workdir(workdir), paper)[0]}")


@flags.takes(
    *MODEL,
    SOURCE,
    flags.BACKGROUND,
    OUTPUT,
    DATA_DIR,
    flags.CAUTION,
    *flags.COMMANDING,
    *READING,
    *_PROCESSES,
)
def evaluate(path: str, source: str | None = None, **options: Any) -> None:
    """Score a workdir's models again, or any one model on labelled recordings.

    Usage: emgjax evaluate --workdir=DIR                rewrites its results and report
           emgjax evaluate --model=FILE --source=PATH   also with --workdir, which is then only read
           emgjax evaluate --model=FILE --source=PATH --background=PATH    counts false commands

    With --source or --background, the results and the report go to --output, or to a new
    runs/MODEL_on_SOURCE.
    """
    if (new := source or options.get("background")) and not options.get("output"):
        name = f"runs/{Path(path).resolve().stem}_on_{Path(new).resolve().stem}"
        names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        options["output"] = next(one for one in names if not Path(one).exists())
    with job(**flags.take(options, _PROCESSES)) as first:
        rows = emgjax.evaluate(path, source=source, **options)
        if new:
            _print_scores(rows, options["output"])
        elif first:
            _print_results(rows, path)


@flags.takes(
    WORKDIR,
    OUTPUT,
    flags.INPUT,
    DATA_DIR,
    *READING,
    *_PROCESSES,
    Flag("num_samples", "How many windows in all.", int),
    Flag("seed", "Decides the windows, whatever the batch size.", int, 0),
    Flag("steps", "Network calls per window. Default: as in training.", int),
    Flag("batch_size", "Windows in flight at once.", int, 64),
    Flag("variant", "The arm to sample as. Default: the first."),
    Flag("sampler", "ddpm, ddim or dpm_solver. Default: as in training."),
    Flag("subjects", "Such as 1,3. Default: all."),
    Flag("classes", "Gesture numbers, such as 1,3. Default: all."),
)
def sample(workdir: str, output: str, input: str = "", **options: Any) -> None:
    """Generate windows from a trained generator, in the recordings' unit.

    Usage: emgjax sample --workdir=DIR --num_samples=N --output=DIR
           emgjax sample --workdir=DIR --num_samples=N --output=FILE.npz
           emgjax sample --workdir=DIR --input=FILE --output=FILE.csv

    A folder gets a TFDS data set. The same command resumes an interrupted one. With --input, it
    writes the signals that the method derives from that recording's EMG, such as a virtual IMU.
    """
    reading = flags.take(options, READING)
    for name in ("subjects", "classes"):
        words = options.get(name, "").strip("()[]").replace(",", " ").split()
        if not all(word.isdecimal() for word in words):
            raise InputError(
                f"--{name} cannot be {options[name]!r}. It takes numbers, such as 1,3."
            )
        options[name] = [int(word) for word in words]
    if input:
        if len(options["subjects"]) > 1:
            raise InputError("A recording is one person's. Give --subjects one number.")
        whose = {
            "variant": options.get("variant"),
            "subject": min(options["subjects"], default=None),
        }
        from emgjax.inference import derived_signals

        print(f"Derived signals in {derived_signals(workdir, input, output, **whose, **reading)}")
    elif "num_samples" not in options:
        raise InputError("Give --num_samples or, for signals derived from a recording, --input.")
    else:
        with job(**flags.take(options, _PROCESSES)) as first:
            path = emgjax.sample(workdir, output=output, **options)
            if first:
                print(f"{options['num_samples']} synthetic windows in {path}")


@flags.takes(OUTPUT, SOURCE, DATA_DIR)
def pretrain(output: str, **options: Any) -> None:
    """Train the pretrained model `myo` again, from the Myo readings and SS-STM.

    Usage: emgjax pretrain --source=FOLDER --output=FILE.emgjax
    """
    print(f"The model is in {emgjax.pretrain(output, **options)}")


@flags.takes(
    OUTPUT,
    Flag("metric", "A score column of results.csv. Default: accuracy, or r2"),
    Flag("pair", "Two sides to test, each as VARIANT@SHOTS. Default: all at equal shots", list),
)
def compare(
    words: list[str], output: str, metric: str | None = None, pair: Sequence[str] = ()
) -> None:
    """Test whether variants differ, with paired tests across subjects.

    Usage: emgjax compare WORKDIR... --output=DIR
           emgjax compare WORKDIR --pair=recommended_unlabelled@1,recommended@0 --output=DIR
    """
    from emgjax.evaluation.pages import comparison_table

    print(comparison_table(emgjax.compare(words, output, metric=metric, pairs=pair)))
    print(f"\nReport: {files.locate(output) / 'comparison.html'}")


def _settings(section: str, options: dict[str, Any], group: Sequence[Flag]) -> dict[str, Any]:
    """Takes the group's flags out of `options`, and returns them as overrides in `section`."""
    return {f"{section}.{name}": value for name, value in flags.take(options, group).items()}


def _sources(given: list[str]) -> str | dict[str, str] | None:
    named = [re.fullmatch(r"(\w+)=(.+)", one) for one in given]
    if all(named):
        return {match[1]: match[2] for match in named if match} or None
    if given[1:]:
        raise InputError("With several --source, write each as --source=DATASET=PATH.")
    return given[0]


def _print_scores(rows: Sequence[dict[str, Any]], output: str) -> None:
    from emgjax.evaluation import commands, daily, pages
    from emgjax.evaluation.measures import read_csv

    if "accuracy" in rows[0]:
        print(f"\n{pages.results_table(rows)}")
    if (table := files.locate(output) / commands.FILE).exists():
        print(f"\n{pages.aligned(daily.cells(read_csv(table)), text_columns=0)}")
    print(f"\nReport: {output}/report.html")


def _print_results(rows: Sequence[dict[str, Any]], workdir: str) -> None:
    from emgjax.evaluation.pages import results_table
    from emgjax.experiment.report import further_tables, warnings
    from emgjax.experiment.workdir import Workdir

    folder = Workdir(workdir)
    print(f"\n{results_table(rows)}\n")
    for table in further_tables(folder):
        print(f"{table}\n")
    for warning in warnings(folder):
        print(warning)
    print(f"Report: {folder.path / 'report.html'}")
