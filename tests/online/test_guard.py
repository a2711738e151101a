import zipfile

import numpy as np
import pytest

import emgjax
from emgjax.model import guard, strength
from emgjax.model.framing import Framer, Grid
from emgjax.signal.preprocessing import Preprocessing

GRID = Grid(Preprocessing(), 200.0, 40, 8)
NOISE = np.random.default_rng(0).normal(size=40)
SINE = np.sin(2 * np.pi * np.arange(40) / 200 * np.array([[50], [60]]) + 1)


def counts(windows, loudness):
    """As a Myo gives them: coarse at rest, and clipped now and then."""
    noise = np.random.default_rng([windows, round(10 * loudness)]).normal(size=(windows, 40, 3))
    return (noise * loudness).round().clip(-128, 127).astype("f4")


def named(window, training, grid=GRID):
    limits = guard.limits([guard.traits(training, grid)], grid)
    kind, channel = guard.fault(
        guard.Traits(*(x[0] for x in guard.traits(window[None], grid))), limits
    )
    return (guard.FAULTS[kind], int(channel)) if kind else None


@pytest.fixture(scope="module")
def training():
    return np.concatenate([counts(300, 1.5), counts(300, 50)])


@pytest.mark.parametrize(
    ("signal", "fault"),
    [
        (0, "flat"),
        (127, "saturated"),
        (127 * np.sign(NOISE), "saturated"),
        (60 * SINE[0] + NOISE, "mains"),
        (60 * SINE[1] + NOISE, "mains"),
        (900 * NOISE, "too loud"),
        (900 + 5 * NOISE, "offset"),
    ],
)
def test_a_fault_is_named_with_its_channel(training, signal, fault):
    (window,) = counts(1, 5)
    window[:, 1] = signal
    assert named(window, training) == (fault, 1)


def test_another_day_s_gain_is_no_fault(training):
    assert not any(named(x, training) for gain in (0.7, 3, 80) for x in counts(20, gain))


def test_what_training_had_is_no_fault(training):
    habits = training.copy()
    habits[:, :, 0] += 30 * SINE[0][None]
    habits[:, :, 1] = 0
    habits[:300, :, 2] = 2  # as an envelope is at rest
    window = habits[0].copy()
    assert named(window, habits) is None
    window[:, 2] = 0
    assert named(window, habits) == ("flat", 2)


def test_an_offset_that_is_filtered_out_and_an_unused_electrode_are_no_fault(training):
    (window,) = counts(1, 5) + 5000
    window[:, 0] = 0
    chain = Preprocessing(electrodes=(2, 3), highpass_hz=20.0)
    assert named(window, training, GRID._replace(chain=chain)) is None


@pytest.mark.parametrize("offset", [0, 500])
def test_strength_is_proportional_and_scaled_for_each_gesture(offset):
    random = np.random.default_rng(0)

    # Long windows, since a loud electrode magnifies the sampling error of the others' patterns.
    def levels(loudness):
        x = offset + random.normal(size=(len(loudness), 50_000, 2)) * np.array(loudness)[:, None]
        return strength.levels(x, Preprocessing())

    training = np.repeat([[1, 1], [41, 1], [1, 5]], 20, axis=0)
    known = strength.patterns(levels(training), np.repeat([0, 1, 2], 20), 3)
    found = strength.strengths(levels([[1, 1], [11, 1], [99, 1], [1, 3]]), known, rest=0)
    np.testing.assert_allclose(found[:, 1:], [[0, 0], [0.25, 0], [1, 0], [0, 0.5]], atol=0.07)


@pytest.mark.parametrize("resample_hz", [0.0, 75.0, 300.0])
def test_frames_hold_the_filtered_signal_and_the_latest_raw_samples(resample_hz):
    chain, raw = (
        Preprocessing(highpass_hz=20.0, resample_hz=resample_hz),
        counts(10, 9).reshape(-1, 3),
    )
    grid, whole = Grid(chain, 200.0, 15, 4), chain.apply(raw.astype(float), 200.0)
    framer, ends = Framer(grid), []
    for seen, sample in enumerate(raw, 1):
        for frame in framer.push(sample[None]):
            np.testing.assert_allclose(frame.window, whole[frame.end - 15 : frame.end], atol=1e-4)
            np.testing.assert_array_equal(frame.raw, raw[seen - grid.raw_width : seen])
            ends.append(frame.end)
    assert ends == list(range(15, len(whole) + 1, 4))


def test_rare_hum_in_training_is_no_fault_but_hum_alone_is(training):
    (window,), rare = counts(1, 1.5), training.copy()
    window[:, 1] += 40 * SINE[0]
    rare[:2] = window[None]
    assert named(window, training) == ("mains", 1) and named(window, rare) is None
    assert named((5 * SINE[0] + NOISE)[:, None].repeat(3, 1), training) == ("mains", 0)


def test_no_file_of_ciil_s_first_wearer_raises_an_alarm(recordings, tmp_path):
    with zipfile.ZipFile(recordings("ciil") / "ciil.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if "subject0/training/" in n])
    source = next(tmp_path.rglob("training"))
    config = emgjax.load_config("lda:own", {"task.options.rate_hz": 200.0})
    emgjax.train(config, tmp_path / "run", source=source)
    stream = emgjax.Stream(tmp_path / "run", votes=1)
    for path in source.glob("*.csv"):
        stream.reset()
        assert not any(one.fault for one in stream.push(np.loadtxt(path, delimiter=",")))
