"""Finds a source's files, and reads each as a `Recording` with the parser of its format."""

import contextlib
import dataclasses
import fnmatch
import functools
import posixpath
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax._base.errors import InputError
from emgjax._base.files import PathLike, local
from emgjax.io.fetching.source import RawFile, is_archive, list_files
from emgjax.io.readers import arrays, biosignals, c3d, folders, libemg, spreadsheets, words, xdf
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.folders import Folder, path_of
from emgjax.io.readers.label_files import LabelFile, read_small_table
from emgjax.io.readers.options import Options
from emgjax.io.readers.recording import Recording, interpret
from emgjax.io.readers.roles import Expected
from emgjax.io.readers.table import Column, Table, UnreadableError
from emgjax.io.readers.targets import TargetFile
from emgjax.io.readers.text import parser
from emgjax.io.readers.text.decoding import lines_of

TEXTS = (".csv", ".tsv", ".txt", ".dat", ".log", ".asc")
_READERS: dict[str, Callable[[bytes, Options], Table]] = {
    **dict.fromkeys(TEXTS, parser.read),
    **dict.fromkeys((".xlsx", ".xls", ".ods"), spreadsheets.read),
    **dict.fromkeys((".edf", ".bdf"), biosignals.read_edf),
    **dict.fromkeys((".bin", ".raw"), arrays.read_raw),
    ".xdf": xdf.read,
    ".c3d": c3d.read,
}
ENDINGS = (*_READERS, *arrays.ENDINGS, ".hea")
_BIDS_ROLES = {"EMG": "emg", "ACCEL": "imu", "GYRO": "imu", "MAGN": "imu", "ORNT": "imu"}

# For the preview of a file that is refused.
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_LINES, _SHOWN_WIDTH = 4, 26, 8, 100
_SHOWN_ROLES = {"emg": "EMG", "": "EMG?", "imu": "IMU", "label": "labels"}
_SHOWN_ROLES |= dict.fromkeys(("other", "aside"), "not used")


def read_recording(
    path: PathLike, options: Mapping[str, Any] | None = None, expected: Expected | None = None
) -> Recording:
    """Reads one file of any supported format. `options` are among `OPTIONS`."""
    checked, file = Options.checked(options or {}), local(path)
    if file.is_dir() or is_archive(file.name) or folders.is_manifest(file.name):
        raise InputError(f"{file} holds several recordings. Give one file.")
    with find(file, checked) as files:
        return certain(files[0], Folder(files, (), checked.targets), checked, expected)


def certain(
    file: RawFile, folder: Folder, options: Options, expected: Expected | None
) -> Recording:
    """Reads one of a folder's files, and refuses it if its columns are ambiguous."""
    recording = read(file, folder, options, expected)
    if recording.ambiguity:
        raise recording.ambiguity
    return recording


@contextlib.contextmanager
def find(source: Path, options: Options, alone: bool = False) -> Iterator[list[RawFile]]:
    """The files of a source that may be recordings or describe them.

    A single file comes first, and brings those beside it that hold its labels, unless `alone`.
    """
    if folders.is_manifest(source.name) and source.is_file():
        source = source.parent
    if source.suffix.lower() == ".dat" and source.with_suffix(".hea").is_file():
        source = source.with_suffix(".hea")
    is_one = source.is_file() and not is_archive(source.name)
    with contextlib.ExitStack() as stack:
        endings = ("",) if is_one and options.dtype else (*ENDINGS, *libemg.METADATA)
        files = libemg.with_own_metadata(stack.enter_context(list_files(source, endings)))
        if not files:
            raise InputError(
                f"{source}: no recording in a known format ({', '.join(ENDINGS)}). Name text .txt, "
                "and raw samples .bin. Pickles are never loaded."
            )
        names = []
        if is_one and source.suffix.lower() == ".hea":
            names = [n for n in biosignals.signal_files(files[0].read()) if Path(n).name == n]
        if is_one and not alone:
            with contextlib.suppress(OSError):  # a folder that may not be listed
                siblings = sorted(path.name for path in source.parent.iterdir())
                readable = [name for name in siblings if name.lower().endswith(ENDINGS)]
                names += folders.beside(source.name, readable, options.targets)
        for name in names:
            if (source.parent / name).is_file():
                files += stack.enter_context(list_files(source.parent / name, ("",)))
        yield files


def read(
    file: RawFile, folder: Folder, options: Options, expected: Expected | None = None
) -> Recording:
    """Reads one of a folder's files, with its labels. The recording may have an `ambiguity`."""
    table, rows = None, {}

    def locate(error: UnreadableError) -> None:
        error.locate(file.name, _preview(table, rows) if table else _raw_preview(file, options))

    try:
        with _as_unreadable(path_of(file)):
            labels = _labels(file, folder, options)
            table = _table(file, folder, options, labels.count if labels else 0)
        rows = {column: column.values[:_SHOWN_ROWS].tolist() for column in table.columns}
        if labels and labels.wanted and options.label_column not in (c.name for c in table.columns):
            options = dataclasses.replace(options, label_column="")
        if _parser_of(file, options) is arrays.read_raw:  # its channels are columns of any kind
            options = dataclasses.replace(options, channels=0)
        beside: LabelFile | TargetFile | None = None if options.label_column else labels
        if beside:
            options = dataclasses.replace(options, label_column="none")
        if options.targets and (other := folder.targets_of(path_of(file))):
            first = words.clean(options.targets.split(",")[0]).casefold()
            if any(fnmatch.fnmatchcase(c.name.casefold(), first) for c in table.columns if c.name):
                reason = "Named like its targets, although it has its own"
                table.assumed.add(Kind.FILES_LEFT_OUT, reason=reason, paths=[path_of(other)])
            else:
                beside = _targets(other, folder, options)
                options = dataclasses.replace(options, targets="")
        recording = interpret(table, options, expected, beside)
    except UnreadableError as error:
        locate(error)
        raise
    if recording.ambiguity:
        locate(recording.ambiguity)
    return recording


