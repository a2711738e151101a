import jax
import numpy as np
import pytest
from scipy import special

from emgjax.model import guard
from emgjax.online import steady
from emgjax.online.inference import Inferred

REST, FIST, OPEN = range(3)


def decode(labels, *, rest=REST, step_ms=40.0, caution=1.0, faults=(), sure=0.9):
    probabilities = np.where(np.eye(3)[labels] > 0, sure, (1 - sure) / 2).astype("f4")
    fault = np.isin(np.arange(len(labels)), faults) * np.int32(guard.FAULTS.index("flat"))
    inferred = Inferred(
        probabilities, fault, 2 * (fault > 0), fault < 0, np.full_like(probabilities, 0.5), fault
    )
    decided = steady.Decoder(rest, step_ms).run([steady.Settings(caution, 1.8)], inferred)
    return jax.tree.map(lambda one: one[0], decided)


def changes(labels):
    return [(int(at), int(labels[at])) for at in np.flatnonzero(np.diff(labels)) + 1]


def test_stray_windows_give_no_command_and_break_none():
    labels = np.repeat([REST, FIST, REST], 400)
    labels[5::9], labels[405:800:10] = OPEN, REST
    (start, held), (stop, released) = changes(decode(labels).label)
    assert (held, released) == (FIST, REST)
    assert 400 <= start <= 404 and 800 <= stop <= 808


def test_one_gesture_follows_another_without_rest_between():
    _, (at, label) = changes(decode(np.repeat([REST, FIST, OPEN], 50)).label)
    assert label == OPEN and 100 < at <= 113


def test_caution_delays_a_command_but_no_release():
    labels = np.repeat([REST, FIST, REST], 50)
    starts, stops = zip(
        *(changes(decode(labels, caution=c).label) for c in (0.5, 1, 3)), strict=True
    )
    assert starts[0] < starts[1] < starts[2] and len(set(stops)) == 1


def test_delays_are_times_and_not_counts_of_windows():
    slow, quick = (
        np.array(changes(decode(np.repeat([REST, FIST, REST], 2000 // ms), step_ms=ms).label))[:, 0]
        * ms
        for ms in (40, 10)
    )
    np.testing.assert_allclose(slow, quick, atol=40)


def test_a_fault_ends_the_command_until_it_has_passed():
    decided = decode(np.full(100, FIST), faults=range(30, 40))
    assert [label for _, label in changes(decided.label)] == [FIST, -1, REST, FIST]
    silent = np.flatnonzero(decided.label < 0)
    assert silent[0] == 30 and 50 <= silent[-1] <= 53
    np.testing.assert_array_equal(decided.fault > 0, decided.label < 0)
    assert set(decided.channel[silent]) == {2} and not decided.strength[silent].any()


def test_without_rest_doubt_is_no_command():
    assert set(decode(np.arange(99) % 3, rest=None, sure=0.4).label) == {-1}
    assert changes(decode(np.zeros(50, int), rest=None).label)[0][1] == 0


def test_the_fit_undoes_overconfidence():
    random = np.random.default_rng(0)
    logits = 2 * random.normal(size=(5000, 4))
    labels = np.array([random.choice(4, p=row) for row in special.softmax(logits, axis=1)])
    matched = steady.fitted_inverse_temperature(logits, labels)
    assert matched == pytest.approx(steady._SHARPER, rel=0.06)
    assert steady.fitted_inverse_temperature(4 * logits, labels) == pytest.approx(
        matched / 4, rel=0.02
    )
