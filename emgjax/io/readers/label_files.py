"""Labels in a file beside the signal: one for each sample or trial, or a table of events."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping

import numpy as np

from emgjax.io.readers import arrays, clock, labels, words
from emgjax.io.readers.assumptions import Assumptions, Kind
from emgjax.io.readers.options import Options
from emgjax.io.readers.table import Column, Table, UnreadableError
from emgjax.io.readers.text import cells
from emgjax.io.readers.text.decoding import sound_lines

_PARTS = {
    "label": "trial type|labels?|gestures?|class(es)?|(re)?stimulus|movement|target|activity|pose",
    "duration": r"(duration|length)\b.*",
    "end": r"(end|stop|offset|finish|to)\b.*",
    "onset": r"(onset|start|begin|from|time|timestamp|t|sample|latency)\b.*",
    "value": "value|event( type| name)?|marker|annotation|name|description|type|text|code|y",
}


@dataclasses.dataclass(frozen=True)
class LabelFile:
    name: str
    columns: Mapping[str, np.ndarray]  # by name, or by "column N"
    wanted: str  # the column that --label_column names

    @classmethod
    def read(cls, name: str, content: bytes, options: Options) -> "LabelFile":
        try:
            if name.lower().endswith(arrays.ENDINGS):
                columns = _from_arrays(arrays.variables_of(name, content))
            else:
                columns = read_small_table(content, options.encoding)
        except UnreadableError as error:
            raise UnreadableError(f"its labels in {name} cannot be used, since {error}") from error
        if not columns:
            raise UnreadableError(f"{name} beside it holds no labels. Fill it in, or remove it.")
        asked = (one for one in columns if one.casefold() == options.label_column.casefold())
        return cls(name, columns, next(asked, ""))

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))

    @functools.cached_property
    def _parts(self) -> dict[str, str]:
        """Which column is the label, the onset, and the end or the duration."""
        found: dict[str, str] = {"label": self.wanted} if self.wanted else {}
        for part, pattern in _PARTS.items():
            for name in self.columns:
                if name not in found.values() and re.fullmatch(pattern, words.spelled(name)):
                    found.setdefault(part, name)
        if "label" not in found and "value" in found:
            found["label"] = found["value"]
        if "label" in found:
            return found
        numeric = [name for name in self.columns if np.isfinite(self._numbers(name)).all()]
        texts = [name for name in self.columns if name not in (*numeric, *found.values())]
        label = (texts or list(self.columns))[-1]
        times = [name for name in numeric if name != label]
        if found or len(times) > 2 or texts[1:]:
            is_clear = len(texts) == 1 or len(self.columns) == len(found) + 1
            return found | {"label": label} if is_clear else {}
        if times[1:]:
            is_end = (self._numbers(times[1]) > self._numbers(times[0])).all()
            return {"label": label, "onset": times[0], "end" if is_end else "duration": times[1]}
        return {"label": label} | ({"onset": times[0]} if times else {})

    def _numbers(self, name: str) -> np.ndarray:
        if (values := self.columns[name]).dtype != object:
            return values.astype(float)
        return np.array([cells.number(cell.replace(",", "."), ".") for cell in values], float)

    def column(
        self, table: Table, rate_hz: float | None, time: Column | None, rows: int
    ) -> Column | None:
        """A label for each of the table's rows."""
        one_hot = self._one_hot()
        if one_hot is None and not self._parts:
            raise UnreadableError(
                f"it is unclear which of {words.listed(self.columns)} in {self.name} holds its "
                "labels. Name it with --label_column."
            )
        values = one_hot if one_hot is not None else self.columns[self._parts["label"]]
        names = labels.as_names(values)
        names[names == "n/a"] = ""
        table.assumed.add(Kind.LABEL_FILE)
        if (lines := table.lines) and len(names) == rows + len(lines.broken):
            names = names[np.isin(np.union1d(lines.numbers, list(lines.broken)), lines.numbers)]
        if len(names) == rows:
            return Column(self.name, names[:: -1 if table.is_reversed else 1], role="label")
        if one_hot is None and "onset" in self._parts:
            return self._from_events(names, rate_hz, time, rows, table.assumed)
        if len(names) == len(table.cuts) + 1:
            lengths = np.diff([0, *table.cuts, rows])
            return Column(self.name, np.repeat(names, lengths), role="label")
        raise UnreadableError(
            f"it has {rows} samples, but {self.name} has {len(names)} labels. Save one for each "
            "sample, or a table with the columns onset, duration and label.",
            {"label_column": "none"},
        )

    def _one_hot(self) -> np.ndarray | None:
        if len(self.columns) < 2 or self.wanted or self.count < 2:
            return None
        matrix = np.stack([self._numbers(name) for name in self.columns], 1)
        if not np.isin(matrix, (0, 1)).all() or matrix.sum(1).max() > 1:
            return None
        return np.where(matrix.any(1), matrix.argmax(1), np.nan)

    def _from_events(
        self,
        names: np.ndarray,
        rate_hz: float | None,
        time: Column | None,
        rows: int,
        assumed: Assumptions,
    ) -> Column | None:
        parts = self._parts
        onsets = self._numbers(parts["onset"])
        durations = np.zeros(len(onsets))
        if "duration" in parts or "end" in parts:
            given = self._numbers(parts.get("duration") or parts["end"])
            durations = np.nan_to_num(given - (0 if "duration" in parts else onsets)).clip(0)
        if not (known := np.isfinite(onsets)).any():
            raise UnreadableError(f"no onset in {self.name} is a number. Write them in seconds.")
        span = onsets[known].min(), (onsets + durations)[known].max()
        clocks = _clocks(parts["onset"], onsets[known], rate_hz, time, rows)
        filled = {unit: _filled_share(times, *span) for unit, times in clocks.items()}
        if not clocks or (len(clocks) > 1 and not any(filled.values())):
            raise UnreadableError(
                f"the times in {self.name} do not fit its {rows} samples. Give --rate_hz, and "
                "write them in seconds from its start."
            )
        unit = max(filled, key=filled.__getitem__)
        if len(clocks) > 1:
            assumed.add(Kind.LABEL_TIMES, unit=unit)
        found = map(labels.Event, onsets[known], durations[known], names[known])
        return labels.from_events(self.name, found, clocks[unit])


