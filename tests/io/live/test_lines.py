import contextlib
import os
import pty
import threading

import numpy as np
import pytest

from emgjax import InputError
from emgjax.io.live import lines, sources
from emgjax.io.live.feed import Reading
from emgjax.io.readers.text.decoding import batches
from helpers import samples_of

EMG = np.random.default_rng(0).integers(-99, 99, (200, 2))
TEXT = "".join(f"{a},{b}\n" for a, b in EMG)


def samples(pieces, **options):
    feed = lines.feed("the pipe", batches(pieces, ""), Reading(options))
    return samples_of(feed)


def test_a_header_that_comes_again_is_followed():
    swapped = "".join(f"{b},{a}\n" for a, b in EMG)
    np.testing.assert_array_equal(samples([f"a,b\n{TEXT}b,a\n{swapped}".encode()]), np.r_[EMG, EMG])


def test_flags_encodings_and_packed_rows_are_those_of_files():
    packed = "".join(f"{n};{a};{b};{c};{d}\r" for n, (a, b, c, d) in enumerate(EMG.reshape(-1, 4)))
    np.testing.assert_array_equal(samples([packed.encode("utf-16")], channels=2), EMG)
    np.testing.assert_array_equal(samples([TEXT.encode()], emg_columns="2"), EMG[:, 1:])


def test_any_number_of_bad_lines_is_survived_and_counted(capsys):
    pieces = [TEXT, *["nan,1\n", "1e99,2\n", "1,2,3\n"] * 100, TEXT]
    np.testing.assert_array_equal(samples(map(str.encode, pieces)), np.r_[EMG, EMG])
    first, again, last = capsys.readouterr().err.splitlines()
    assert "line 201 lacks a value" in first and "last 200 lines" in again and "300 of 700" in last


@pytest.fixture
def port():
    device, other = pty.openpty()
    yield device, os.ttyname(other)
    os.close(other)


def test_a_port_that_is_missing_or_silent(port, tmp_path, monkeypatch):
    monkeypatch.setattr("emgjax.io.live.feed.SILENT_SECONDS", 0.1)
    for name, cause in {
        str(tmp_path / "none"): "cannot be opened",
        port[1]: "sent nothing",
    }.items():
        with pytest.raises(InputError, match=cause), sources.Source(name).open(Reading({})):
            pass
    os.close(port[0])


def test_the_wrong_baud_rate_is_named(port, monkeypatch):
    monkeypatch.setattr(sources, "SILENT_SECONDS", 1.0)
    done = threading.Event()

    def babble():
        os.set_blocking(port[0], False)
        while not done.wait(0.002):
            with contextlib.suppress(BlockingIOError):
                os.write(port[0], b"\x80\xf8\x00\xfe" * 200)

    (device := threading.Thread(target=babble)).start()
    try:
        with (
            pytest.raises(InputError, match="--baud is not 9600"),
            sources.Source(port[1], 9600).open(Reading({})),
        ):
            pass
    finally:
        done.set()
        device.join()
        os.close(port[0])


def test_a_header_after_a_few_old_samples():
    feed = lines.feed("the port", batches([f"7\n3,4\n1,9\nb,a\n{TEXT}".encode()], ""), Reading({}))
    assert (feed.recording.channels, len(samples_of(feed))) == (("b", "a"), 202)


def test_a_port_that_another_reader_has_is_refused(port):
    serial = pytest.importorskip("serial")
    with (
        serial.Serial(port[1], exclusive=True),
        pytest.raises(InputError, match="close any serial monitor"),
        sources.Source(port[1]).open(Reading({})),
    ):
        pass
    os.close(port[0])
