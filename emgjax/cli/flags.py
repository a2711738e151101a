"""How a command declares its flags, and the flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from absl import flags

from emgjax._base import discovery, files
from emgjax._base.errors import InputError

_OVERRIDE = "--config."
_DEFINERS: dict[type, Callable[..., Any]] = {
    str: flags.DEFINE_string,
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    bool: flags.DEFINE_bool,
    tuple: flags.DEFINE_list,  # with commas between the values
    list: flags.DEFINE_multi_string,  # with the flag before each value
}


class Flag(NamedTuple):
    """One `--name=VALUE` of the command line."""

    name: str
    help: str
    kind: type = str
    default: Any = None
    least: float | None = None


PLUGIN = Flag("plugin", "A .py file or a module with your own methods, models or data sets", list)
BACKGROUND = Flag("background", "Recordings of ordinary activity, in which no gesture is meant.")
CAUTION = Flag("caution", "Of the steady decoder. More is slower, and errs less. Default: 1", float)
CONFIG = Flag("config", "METHOD:TASK[:BUDGET], or a config file. See `emgjax list`.")
DATA_DIR = Flag(
    "data_dir", "Where prepared data sets are kept. Default: $EMGJAX_DATA_DIR or ~/emgjax_datasets"
)
GEOMETRY = Flag("geometry", "How the electrodes lie: ring, ring:1-8/9-16, grid:16x4 or none.")
INPUT = Flag("input", "A recording, in any format that `emgjax inspect` reads.")
OUTPUT = Flag("output", "The file or folder to write to.")
REST = Flag("rest", "The gesture that is a relaxed arm, if its name does not say so.")
SOURCE = Flag("source", "The raw files: a folder or an archive.")
WORKDIR = Flag("workdir", "The folder that holds the experiment, here or at gs://BUCKET/FOLDER.")
MODEL = (
    WORKDIR,
    Flag(
        "model", "A model file such as hand.emgjax, or the pretrained myo, in place of --workdir."
    ),
    Flag("variant", "As in results.csv. Default: the first."),
    Flag("subject", "Whose model. Default: the first.", int),
    Flag("seed", "The seed that it was trained with. Default: the first.", int),
    Flag("session", "The session that it is calibrated for. Default: the last.", int),
    Flag("shots", "Its calibration trials per gesture. Default: the most.", int),
    Flag("trained_on", "After a split by a condition, as in results.csv. Default: the first."),
    Flag("condition", "The value that it is tested or calibrated on. Default: the first."),
)
READING = (
    Flag("rate_hz", "The sampling rate, where the files do not say it.", float, least=1),
    Flag(
        "channels",
        "The channels of raw binary samples, or of rows that hold several samples.",
        int,
        least=1,
    ),
    Flag("emg_columns", "The EMG columns, by name or by number from 1, as in 2-9 or 'ch*'."),
    Flag("imu_columns", "The IMU columns, likewise, or none."),
    Flag("targets", "Columns of angles or forces to regress on, likewise, or in a file beside it."),
    Flag("label_column", "The column that holds the gesture, or none."),
    Flag("ignore_labels", "Labels that are no gesture, as in unmarked,0."),
    Flag(
        "pattern", "How files are named, as in '{subject}/{position}/{gesture}_{repetition}.csv'."
    ),
    Flag("encoding", "The encoding of text files that are not Unicode, as in cp1251."),
    Flag("decimal", "The decimal mark of text files: point or comma."),
    Flag("dtype", "The type of raw binary samples, as in int16, float32 or int16be."),
    Flag("axes", "The axes of an array, in order, as in trial,time,channel."),
    Flag("sheet", "The sheet of a workbook, by name or by number from 1."),
    Flag("unit", "The EMG's unit, where the files or the device do not say it: V, mV or uV."),
)
COMMANDING = (
    Flag("gestures", "Decide among these alone, as in rest,flexion,extension,fist."),
    Flag("wake", "A gesture that must be held before any command, and again after a pause."),
    Flag("wake_ms", "How long it must be held. Default: 1500", float),
    Flag("sleep_ms", "The pause in commands that ends the waking. Default: 8000", float),
)
FOR_FILES = ("ignore_labels", "pattern", "dtype", "axes", "sheet")  # and not for a live source
LIVE = (
    Flag("serial", "A serial port, as in /dev/ttyACM0, with a sample a line or with the --board."),
    Flag("lsl", "The name or the type of an LSL stream."),
    Flag("board", "A board that BrainFlow drives, as in cyton, ganglion or synthetic."),
    Flag("board_options", "BrainFlow's other parameters, as in mac_address=...,timeout=20."),
    Flag("baud", "The baud rate of lines from --serial. Default: 115200", int, least=1),
)


def takes(*own: Flag) -> Callable[[Callable[..., None]], "Command"]:
    """A decorator that makes a function a command with these flags."""
    return functools.partial(Command, (*own, PLUGIN))


class Command(NamedTuple):
    """A function that gets each flag with a value as a keyword, and whose docstring is its help.

    A flag is required if the function cannot be called without it. The parameter `path` gets
    --model or --workdir, `overrides` each --config.KEY, and `words` the arguments without a dash.
    """

    declared: tuple[Flag, ...]
    function: Callable[..., None]

    @property
    def usage(self) -> str:
        return inspect.getdoc(self.function) or ""

    def print_help(self) -> None:
        print(f"{self.usage}\n")
        for name in (values := self._defined()):
            default = f" Default: {values[name].default}" if values[name].default else ""
            print(f"  --{name:<16}{values[name].help}{default}")

    def run(self, argv: list[str]) -> None:
        """Parses the arguments, of which the first is the command's name, and runs it."""
        values, see = self._defined(), f"See `emgjax {argv[0]} --help`."
        try:
            others = values(argv, known_only=True)[1:]
        except flags.Error as error:
            raise InputError(f"{error} {see}") from None
        given: dict[str, Any] = {k: values[k].value for k in values if values[k].value is not None}
        for flag in (*READING, *LIVE):
            if given.get(flag.name) == "":
                del given[flag.name]
        parameters = inspect.signature(self.function).parameters
        given |= {key: new for key, new in (("overrides", {}), ("words", [])) if key in parameters}
        for argument in others:
            if "overrides" in given and argument.startswith(_OVERRIDE):
                key, equals, value = argument.partition("=")
                if not equals:
                    raise InputError(f"{key} has no value. Write {key}=VALUE.")
                given["overrides"][key.removeprefix(_OVERRIDE)] = value
            elif "words" in given and not argument.startswith("--"):
                given["words"].append(argument)
            else:
                raise InputError(f"`{argv[0]}` does not take {argument}. {see}")
        if "path" in parameters:
            model, workdir = given.pop("model", None), given.pop("workdir", None)
            if bool(model) == bool(workdir):
                raise InputError("Give either --model=FILE.emgjax, --model=myo or --workdir=DIR.")
            given["path"] = files.pretrained(model) or model or workdir
            if files.pretrained(workdir):
                given["path"] = f"./{workdir}"
        discovery.requested[:] = given.pop("plugin", ())
        self.function(**given)

    def _defined(self) -> flags.FlagValues:
        values, parameters = flags.FlagValues(), inspect.signature(self.function).parameters
        values.set_gnu_getopt()
        for name, text, kind, default, least in self.declared:
            bound = {} if least is None else {"lower_bound": least}
            _DEFINERS[kind](name, default, text, flag_values=values, **bound)
            needed = name in parameters and parameters[name].default is inspect.Parameter.empty
            if needed and default is None:
                flags.register_validator(name, bool, "it is required.", flag_values=values)
        return values


def take(options: dict[str, Any], group: Iterable[Flag]) -> dict[str, Any]:
    """Removes the group's flags from a command's keywords, and returns those that were there."""
    return {flag.name: options.pop(flag.name) for flag in group if flag.name in options}