def _clocks(
    name: str, onsets: np.ndarray, rate_hz: float | None, time: Column | None, rows: int
) -> dict[str, np.ndarray]:
    """The time of each row, in each unit that the events may be in."""
    counts, lost = np.arange(rows, dtype=float), np.zeros(rows)
    for one in clock.find_clocks([time], []) if time and rate_hz else ():
        for row, count in clock.GapFinder(one, rate_hz or 0).lost(one.column.values).items():
            lost[row] = count
    elapsed = counts + lost.cumsum()
    if re.search("sample|index|latency", name.lower()):
        return {"in samples": counts}
    if unit := words.unit_in(name) or ("s" if name == "onset" else ""):  # BIDS
        return {unit: elapsed / rate_hz / words.SECONDS.get(unit, 1)} if rate_hz else {}
    clocks = {}
    if time:
        clocks["on the clock of its time column"] = time.values.astype(float)
    if rate_hz:
        clocks["in seconds"] = elapsed / rate_hz
        if not (onsets % 1).any():
            clocks |= {"in samples": counts, "in milliseconds": 1000 * elapsed / rate_hz}
    return clocks


def _filled_share(times: np.ndarray, first: float, last: float) -> float:
    """How far into the recording the events reach. 0 if they lie outside."""
    start, length = np.nanmin(times), np.nanmax(times) - np.nanmin(times)
    if not 0 < length < math.inf or first < start - 0.1 * length or last > start + 1.1 * length:
        return 0.0
    return round(float(1 - abs(last - start - length) / length), 2) + 1e-3


def _from_arrays(variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = {}
    for name, array in variables.items():
        if array.dtype.kind in "US":
            array = arrays.as_text(array)
        if array.dtype.kind in "iufbO" and array.ndim <= 2 and array.size:
            matrix = array if array.ndim == 2 else array.reshape(-1, 1)
            for number, values in enumerate(matrix.T, 1):
                is_alone = name and matrix.shape[1] == 1
                columns[name if is_alone else f"{name or 'column'} {number}"] = values
    longest = max(map(len, columns.values()), default=0)
    return {name: values for name, values in columns.items() if len(values) == longest}


def read_small_table(content: bytes, encoding: str) -> dict[str, np.ndarray]:
    """The columns of a table of labels or channels, as text. It may have no number at all."""
    lines = [line for line in sound_lines(content, encoding) if not line.startswith("# ")]
    while lines and cells.is_blank(lines[-1]):
        lines.pop()
    if not lines:
        return {}
    has_numbers = all(re.match(r"\s*[-\d.]+\s+\S", line) for line in lines[1:] or lines)
    separator = next((mark for mark in "\t;," if mark in lines[0]), " " if has_numbers else "\t")
    rows = [cells.split(line, separator) for line in lines]
    if len(rows) == 1 and len(rows[0]) > 3:  # all labels in one line
        rows = [[cell] for cell in rows[0]]
    width = len(rows[0])
    rows = [[*row, *[""] * width][:width] for row in rows if width == 1 or any(row)]
    names = [words.clean(cell) for cell in rows[0]]
    is_known = any(re.fullmatch(p, words.spelled(name)) for p in _PARTS.values() for name in names)
    is_header = rows[1:] and not any(map(cells.NUMBER.fullmatch, names)) and (width > 1 or is_known)
    is_header = is_header and (width > 1 or rows[0] not in rows[1:])
    names = [name if is_header and name else f"column {n}" for n, name in enumerate(names, 1)]
    body = np.array(rows[bool(is_header) :], object).reshape(-1, width)
    return dict(zip(names, body.T, strict=True))
