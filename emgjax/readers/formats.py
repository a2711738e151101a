"""Which reader a file goes to."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from emgjax.errors import InputError
from emgjax.fetching.source import RawFile, is_archive, list_files
from emgjax.files import PathLike, local
from emgjax.readers import arrays, biosignals, text
from emgjax.readers.options import Options
from emgjax.readers.recording import Recording, interpret
from emgjax.readers.table import Table, UnreadableError

_READERS: dict[str, Callable[[bytes, Options], Table]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), text.read),
    **dict.fromkeys((".npy", ".npz"), arrays.read_numpy),
    **dict.fromkeys((".edf", ".bdf"), biosignals.read_edf),
    ".mat": arrays.read_mat,
}
ENDINGS = (*_READERS, ".hea")
MANIFEST = "manifest.csv"


def read_recording(path: PathLike, options: Mapping[str, Any] | None = None) -> Recording:
    """Reads one file of any supported format. `options` are among `OPTIONS`."""
    checked, file = Options.checked(options or {}), local(path)
    if file.is_dir() or is_archive(file.name) or file.name.lower() == MANIFEST:
        raise InputError(f"{file} holds several recordings. Give one file.")
    with find(file) as files:
        return read(files[0], {path_of(each).lower(): each for each in files}, checked)


@contextlib.contextmanager
def find(source: Path) -> Iterator[list[RawFile]]:
    """The files of a source that may be recordings, and its manifests."""
    if source.name.lower() == MANIFEST and source.is_file():
        source = source.parent
    if source.suffix.lower() == ".dat" and source.with_suffix(".hea").is_file():
        source = source.with_suffix(".hea")
    with contextlib.ExitStack() as stack:
        files = stack.enter_context(list_files(source, ENDINGS))
        if not files:
            raise InputError(
                f"{source}: no recording in a known format ({', '.join(ENDINGS)}). Save "
                "spreadsheets as CSV. Pickles are never loaded."
            )
        if source.suffix.lower() == ".hea" and source.is_file():
            for name in biosignals.signal_files(files[0].read()):
                if Path(name).name == name and (source.parent / name).is_file():
                    files += stack.enter_context(list_files(source.parent / name, ("",)))
        yield files


def path_of(file: RawFile) -> str:
    return file.words["path"]


def read(file: RawFile, others: Mapping[str, RawFile], options: Options) -> Recording:
    """`others` are the source's files, by their paths in lower case."""
    try:
        return interpret(_table(file, others, options), options)
    except UnreadableError as error:
        raise InputError(f"{file.name}: {error}") from error


def _table(file: RawFile, others: Mapping[str, RawFile], options: Options) -> Table:
    path = PurePosixPath(path_of(file).lower())

    def beside(name: str) -> bytes | None:
        other = others.get(str(path.parent / name.lower()))
        return other.read() if other else None

    try:
        if path.suffix == ".hea":
            return biosignals.read_wfdb(file.read(), beside)
        return _READERS[path.suffix](file.read(), options)
    except (UnreadableError, InputError):
        raise
    except MemoryError as error:
        raise UnreadableError("it does not fit in memory. Split the recording.") from error
    except Exception as error:  # each library raises whatever its parser trips over
        raise UnreadableError(
            f"it is cut short, damaged or not a {path.suffix} file ({error}). Export it again."
        ) from error
