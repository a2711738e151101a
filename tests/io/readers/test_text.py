import io
import re

import numpy as np
import pytest

from emgjax import InputError
from emgjax.io.readers.assumptions import Kind
from emgjax.io.readers.rate import overrode_a_rate
from emgjax.io.readers.text import parser

EMG = np.random.default_rng(0).normal(size=(120, 3)).round(4)
LABELS = ["rest"] * 60 + ["Öffnen"] * 60
ROWS = [
    ",".join([f"{n / 200:.3f}", *(f"{x:.4f}" for x in EMG[n]), f"{n % 7 / 8}", LABELS[n]])
    for n in range(len(EMG))
]
HEADER = "time,ch1,ch2,ch3,acc_x,label"
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(*columns, header="", **options):
    stream = io.StringIO()
    np.savetxt(stream, np.column_stack(columns), header=header, comments="", **options)
    return stream.getvalue()


def with_row(number, row):
    return CLEAN.replace(ROWS[number], row)


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": GERMAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "upper case": CLEAN.replace(HEADER, HEADER.upper()),
    "title": "Forearm, 3 May 2024,,,,\n,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace(ROWS[5], f"\n,,,,,\n{ROWS[5]}") + "\n\n",
    "units": CLEAN.replace(HEADER, HEADER + "\ns,mV,mV,mV,g,-"),
    "units with dashes": CLEAN.replace(HEADER, HEADER + "\ns,-,-,-,-,-"),
    "only dashes as units": CLEAN.replace(HEADER, HEADER + "\n-,-,-,-,-,-"),
    "trailing separators": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "commented header": "# " + CLEAN,
    "row numbers of R": "\n".join([HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS, 1))]),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "a list in a cell": "\n".join(
        [
            "time,ch,acc_x,label",
            *(re.sub(r",(.*,.*,.*)(,.*,.*)", r',"[\1]"\2', row) for row in ROWS),
        ]
    ),
    "last line cut short": CLEAN + "0.600,0.1",
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same(read, way):
    recording = read(SAVED[way])
    np.testing.assert_array_equal(recording.emg, EMG.astype(np.float32))
    assert recording.rate_hz == 200
    assert [name.lower() for name in recording.channels] == ["ch1", "ch2", "ch3"]
    assert recording.labels.tolist() == LABELS
    np.testing.assert_array_equal(recording.imu[:, 0], np.arange(120) % 7 / 8)


