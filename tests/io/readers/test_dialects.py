"""One recording, written in random dialects, reads as itself or is refused with a cause."""

import contextlib
import re

import numpy as np
import pytest

from emgjax import InputError
from emgjax.io.live import lines
from emgjax.io.live.feed import Reading
from emgjax.io.readers import read_recording
from emgjax.io.readers.text.decoding import batches
from helpers import samples_of

SAMPLES = 150
SEEDS = range(300)
FORMS = ("plain", "plain", "plain", "tuple", "list", "pairs", "json", "tag", "bytes")
STRAYS = {
    "counter": lambda n, _: n % 256,
    "time": lambda n, _: 1.7e9 + n / 200,
    "status": lambda n, random: 192 + (random.random(len(n)) < 0.3),
    "acc_z": lambda n, random: np.repeat(random.normal(0.98, 0.01, len(n)), 4)[: len(n)],
    "label": lambda n, _: n // 60,
    "battery": lambda n, _: 0 * n + 87,
}


def cells_of(random):
    """The EMG, and the names and the cells of all columns, with strays before and after it."""
    channels, is_whole = random.integers(1, 7), random.random() < 0.5
    emg = random.normal(size=(SAMPLES, channels)) * random.uniform(10, 40, channels)
    emg = (emg + 512 * random.integers(2)).round() if is_whole else emg.round(4)
    columns = [
        (f"emg{n + 1}", [f"{x:.{0 if is_whole else 4}f}" for x in values])
        for n, values in enumerate(emg.T)
    ]
    for name in random.choice(list(STRAYS), random.integers(3), replace=False):
        values = STRAYS[name](np.arange(SAMPLES), random)
        texts = [f"{x:.3f}" if values.dtype == float else str(x) for x in values]
        columns.insert(random.choice([0, len(columns)]), (name, texts))
    names, cells = zip(*columns, strict=True)
    return emg, names, list(zip(*cells, strict=True))


def written(random):
    emg, names, rows = cells_of(random)
    form, separator = random.choice(FORMS), random.choice([",", ", ", ";", "\t", " "])
    is_german = (
        form == "plain" and "," not in separator and len(names) > 1 and random.random() < 0.3
    )

    def line(row):
        plain, pairs = separator.join(row), list(zip(names, row, strict=True))
        return {
            "plain": plain.replace(".", ",") if is_german else plain,
            "tuple": f"({', '.join(row)})",
            "list": f"[{' '.join(row)}]",
            "pairs": separator.join(f"{name}:{cell}" for name, cell in pairs),
            "json": "{" + ", ".join(f'"{name}": {cell}' for name, cell in pairs) + "}",
            "tag": f"EMG: {plain}",
            "bytes": repr(f"{plain}\r\n".encode()),
        }[form]

    body = list(map(line, rows))
    above = [separator.join(names)] if form == "plain" and random.random() < 0.5 else []
    if random.random() < 0.25:  # Arduino's monitor
        body = [f"10:00:00.{n // 6 * 30:03} -> {text}" for n, text in enumerate(body)]
        above = [f"10:00:00.000 -> {text}" for text in above]
    for _ in range(random.integers(4)):
        place = random.integers(len(body))
        text = body[place]
        faults = ["\x00\x00" + text, text[:2] + "?~" + text[2:], "Setup done", ""]
        if len(names) > 2:  # or else what is left of a line can be a sample
            faults += [text + text, text[: len(text) // 4]]
        body.insert(place, faults[random.integers(len(faults))])
    title = [["# Forearm, left"], ["Starting..."], [], []][random.integers(4)]
    content = random.choice(["\n", "\r\n"]).join([*title, *above, *body, ""])
    is_named = bool(above) or form in ("pairs", "json")
    is_clear = is_named or {"counter", "time", *(n for n in names if "emg" in n)} >= set(names)
    return emg.astype(np.float32), content.encode(random.choice(["utf-8", "utf-8-sig"])), is_clear


def streamed(content, size):
    pieces = (content[start : start + size] for start in range(0, len(content), size))
    feed = lines.feed("the port", batches(pieces, ""), Reading({}))
    return samples_of(feed).astype(np.float32)


@contextlib.contextmanager
def refused_unless(is_clear):
    try:
        yield
    except InputError as error:
        assert not is_clear and re.search(
            r"unclear whether column.*--emg_columns=\d", str(error)
        ), error


@pytest.mark.parametrize("first", SEEDS[::50])
def test_a_file_and_a_stream_read_as_the_clean_recording(tmp_path, first):
    for seed in range(first, first + 50):
        random = np.random.default_rng(seed)
        emg, content, is_clear = written(random)
        (tmp_path / f"{seed}.txt").write_bytes(content)
        with refused_unless(is_clear):
            np.testing.assert_array_equal(
                read_recording(tmp_path / f"{seed}.txt").emg, emg, str(seed)
            )
        with refused_unless(is_clear):
            np.testing.assert_array_equal(
                streamed(content, random.integers(7, 2000)), emg, str(seed)
            )
