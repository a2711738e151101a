"""What a reader guessed, repaired or found odd, as data. The wording of each kind is here alone."""

import dataclasses
import enum
import string
from collections.abc import Mapping
from typing import Any

from emgjax.io.readers.words import listed


class Kind(enum.Enum):
    """The kinds of assumption, with their wording. A list shows 8 items, or 3 as in `{paths:3}`."""

    # Of a format
    NOISY_BINARY = (
        "As {dtype} it looks like noise over the type's whole range. Check --dtype, and its byte "
        "order."
    )
    DAMAGED_EDF = "It may be cut short or damaged: {warning}"
    DAMAGED_XDF = "It may be cut short or damaged. What could be read is used."
    SHORT_C3D = "It is cut short, with {frames} of {stated} frames."
    UNREAD_STREAM = "The stream {name} is not read. --emg_columns may name it."
    UNDECODED_ANNOTATION = "An annotation is not UTF-8. For its letters, give --encoding=latin-1."
    CYTON_GAIN = "The counts are scaled for a gain of 24. A Cyton's usual rate is 250 Hz."
    NUMBERED_HEADER = "Line {line} only numbers the columns, so it is read as a header."
    DECIMAL_POINT = "Its points are read as decimal. If they mark thousands, give --decimal=comma."
    # Of the layout
    TRANSPOSED = "The matrix is {rows} x {columns}, so its rows are the channels."
    AXES = "Its array is read as {sizes}. If not, give --axes, as in --axes={axes}."
    OTHER_LENGTH = "{name} does not have {samples} samples, and is left out."
    NEWEST_FIRST = "The newest row comes first, so the rows are read from the last."
    LONG_TABLE = "It has a row for each sample and channel, and {channels} channels."
    PACKED_ROWS = "Each row is read as {samples} samples, with one {part} after another."
    # Of broken lines, and their causes
    BROKEN_LINE = "1 broken line is left out: line {line} {cause}."
    BROKEN_LINES = "{count} broken lines are left out{which}. The first: line {line} {cause}."
    GARBLED = "is garbled or cut: {text!r}"
    UNDECODED = "has bytes of another encoding, or noise: {text!r}"
    TOO_MANY_CELLS = "has more than the {width} cells of the others"
    TOO_FEW_CELLS = "has {size} of the {width} cells of the others"
    UNPARSED_CELL = "has {cell!r} in column {column}, which is not a {wanted}"
    EMPTY_CELL = "lacks a value"
    OUTLIER = "has {value:.0f}, which is over {factor} times as far out as the others"
    CUT_START = "has lost its start"
    CUT_END = "is cut short"
    # Of columns
    ROLE_BY_VALUES = "By its values, {columns} is {role}."
    NOT_EMG = "Not read as EMG: {columns}. --emg_columns changes that."
    ALL_EMG = "All of {columns} are read as EMG. --emg_columns changes that."
    KEPT_FOR_MODEL = "The model takes {count} channels, so {columns} is read as EMG too."
    DROPPED_FOR_MODEL = "The model takes {count} channels, so {columns} is left out."
    CLOCK_AS_EMG = "Read as EMG, although it counts or keeps time: {columns}."
    BAD_CHANNELS = "Kept, although channels.tsv calls it bad: {channels}."
    EMPTY_COLUMN = "The column {column} is empty."
    TRAINING_COLUMNS = (
        "The training's --emg_columns={flag} chooses {channels}. If those are others, give your "
        "own."
    )
    TRAINING_FLAG_DROPPED = "The training's --{flag}={value} does not fit, and is not used."
    # Of time
    TIME_OR_COUNT = "{column} rises by 1, which may be milliseconds or a count."
    TIME_UNIT = "The time in {column} is taken to be in {unit}. If not, give --rate_hz."
    PACKETS = (
        "The time stamps come in packets of about {size:.0f} samples, so the rate is their mean "
        "pace. If you know it, give --rate_hz."
    )
    # Old workdirs are recognised by this wording.
    RATE_OVERRIDDEN = "It is read at {rate_hz:g} Hz, although {origin} gives {other_hz:g} Hz."
    RATE_OF_TIME_COLUMN = (
        "{column} is read at the {rate_hz:g} Hz of its time column, although its header gives "
        "{stated_hz:g} Hz."
    )
    RESAMPLED = "Resampled to the {rate_hz:g} Hz of the others: {columns}."
    GAPS = (
        "Gaps: {column} jumps in {count} place(s), first after sample {first}. No window spans a "
        "gap of over {bridged_ms:g} ms."
    )
    # Of the signal
    MISSING = "Missing values (NaN or empty) are interpolated in {channels}."
    FLAT = "Flat channels, with one value throughout: {channels}."
    RAILED = "Railed channels, often at their lowest or highest value: {channels}."
    # Of labels
    POSSIBLE_LABELS = "If {columns} holds the labels, say so as in --label_column={flag}."
    CORRECTED_LABELS = (
        "The labels are those of {columns}, taken for the corrected ones. --label_column changes "
        "that."
    )
    STATUS_LABELS = "Its labels are the low 16 bits of Status, which hold the triggers."
    MARKERS = "Each marker of {column} is a label until the next."
    MARKERS_WITH_ENDS = MARKERS + " These only end one: {ends:4}."
    PULSES = "{column} only marks moments, so each mark is a label until the next."
    GARBLED_LABELS = "Labels of a single sample are taken for garbled, and replaced: {labels:4}."
    LABEL_FILE = "The labels come from a file beside it."
    LABEL_TIMES = "The times of its labels are taken to be {unit}."
    LABELS_OVER_NAME = (
        "Its labels are used, and not the gesture in the pattern or manifest. --label_column=none "
        "makes the whole file that gesture."
    )
    NAME_OVER_LABELS = (
        "Its label column is ignored, and the whole file is the gesture in the pattern or "
        "manifest, since the labels {why}. --label_column changes that."
    )
    # Of targets
    TARGET_FILE = "The targets come from a file beside it."
    TARGETS_START_TOGETHER = (
        "The clock of its targets is another, so both are taken to start together."
    )
    TARGETS_SPAN_IT = (
        "Its targets have no time column, so they are taken to span it, at about {rate}. If not, "
        "add one."
    )
    MISSING_TARGETS = "Some values of {targets} are missing, and neither trained on nor scored."
    # Of a folder
    FILES_LEFT_OUT = "{reason}, and left out: {paths:3}."
    FILES_NOT_LISTED = "Not {where}, and left out: {paths}."
    FILE_LEFT_OUT = "It is left out, since {cause}."
    ODD_ELECTRODES = "Unlike the other channels, but read as EMG: {columns:4}."
    MORE_NOTES = (
        "There are {count} more notes on single files. `emgjax inspect --json` lists them all."
    )
    UNREAD_MANIFEST = "The manifest is not read, since --pattern is given."
    CONDITIONS = "Read as conditions, which only `train --split_by` uses: {names}."
    FIELDS_FROM_PATH = "{path} is read as {fields}. --pattern changes that."
    ONE_SESSION = (
        "All files are taken as one subject's session. If not, give a --pattern like "
        "'{{subject}}_{{session}}'."
    )
    CLASS_NAMES = "By the JSON file beside them, gesture {pairs}."
    UNIT_CONVERTED = "Converted to {unit}, as the others are: {paths:3}."
    RATE_OF_OTHER_FILES = "The rate is taken from the other files."
    CHANNELS_BY_POSITION = (
        "The channels are named otherwise than in {first}, and are matched by position."
    )
    IMU_DIFFERS = "The files differ in their IMU columns, so none are kept."
    COPIES = "Identical signals, of which no copy is scored: {groups:3}."


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, list):
            return listed(value, int(format_spec or 8))
        return format(value, format_spec)


@dataclasses.dataclass(frozen=True, init=False)
class Assumption:
    """A kind and the facts that its wording names. `str()` gives the sentence."""

    kind: Kind
    facts: Mapping[str, Any]

    def __init__(self, kind: Kind, **facts: Any) -> None:
        """The optional fact `files` lists the paths that it is about, which lead the sentence."""
        vars(self).update(kind=kind, facts=facts)

    def __str__(self) -> str:
        lead = "{files:3}: " if self.facts.get("files") else ""
        return _Formatter().format(lead + self.kind.value, **self.facts)

    @property
    def concerns_labels(self) -> bool:
        """Whether it only concerns labels or targets, which a prediction does not need."""
        return self.kind is Kind.POSSIBLE_LABELS or "TARGET" in self.kind.name


class Assumptions(list[Assumption]):
    """The assumptions that a reader has made so far."""

    def add(self, kind: Kind, **facts: Any) -> None:
        self.append(Assumption(kind, **facts))