def _labels(file: RawFile, folder: Folder, options: Options) -> LabelFile | None:
    other = folder.labels_of(path_of(file))
    if not other or options.label_column.lower() == "none" or options.targets:
        return None
    return LabelFile.read(posixpath.basename(path_of(other)), other.read(), options)


def _targets(file: RawFile, folder: Folder, options: Options) -> TargetFile:
    name = posixpath.basename(path_of(file))
    own = Options(encoding=options.encoding, decimal=options.decimal)
    try:
        with _as_unreadable(name):
            table = _table(file, folder, own, 0)
    except UnreadableError as error:
        raise UnreadableError(f"its targets in {name} cannot be used, since {error}") from error
    return TargetFile.of(name, table, options.targets)


def _parser_of(file: RawFile, options: Options) -> Callable[[bytes, Options], Table] | None:
    """The parser of a file's content. None for WFDB and arrays, which need other files too."""
    ending = posixpath.splitext(path_of(file))[1].lower()
    if ending in (".hea", *arrays.ENDINGS):
        return None
    is_raw = options.dtype and (ending == ".dat" or ending not in _READERS)
    return arrays.read_raw if is_raw else _READERS[ending]


def _table(file: RawFile, folder: Folder, options: Options, labels: int) -> Table:
    path, content = path_of(file), file.read()
    if path.lower().endswith(".hea"):
        return biosignals.read_wfdb(content, functools.partial(folder.content_beside, path))
    if not (parse := _parser_of(file, options)):
        return arrays.read(path, content, options, labels)
    table = parse(content, options)
    if channels := folder.bids_table(path, "channels"):
        _describe_channels(table, read_small_table(channels.read(), options.encoding))
    return table


def _describe_channels(table: Table, listed: Mapping[str, Any]) -> None:
    """Applies BIDS's channels.tsv, in which any type counts as EMG if none is called so."""
    rows = [dict(zip(listed, cells, strict=True)) for cells in zip(*listed.values(), strict=True)]
    by_name = {words.clean(row.get("name", "")): row for row in rows}
    has_emg, bad = any(row.get("type", "").upper() == "EMG" for row in rows), []
    for column in table.columns:
        if row := by_name.get(column.name):
            role = _BIDS_ROLES.get(row.get("type", "").upper())
            column.role = role or ("other" if has_emg else column.role)
            column.unit = column.unit or row.get("units", "").replace("n/a", "")
            bad += [column.name] if row.get("status") == "bad" and column.role == "emg" else []
    if bad:
        table.assumed.add(Kind.BAD_CHANNELS, channels=bad)


@contextlib.contextmanager
def _as_unreadable(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise UnreadableError("it does not fit in memory. Split the recording.") from error
    except Exception as error:  # each library raises whatever its parser trips over
        raise UnreadableError(
            f"it is cut short, damaged or not a {posixpath.splitext(path)[1].lower()} file "
            f"({words.clean(str(error))[:200]}). Export it again."
        ) from error


def _preview(table: Table, rows: Mapping[Column, Sequence[Any]]) -> str:
    """Returns a line with each column's role and first `rows`, so that a wide table fits."""
    names = ["" if column.unnamed else column.name[:30] for column in rows]
    width, lines = max(map(len, names), default=0), []
    for number, (name, (column, values)) in enumerate(zip(names, rows.items(), strict=True), 1):
        shown = "".join(f"{_shown(value):>13}" for value in values)
        role = _SHOWN_ROLES.get(column.role, column.role)
        lines.append(f"{number:>5}  {name:<{width}}  {role:<10}{shown}")
    if len(lines) > _SHOWN_COLUMNS:
        lines[_SHOWN_COLUMNS - 9 : -8] = [f"{'...':>5}"]
    form = f" ({table.format})" if table.format else ""
    return "\n".join([f"Its columns and first rows, as understood{form}:", *lines])


def _shown(value: Any) -> str:
    is_text = value is None or isinstance(value, str)
    return words.clean(value or "")[:12] if is_text else f"{value:.7g}"


def _raw_preview(file: RawFile, options: Options) -> str:
    """Returns the first lines, or bytes, of a file that could not be parsed."""
    with file.opener() as stream:
        head = stream.read(1 << 16)
    lines = list(lines_of(head, options.encoding))[:_SHOWN_LINES]
    if sum(line.count("\0") + line.count("\ufffd") for line in lines) > 0.1 * sum(map(len, lines)):
        return f"Its first bytes: {head[:32].hex(' ')}"
    shown = (words.clean(line.replace("\t", " <tab> "))[:_SHOWN_WIDTH] for line in lines)
    numbered = [f"{n:>5}  {line}" for n, line in enumerate(shown, 1)]
    return "\n".join(["Its first lines:", *numbered]) if lines else ""
