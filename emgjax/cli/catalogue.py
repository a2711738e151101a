"""Show the methods, tasks and data sets, or the settings of one config.

Usage: emgjax list [--config=METHOD:TASK[:BUDGET] [--config.KEY=VALUE ...]]
"""

from absl import flags

from emgjax.cli import shared

accepts = shared.is_override


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=(), optional=("config",))


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax._base.keywords import first_line
    from emgjax.configs import BUDGETS
    from emgjax.configs.leaves import leaves
    from emgjax.configs.tasks import TASKS
    from emgjax.experiment.config import load_config
    from emgjax.experiment.papers.reproduce import PAPERS
    from emgjax.methods import METHODS
    from emgjax.nn.augment.augmentations import AUGMENTATIONS
    from emgjax.nn.backbones import BACKBONES
    from emgjax.tfds_builders import BUILDERS

    if values.config:
        for key, value in leaves(load_config(values.config, shared.overrides(arguments))):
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
    print(f"Budgets: {', '.join(BUDGETS)}")
    print(f"Papers to reproduce: {', '.join(PAPERS)}")
    print(f"Models: {', '.join(BACKBONES)}")
    print(f"Augmentations: {', '.join(AUGMENTATIONS)}")
