import numpy as np
import pandas as pd
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset
from emgjax.io.readers.clock import GapFinder, find_clocks
from emgjax.io.readers.table import Column

EMG = np.random.default_rng(0).normal(0, 20, (1000, 2)).round(2)
TICKS = np.arange(1000)
SKIPPING = TICKS + 60 * (TICKS >= 600)


def text(name, values):
    return pd.DataFrame({name: values, "a1": EMG[:, 0], "a2": EMG[:, 1]}).to_csv(index=False)


def finder_for(times):
    (clock,) = find_clocks([Column("time", times)], [])
    return GapFinder(clock, 200)


def of_day(seconds, form="%H:%M:%S.%f"):
    return pd.to_datetime(np.round(1000 * seconds), unit="ms").strftime(form)


CLOCKS = {
    "midnight": ("time", lambda n: of_day(86_398 + n / 200)),
    "a date": ("timestamp", lambda n: of_day(86_398 + n / 200, "%Y-%m-%d %H:%M:%S.%f")),
    "noon": ("time", lambda n: of_day(13 * 3600 - 2 + n / 200, "%I:%M:%S.%f")),
    "seconds of the day": ("time", lambda n: (86_398 + n / 200) % 86_400),
    "16 bits": ("millis", lambda n: (65_000 + 5 * n) % 2**16),
    "16 bits, often": ("time_us", lambda n: 5000 * n % 2**24),
    "32 bits": ("micros", lambda n: (2**32 - 10**6 + 5000 * n) % 2**32),
    "32 bits with a sign": ("micros", lambda n: (2**32 - 10**6 + 5000 * n) % 2**32 - 2**31),
    "a counter": ("counter", lambda n: n % 256),
    "a counter that wraps in the gap": ("counter", lambda n: (n + 150) % 256),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_wrap_is_no_gap_and_a_loss_is_one(read, kind):
    name, clock = CLOCKS[kind]
    whole, broken = (read(text(name, clock(ticks))) for ticks in (TICKS, SKIPPING))
    assert whole.lost == {} and "Gaps" not in str(whole.notes)
    assert whole.rate_hz == (None if name == "counter" else 200)
    assert broken.lost == pytest.approx({600: 60}, abs=0.1)


@pytest.mark.parametrize("size", [1000, 7])
def test_a_clock_that_jitters_or_stalls_shows_only_its_losses(size):
    random = np.random.default_rng(0)
    for ticks, expected in ((TICKS, {}), (SKIPPING, {600: 60})):
        arrivals = np.maximum.accumulate((ticks // 4 * 4 / 200) + random.uniform(0, 0.015, 1000))
        finder, found = finder_for(arrivals[:500]), {}
        for start in range(0, 1000, size):
            lost = finder.lost(arrivals[start : start + size])
            found |= {start + row: count for row, count in lost.items() if count > 10}
        assert found == pytest.approx(expected, abs=6)
    stalled = np.where((TICKS >= 300) & (TICKS < 380), 380, TICKS) / 200
    assert finder_for(stalled).lost(stalled) == {}


@pytest.mark.parametrize("marked_by", ["time", "NaN"])
def test_no_record_spans_a_gap(tmp_path, marked_by):
    table = pd.DataFrame({"time": TICKS / 200, "a1": EMG[:, 0], "a2": EMG[:, 1]})
    table["label"] = np.where(TICKS < 500, "fist", "open")
    table.loc[[*range(200, 260), *range(470, 500)], ["a1", "a2"]] = np.nan
    (table.dropna() if marked_by == "time" else table).to_csv(tmp_path / "a.csv", index=False)
    assert emgjax.inspect(tmp_path)["labels"] == {"fist": 1, "open": 1}
    dataset = Dataset(emgjax.prepare("own", source=tmp_path))
    assert [trial.id[6:] for trial in dataset.trials] == ["g1-r1", "g1-r1-p2", "g2-r1"]
    for trial, rows in zip(dataset.trials, np.s_[:200, 260:470, 500:], strict=True):
        np.testing.assert_allclose(dataset.emg(trial), EMG[rows], rtol=1e-6)
