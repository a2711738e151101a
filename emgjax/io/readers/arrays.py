"""Reads arrays: the variables of MAT and NumPy files, and raw binary. Nothing is unpickled."""

import io
import itertools
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax._base.limits import MAX_COLUMNS
from emgjax.io.fetching.source import MAX_FILE_BYTES
from emgjax.io.readers import words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.options import AXES, Options
from emgjax.io.readers.table import Column, NoSignalError, Table, UnreadableError, check_width

ENDINGS = (".npy", ".npz", ".mat")
_HDF5 = b"\x89HDF"
_CHANNEL_NAMES = re.compile(
    r"(ch(an(nel)?)?|signal|muscle)?_?(names?|labels)|channels|columns|muscles|descriptions?", re.I
)
_CHECKED_PAIRS = 9
_ORDERS = ("trial,time,channel", "trial,channel,time", "channel,time,trial", "time,channel,trial")
_MAX_DEPTH = 4
_MAT_HEADER, _COMPRESSED = 128, 15

Variables = Iterator[tuple[str, np.ndarray]]


def variables_of(name: str, content: bytes) -> dict[str, np.ndarray]:
    return _from_mat(content) if name.lower().endswith(".mat") else _from_numpy(content)


def _from_numpy(content: bytes) -> dict[str, np.ndarray]:
    if not content.startswith((b"\x93NUMPY", b"PK")):
        raise UnreadableError("it is not a NumPy file, and pickles are never loaded. Use np.save.")
    if not content.startswith(b"PK"):
        return dict(_flattened("", _array(io.BytesIO(content))))
    variables: dict[str, np.ndarray] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as member:
                variables.update(_flattened(name.removesuffix(".npy"), _array(member)))
    return variables


def _array(stream: Any) -> np.ndarray:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise UnreadableError(
            "it holds Python objects, and pickles are never loaded. Save arrays of numbers, and "
            "names as np.array(names, dtype=str)."
        ) from error


def _from_mat(content: bytes) -> dict[str, np.ndarray]:
    stream = io.BytesIO(content)
    if _HDF5 in (content[:4], content[512:516]):
        import h5py

        with h5py.File(stream) as file:
            datasets = dict(_datasets(file))
            check_size(sum(dataset.nbytes for dataset in datasets.values()))
            return {name: _from_hdf5(data) for name, data in datasets.items()}
    import scipy.io

    check_size(sum(_mat_sizes(content)))
    with warnings.catch_warnings(action="ignore"):  # SciPy gives every MATLAB object the same name
        loaded = scipy.io.loadmat(stream, simplify_cells=True)
    own = {name: value for name, value in loaded.items() if not name.startswith("__")}
    return dict(_flattened("", own))


def _mat_sizes(content: bytes) -> Iterator[int]:
    """The bytes of each variable of version 5. SciPy's `whosmat` fails on a string or a table."""
    order, start = {b"IM": "<", b"MI": ">"}.get(content[126:_MAT_HEADER]), _MAT_HEADER
    while order and start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind == _COMPRESSED:
            head = content[start + 8 : start + 8 + min(size, 999)]
            tag = zlib.decompressobj().decompress(head, 8)
            yield struct.unpack(f"{order}II", tag)[1]
        start += 8 + size


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise UnreadableError(
            f"it unpacks to more than the limit of {MAX_FILE_BYTES >> 30} GiB. Split the recording."
        )


