"""Run a paper's tables, and set each figure beside the published one.

Usage: emgjax reproduce PAPER --workdir=DIR [--budget=cpu] [--config.KEY=VALUE ...]

PAPER is the name of its method. Every data set of it that is prepared or in --source is used.
The same command resumes.
"""

import re

from absl import flags

import emgjax
from emgjax._base import console
from emgjax._base.errors import InputError
from emgjax.cli import devices, shared


def accepts(argument: str) -> bool:
    return shared.is_override(argument) or not argument.startswith("--")


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=(), optional=("workdir", "data_dir"))
    text = "DATASET=PATH for each, or a folder with a folder or archive named after each data set."
    flags.DEFINE_multi_string("source", [], text, flag_values=values)
    flags.DEFINE_string("budget", "paper", "paper, cpu or smoke.", flag_values=values)
    flags.DEFINE_list("tables", [], "Only these, such as 2,figure10.", flag_values=values)
    flags.DEFINE_list("datasets", [], "Only the jobs on these.", flag_values=values)
    text = "Take simulated data of each data set's shape, to try the jobs."
    flags.DEFINE_bool("simulated", False, text, flag_values=values)
    flags.DEFINE_bool("dry_run", False, "List the jobs and their cost.", flag_values=values)
    devices.define_engine(values)
    devices.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    papers = [one for one in arguments if not shared.is_override(one)]
    if len(papers) != 1:
        raise InputError("Name one paper by its method. See `emgjax list`.")
    changes = devices.engine(values) | shared.overrides([a for a in arguments if a not in papers])
    workdir = values.workdir or f"runs/{papers[0]}_tables_{values.budget}"
    if not values.workdir and not values.dry_run:
        console.say(f"Note: without --workdir, this goes to {workdir}.")
    named = ("budget", "tables", "datasets", "data_dir", "simulated", "dry_run")
    options = {name: values[name].value for name in named}
    with devices.job(values) as first:
        from emgjax.experiment.papers import page
        from emgjax.experiment.workdir import Workdir

        source = _sources(values.source)
        rows = emgjax.reproduce(papers[0], workdir, source=source, overrides=changes, **options)
        if first and values.dry_run:
            print(page.costs_as_text(rows))
        elif first:
            print(f"\nOurs (published)\n\n{page.as_text(rows)}\n")
            print(f"Report: {page.paths(Workdir(workdir), papers[0])[0]}")


def _sources(given: list[str]) -> str | dict[str, str] | None:
    named = [re.fullmatch(r"(\w+)=(.+)", one) for one in given]
    if all(named):
        return {match[1]: match[2] for match in named if match} or None
    if given[1:]:
        raise InputError("With several --source, write each as --source=DATASET=PATH.")
    return given[0]
