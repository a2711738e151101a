"""Progress in a log and on a terminal, by a clock that the test moves."""

import io
import sys

import pytest
import tqdm.std

from emgjax._base import console


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    return now


def a_step_a_second(clock, steps, **options):
    progress = console.Progress("Stage", 100, "steps", **options)
    progress.skip(10)
    clock[0] += 500  # compiling
    for step in range(steps):
        progress.advance()
        progress.skip(20 * (step == 5))
        clock[0] += 1
    return progress


def test_a_log_gets_few_whole_lines_with_the_time_remaining(clock, capsys):
    progress = a_step_a_second(clock, 30)
    console.say("A note.")
    progress.close()
    assert capsys.readouterr().err.split("\n") == [
        "Stage: 13% of 100 steps, 01:27 remaining",
        "Stage: 53% of 100 steps, 00:47 remaining",
        "A note.",
        "Stage: 60% of 100 steps, took 00:00",
        "",
    ]


def test_quiet_or_abandoned_progress_adds_nothing_to_a_log(clock, capsys):
    a_step_a_second(clock, 30, quiet=True).close()
    a_step_a_second(clock, 1)
    assert not capsys.readouterr().err


def test_a_terminal_redraws_one_line(clock, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    a_step_a_second(clock, 70).close()
    shown = terminal.getvalue()
    assert shown.count("\n") == 1 and "\rStage: 53% of 100 steps, 00:47 remaining |###" in shown
    assert shown.endswith("\rStage: 100% of 100 steps, took 00:00\n")