def _datasets(group: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The data sets that lie in this file. HDF5 can also point at any other on the disk."""
    import h5py

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group) and depth < _MAX_DEPTH:
            yield from _datasets(item, f"{prefix}{name}.", depth + 1)
        elif _is_plain(item) and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
            yield prefix + name, item


def _is_plain(item: Any) -> bool:
    return hasattr(item, "external") and not item.external and not item.is_virtual


def _from_hdf5(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()]).T  # MATLAB writes columns first
    kind = dataset.attrs.get("MATLAB_class")
    if kind in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)]).squeeze()
    if kind in (b"cell", "cell"):
        names = []
        for reference in values.flat:
            cell = dataset.file[reference]
            if not _is_plain(cell) or cell.size > 1000 or cell.dtype == object:
                return np.empty(0)
            names.append("" if "MATLAB_empty" in cell.attrs else str(_from_hdf5(cell).squeeze()))
        return np.array(names)
    return values.squeeze()


def _flattened(name: str, value: Any) -> Variables:
    """The arrays in a value, with each field of a struct as a variable of its own."""
    fields = value if isinstance(value, dict) else getattr(value, "dtype", np.dtype(int)).names
    if fields and {"s0", "s1", "s2", "arr"} <= set(fields):  # a MATLAB object, such as a string
        return
    if fields:
        for field in fields:
            yield from _flattened(f"{name}.{field}" if name else field, value[field])
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        array = np.asarray(value).squeeze()
        if array.dtype != object:
            yield name, array
        elif all(np.size(cell) <= 1 for cell in array.flat):
            yield name, np.array([str(cell) if np.size(cell) else "" for cell in array.flat])


def _role(variable: str) -> str:
    return words.role_of(variable.rpartition(".")[2])


def read(path: str, content: bytes, options: Options, labels: int) -> Table:
    """The variables as long as the signal. `labels` is how many a file beside this one holds."""
    table, variables = Table([]), variables_of(path, content)
    if any(name.lower() == "x" and array.ndim > 1 for name, array in variables.items()):
        targets = [n for n, array in variables.items() if n.lower() == "y" and array.ndim == 1]
        variables = {"label" if n in targets else n: x for n, x in variables.items()}
    numeric = {name: array for name, array in variables.items() if array.dtype.kind in "iufb"}
    rates = {float(v) for name, v in numeric.items() if not v.ndim and _role(name) == "rate"}
    if len(rates) == 1 and 0 < min(rates) < math.inf:
        table.rate_hz = rates.pop()
    signals = [name for name, array in numeric.items() if array.size > 1]
    if not signals:
        raise NoSignalError(
            "it holds no matrix of real numbers. Save one of samples by channels, and a MATLAB "
            "table through table2array."
        )
    asked = [name for name in signals if name.casefold() == options.emg_columns.casefold()]
    named = [name for name in signals if _role(name) == "emg"]
    main = max(asked or named or signals, key=lambda name: numeric[name].size)
    shape, axes = numeric[main].shape, options.axis_names
    if len(shape) > 3:
        raise UnreadableError(
            f"{main or 'its array'} has the shape {shape}. Save a matrix of samples by channels "
            "for each trial, or name another variable with --emg_columns."
        )
    if len(shape) == 2 == len(axes) and "trial" not in axes:
        variables[main] = numeric[main].T if axes[0] == "channel" else numeric[main]
    elif len(shape) == 3 or (len(axes) == len(shape) == 2):
        counts = [len(x) for name, x in variables.items() if x.ndim == 1 and _role(name) == "label"]
        from_matlab = path.lower().endswith(".mat")
        axes = axes or _guessed_axes(shape, [*counts, labels], from_matlab, table.assumed)
        variables, table.cuts = _join_trials(variables, main, axes)
    elif len(shape) == 2 and shape[0] < shape[1]:
        table.assumed.add(Kind.TRANSPOSED, rows=shape[0], columns=shape[1])
        variables[main] = numeric[main].T
    shape = variables[main].shape
    samples = shape[0]
    check_width(math.prod(shape[1:]))
    for name, array in variables.items():
        if array.dtype.kind not in "iufbUS":
            continue
        if not array.ndim and array.dtype.kind in "US" and _role(name) == "label":
            array = np.broadcast_to(array, samples)
        if array.ndim in (1, 2) and samples in array.shape:
            matrix = array if len(array) == samples else array.T
            table.columns += _columns(words.clean(name), matrix.reshape(samples, -1))
        elif array.size > max(min(shape), 1) and _role(name) in ("emg", "imu", "label"):
            table.assumed.add(Kind.OTHER_LENGTH, name=name, samples=samples)
    _name_channels([c for c in table.columns if c.variable == words.clean(main)], variables)
    return table


def as_text(array: np.ndarray) -> np.ndarray:
    """An array of text as Python strings, of which equal cells share one."""
    distinct, codes = np.unique(array, return_inverse=True)
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in distinct.tolist()]
    return np.array(texts, object)[codes.reshape(array.shape or 1)]


def _columns(name: str, matrix: np.ndarray) -> Iterator[Column]:
    if matrix.dtype.kind in "US":
        matrix = as_text(matrix)
    for index, values in enumerate(matrix.T, 1):
        title = f"{name} {index}" if name and matrix.shape[1] > 1 else name
        yield Column(title, values, role=_role(name), variable=name)


def _name_channels(columns: list[Column], variables: Mapping[str, np.ndarray]) -> None:
    for name, array in variables.items():
        if array.dtype.kind != "U" or array.shape not in ((), (len(columns),)):
            continue
        own, texts = name.rpartition(".")[2], np.broadcast_to(array, len(columns)).tolist()
        for column, text in zip(columns, map(words.clean, texts), strict=True):
            if own.lower() in ("unit", "units"):
                column.unit = text
            elif _CHANNEL_NAMES.fullmatch(own) and array.ndim:
                column.name = text


def _guessed_axes(
    shape: Sequence[int], labels: Sequence[int], from_matlab: bool, assumed: Assumptions
) -> list[str]:
    """The name of each axis. `labels` are the lengths of the lists of labels that go with it."""
    time = max(range(3), key=lambda axis: shape[axis])
    # MATLAB stacks matrices along the last axis, and NumPy along the first.
    usual = 2 if from_matlab else 0
    matching = [axis for axis in (usual, 2 - usual, 1) if shape[axis] in labels]
    if not matching and (time != 0 if from_matlab else time == 0):
        # The longest axis is the time, or else, if it is the first, the trials.
        longest = ("time",) if time else ("time", "trial")
        fitting = [order for order in _ORDERS if order.split(",")[time] in longest]
        raise UnreadableError(
            f"its array has the shape {tuple(shape)}, and it is unclear which axis is which. "
            f"Name them in order, as in --axes={fitting[0]}.",
            *({"axes": order} for order in fitting),
        )
    trial = (*matching, usual)[0]
    time = max((axis for axis in range(3) if axis != trial), key=lambda axis: shape[axis])
    axes = [{trial: "trial", time: "time"}.get(axis, "channel") for axis in range(3)]
    sizes = (f"{shape[n]} {name.replace('time', 'sample')}s" for n, name in enumerate(axes))
    assumed.add(Kind.AXES, sizes=" x ".join(sizes), axes=",".join(axes))
    return axes


def _join_trials(
    variables: Mapping[str, np.ndarray], main: str, axes: Sequence[str]
) -> tuple[dict[str, np.ndarray], range]:
    """Each variable with a row for each sample, and the rows at which trials begin."""
    shape = variables[main].shape
    if len(axes) != len(shape) or axes.count("trial") > 1:
        raise UnreadableError(
            f"its array has the shape {shape}, which does not fit --axes={','.join(axes)}. Name "
            "each axis once, or channel twice for a grid.",
            {"axes": None},
        )
    order = sorted(range(len(axes)), key=lambda axis: AXES.index(axes[axis]))
    trials, length = shape[order[0]] if "trial" in axes else 1, shape[axes.index("time")]
    if variables[main].size > MAX_COLUMNS * trials * length:
        raise UnreadableError(f"its array has over {MAX_COLUMNS:,} channels. Correct --axes.")
    along = [axis for axis, name in enumerate(axes) if name != "channel"]
    found = dict(variables)
    for name, array in variables.items():
        if array.ndim == len(shape) and all(array.shape[axis] == shape[axis] for axis in along):
            found[name] = array.transpose(order).reshape(trials * length, -1)
        elif array.shape == (trials,) and trials > 1:
            found[name] = np.repeat(array, length)
        elif array.shape == (trials, length):
            found[name] = array.reshape(-1)
        elif array.shape == (length,) and trials > 1 and name.lower() in ("t", "time", "times"):
            starts = np.arange(trials)[:, None] * length * np.diff(array).mean()
            found[name] = (array + starts).ravel()
    if _overlap(found[main].reshape(trials, length, -1)):
        raise UnreadableError(
            "its trials overlap, so they are windows, and a split among them would test on what "
            "was learned. Save whole trials, or give the windows to emgjax.Classifier."
        )
    return found, range(length, trials * length, length)


def _overlap(x: np.ndarray) -> bool:
    """Whether most trials of [trial, time, channel] begin with the end of the one before."""

    def continues(before: np.ndarray, after: np.ndarray) -> bool:
        starts = np.flatnonzero((before[1:-4] == after[0]).all(1))[:20] + 1
        return any(
            np.array_equal(before[at:], after[:-at]) and np.ptp(after[:-at], axis=0).any()
            for at in starts
        )

    pairs = [continues(*pair) for pair in itertools.pairwise(x[: _CHECKED_PAIRS + 1].astype(float))]
    return 2 * sum(pairs) > len(pairs)


def read_raw(content: bytes, options: Options) -> Table:
    """Reads raw samples without a header, given their type and the number of channels."""
    kind, count = options.binary_type, options.channels
    if kind is None or not count:
        raise UnreadableError(
            "it is binary, and does not say what its bytes are. Give their --dtype, such as int16, "
            "and the number of --channels.",
            {"dtype": options.dtype or "TYPE", "channels": count or "N"},
        )
    if spare := len(content) % (size := count * kind.itemsize):
        raise UnreadableError(
            f"its {len(content):,} bytes are no multiple of the {size} of a sample ({spare} are "
            "left over). Correct --dtype or --channels, or take off its header."
        )
    rows = np.frombuffer(content, kind).reshape(-1, count)
    table = Table([Column("", values.astype(float)) for values in rows.T])
    table.format = f"binary, {options.dtype}, one sample after another"
    if _looks_like_noise(rows[:100_000]):
        table.assumed.add(Kind.NOISY_BINARY, dtype=options.dtype)
    return table


def _looks_like_noise(rows: np.ndarray) -> bool:
    if rows.dtype.kind == "f":
        return bool(rows.size and np.mean(np.abs(rows) < 1e12) < 0.95)
    span = 2.0 ** (8 * rows.itemsize) - 1
    steps = np.abs(np.diff(rows.astype(float), axis=0))
    return bool(rows.itemsize > 1 and steps.size and steps.mean() > 0.05 * span)
