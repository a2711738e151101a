"""Write a model as one file: for emgjax, or to run without it.

Usage: emgjax export --workdir=DIR --output=FILE.emgjax      a model file, for --model
       emgjax export --workdir=DIR --output=FILE.stablehlo
       emgjax export --model=FILE --output=FILE.onnx
"""

from absl import flags

import emgjax
from emgjax.cli import choice, decoding, shared


def define(values: flags.FlagValues) -> None:
    choice.define(values)
    shared.define(values, required=("output",), optional=())
    text = "Export for whole recordings of this length, instead of live chunks."
    flags.DEFINE_integer("samples", None, text, flag_values=values)
    decoding.define(values)


def run(values: flags.FlagValues, arguments: list[str]) -> None:
    options = choice.options(values) | decoding.options(values) | {"samples": values.samples}
    print(f"Exported to {emgjax.export(choice.path(values), values.output, **options)}")
