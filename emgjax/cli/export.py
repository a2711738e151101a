"""Write preprocessing and model as one file that runs without emgjax.

Usage: emgjax export --workdir=DIR --output=FILE.stablehlo
       emgjax export --workdir=DIR --output=FILE.onnx
"""

from absl import flags

import emgjax
from emgjax.cli import choice, decoding, shared


def define(values: flags.FlagValues) -> None:
    shared.define(values, required=("workdir", "output"), optional=())
    text = "Export for whole recordings of this length, instead of live chunks."
    flags.DEFINE_integer("samples", None, text, flag_values=values)
    decoding.define(values)
    choice.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options = choice.options(values) | decoding.options(values) | {"samples": values.samples}
    print(f"Exported to {emgjax.export(values.workdir, values.output, **options)}")
