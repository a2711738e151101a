import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emgjax.signal import online
from emgjax.signal.preprocessing import Preprocessing

CHAINS = st.builds(
    Preprocessing,
    electrodes=st.sampled_from([(), (3, 1)]),
    common_average=st.booleans(),
    notch_hz=st.sampled_from([0.0, 50.0]),
    highpass_hz=st.sampled_from([0.0, 20.0]),
    rectify=st.booleans(),
    envelope_hz=st.sampled_from([0.0, 1.0]),
    moving_rms_ms=st.sampled_from([0.0, 30.0]),
    moving_mean_ms=st.sampled_from([0.0, 12.0]),
    log_floor=st.sampled_from([0.0, 0.1]),
    second_view_ms=st.sampled_from([0.0, 50.0]),
    resample_hz=st.sampled_from([0.0, 100.0, 300.0]),
)


@given(CHAINS, st.sets(st.integers(1, 299), max_size=40))
def test_chunks_of_any_size_give_what_the_whole_recording_gives(chain, cuts):
    x, states = 100 + np.random.default_rng(0).normal(size=(300, 3)), online.States()
    chunks = [chain.process(500.0, chunk, states) for chunk in np.split(x, sorted(cuts))]
    np.testing.assert_allclose(np.concatenate(chunks), chain.apply(x, 500.0), atol=1e-4, rtol=1e-5)
