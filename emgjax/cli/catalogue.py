"""Show the methods, tasks and data sets, or the settings of one config.

Usage: emgjax list [--config=METHOD:TASK[:BUDGET] [--config.KEY=VALUE ...]]
"""

from absl import flags

from emgjax.cli import shared

accepts = shared.is_override


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=(), optional=("config",))


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    from emgjax import augment, configs, models, tfds_builders
    from emgjax.configs.overrides import leaves
    from emgjax.configs.tasks import TASKS

    if values.config:
        for key, value in leaves(configs.load_config(values.config, shared.overrides(arguments))):
            print(f"{key} = {value}")
        return
    tables: dict[str, dict[str, str | None]] = {
        "Methods": {name: module.__doc__ for name, module in configs.CONFIGS.items()},
        "Tasks": {name: task.summary for name, task in TASKS.items()},
        "Data sets": {name: builder.__doc__ for name, builder in tfds_builders.BUILDERS.items()},
    }
    for title, table in tables.items():
        print(title)
        for name, text in table.items():
            print(f"  {name:<26}{(text or '').splitlines()[0].rstrip('.')}")
        print()
    print(f"Budgets: {', '.join(configs.BUDGETS)}")
    print(f"Models: {', '.join(models.BACKBONES)}")
    print(f"Augmentations: {', '.join(augment.AUGMENTATIONS)}")
