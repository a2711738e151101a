import numpy as np
import pytest

import emgjax
from emgjax.data.records.dataset import Dataset
from emgjax.tfds_builders.demo import Demo

pytestmark = pytest.mark.slow


@pytest.fixture
def csv():
    return Demo.default_source() or pytest.skip("needs the extra `demo`")


@pytest.mark.exhaustive
def test_the_recordings_and_their_rate(csv):
    dataset = Dataset(emgjax.prepare("demo"))
    assert len(dataset.trials) == 2 * 2 * 5 * 6
    assert sum(trial.samples for trial in dataset.trials) == 731_682
    first = np.loadtxt(csv, delimiter=",", skiprows=1, usecols=range(9), max_rows=6070)
    np.testing.assert_array_equal(dataset.emg(dataset.trials[0]), first[:, 1:] - 127.5)
    assert 1000 * len(first) / np.ptp(first[:, 0]) == pytest.approx(dataset.setup.rate_hz, rel=0.01)


def test_a_truncated_copy_is_refused(csv, tmp_path):
    (tmp_path / "emg.csv").write_bytes(csv.read_bytes()[:1_000_000])
    with pytest.raises(emgjax.InputError, match=r"emg\.csv: "):
        emgjax.prepare("demo", source=tmp_path)