REFUSED = {
    "line 2 has 'oops' in column ch2.* 20 of its 120 lines": "\n".join(
        [HEADER, *["0,1,oops,1,0,rest"] * 20, *ROWS[20:]]
    ),
    "one decimal mark": "\n".join(
        [HEADER.replace(",", ";"), *["0;1,5;1;1;0;a"] * 9, *(r.replace(",", ";") for r in ROWS)]
    ),
    "header names 6 columns": CLEAN.replace(".", ","),
    "separator and its decimal mark": table(EMG, fmt="%.4f", delimiter=",").replace(".", ","),
    "--encoding": CLEAN.replace("Öffnen", "кулак").encode("cp1251"),
    "--encoding=utf-16-le or utf-16-be": CLEAN.encode("utf-16-be"),
    "line 1 has .*cp1252": CLEAN.replace("ch2", "ch2 (\u00b5V)").replace("Ö", "O").encode("cp1252"),
    "line 2 has bytes that are not UTF-8": CLEAN.encode().replace(b"rest", b"r\xe9st"),
    "--decimal": "a\tb\n" + "2,033\t1,987\n2,101\t1,875\n" * 9,
    "may have a decimal mark": "a\tb\n" + "2.033\t987\n950\t1.875\n" * 9,
    "no table of numbers": HEADER,
    "binary.*--dtype": bytes(range(256)),
    "one row per sample": table(EMG.T),
    "--label_column": CLEAN.replace("acc_x", "gesture"),
    "whether load is EMG.*--emg_columns": CLEAN.replace("acc_x", "load"),
    "whether column 4 is EMG": table(EMG, np.arange(120) // 40),
    "whether day is EMG": "Forearm last day\n" + table(EMG),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=f"take.csv: .*{cause}"):
        read(REFUSED[cause])


def test_flags_settle_what_is_ambiguous(read):
    assert read(REFUSED["--encoding"], encoding="cp1251").labels[-1] == "кулак"
    assert read(REFUSED["--decimal"], decimal="point").emg[0].tolist() == [2033, 1987]
    assert read(REFUSED["--decimal"], decimal="comma").emg[0, 0] == np.float32(2.033)
    recording = read(REFUSED["whether column 4 is EMG"], label_column="4")
    assert (recording.emg.shape, set(recording.labels)) == ((120, 3), {"0", "1", "2"})
    recording = read(CLEAN, emg_columns="CH3,2", imu_columns="none")
    np.testing.assert_allclose(recording.emg, EMG[:, [2, 0]], rtol=1e-6)
    assert recording.imu is None
    with pytest.raises(InputError, match=r"--emg_columns names 'ch9'.*ch1, ch2"):
        read(CLEAN, emg_columns="ch9")


@pytest.mark.parametrize(
    ("name", "times", "rate_hz"),
    [
        ("Time (ms)", np.arange(120), 1000),
        ("timestamp", 1.7e12 + np.arange(120) * 4, 250),
        ("timestamp", 1.7e9 + np.arange(120) // 4 * 0.02, 200),  # stamped in packets
        ("timestamp", 1.7e9 + np.arange(120) // 30 * 0.12 + np.arange(120) % 30 * 5e-5, 250),
        ("timestamp", 1.7e12 + np.arange(120) // 10 * 20 + np.arange(120) % 10, 500),
        ("time_ms", np.arange(120) // 8 * 40 + np.arange(120) % 8 * 0.7, 200),
        ("t_us", np.arange(120) * 500, 2000),
        ("time", np.arange(120), None),  # it may be a counter
        ("sample", np.arange(120) % 64, None),
    ],
)
def test_the_rate_comes_from_the_time(read, name, times, rate_hz):
    recording = read(table(times, EMG, header=f"{name},a,b,c", delimiter=","))
    assert (recording.rate_hz, recording.channels) == (rate_hz, ("a", "b", "c"))
    assert "Gaps" not in str(recording.notes)


def test_files_without_a_header(read):
    recording = read("Sampling rate: 2,048 Hz\n" + table(np.arange(120), EMG))
    assert (recording.rate_hz, recording.emg.shape) == (2048, (120, 3))
    assert read(table(np.arange(120) / 500, EMG)).rate_hz == 500
    assert read(table(EMG, header="0,1,2", delimiter=",")).emg.shape == (120, 3)
    one_column = read(table(EMG[:, 0], fmt="%.4f").replace(".", ","))
    np.testing.assert_allclose(one_column.emg, EMG[:, :1], rtol=1e-6)


def test_faults_are_reported(read):
    emg = np.column_stack([EMG[:, 0], np.full(120, 3), EMG[:, 2].clip(-1, 1)])
    emg[10, 0] = np.nan
    ticks = np.arange(120) + 9 * (np.arange(120) >= 50)
    recording = read(table(ticks, ticks / 200, emg, header="counter time ch1 ch2 ch3"))
    assert recording.rate_hz == 200
    assert recording.emg[10, 0] == pytest.approx(EMG[[9, 11], 0].mean())
    missing, flat, railed, time, counter = recording.notes
    assert all("Gaps" in note and "after sample 50" in note for note in (counter, time))
    assert (missing[-8:], flat[-6:], railed[-6:]) == ("ch1 (1).", ": ch2.", ": ch3.")
    assert read(CLEAN).notes == ()
    assert "gives 200 Hz" in read(CLEAN, rate_hz=1000).notes[0]


def test_assumptions_are_data(read):
    cues = table(EMG, np.arange(120) // 40, header="emg1 emg2 emg3 marker")
    (hint,) = read(cues).assumptions
    assert hint.concerns_labels and hint.facts["flag"] == "marker"
    recording = read(CLEAN, rate_hz=1000)
    (rate,) = recording.assumptions
    assert rate.kind is Kind.RATE_OVERRIDDEN and not rate.concerns_labels
    assert (rate.facts["rate_hz"], rate.facts["other_hz"]) == (1000, 200)
    assert recording.notes == (str(rate),) and overrode_a_rate(recording.notes)


def test_a_pause_between_trials_is_no_packet(read):
    times = np.arange(600) / 100 + np.arange(600) // 100 * 3
    recording = read(table(times, np.tile(EMG, (5, 1)), header="time a b c"))
    assert recording.rate_hz == 100 and "jumps in 5 place" in recording.notes[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0.050,1,oops,1,0,rest", "has 'oops' in column ch2"),
        ("#DIV/0!,1,1,1,0,rest", "has '#DIV/0!' in column time"),
        (ROWS[9] + ROWS[10], "has more than the 6 cells"),
        (ROWS[9][9:], "has 5 of the 6 cells"),
        (HEADER, "has 'ch3'"),
        ("0.050,1,\0\xff1,1,0,rest", "is garbled"),
    ],
)
@pytest.mark.parametrize("place", [0, 110])
def test_a_broken_line_is_left_out_and_named(read, monkeypatch, line, cause, place):
    monkeypatch.setattr(parser, "_CHUNK_CELLS", 6 * 101)  # so that one chunk takes the short cut
    if line == HEADER:
        place = 110
    content = "\n".join([HEADER, *ROWS[:place], line, *ROWS[place:], ""])
    recording = read(content.encode().replace("\xff".encode(), b"\xff"))
    np.testing.assert_array_equal(recording.emg, EMG.astype(np.float32))
    assert recording.labels.tolist() == LABELS
    assert f"1 broken line is left out: line {place + 2} {cause}" in recording.notes[0]


def test_counts_that_lost_digits_or_a_line_end(read):
    counts = np.random.default_rng(0).integers(400, 600, 200)
    lines = ["12", *map(str, counts[:50]), "471521", *map(str, counts[50:]), "4"]
    recording = read("\n".join(lines))
    assert recording.emg[:, 0].tolist() == counts.tolist()
    assert "(lines 1, 52, 203)" in recording.notes[0]


@pytest.mark.parametrize("rows", [9, 150])
def test_the_short_cut_for_sound_lines_reads_like_the_long_way(read, rows):
    content = "a1;a2;cue\n" + "2.033;1,5; Wed 10:00:00\n1.987;-2;class:fist\n" * rows
    assert read(content, decimal="comma").emg[:2].tolist() == [[2033, 1.5], [1987, -2]]
    quarters = "".join(f"{n};{n * 7 % 50},{(25, 5, 75)[n % 3]}\n" for n in range(rows))
    assert read(quarters).emg[:3, 0].tolist() == [0.25, 7.5, 14.75]


def test_text_in_an_unused_column_breaks_no_line(read):
    content = "\n".join(
        ["ch1,ch2,battery", *(f"{a},{b},{'low' if a > 1 else 3}" for a, b, _ in EMG)]
    )
    np.testing.assert_array_equal(read(content).emg, EMG[:, :2].astype(np.float32))


def test_the_advice_on_a_comma_says_what_each_flag_makes_of_it(read):
    with pytest.raises(InputError, match=r"471\.417.* 471417.*two values"):
        read("5 471,417\n10 521,545\n" * 9)
    counts = np.random.default_rng(0).integers(400, 600, (100, 2))
    content = "".join(f"12:00:00.{5 * n:03} {a},{b}\n" for n, (a, b) in enumerate(counts))
    for options in ({}, {"decimal": "point"}):
        recording = read(content, **options)
        assert (recording.emg.tolist(), recording.rate_hz) == (counts.tolist(), 200)
