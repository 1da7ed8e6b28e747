import json
import warnings

import pytest

from irshw.acquisition.progress import Meter, Trend, or_notebook
from irshw.cli.output import command


def test_a_warning_is_one_line_and_reaches_the_json(capsys):
    with command(as_json=True, verbose=False) as output:
        for _ in range(3):
            warnings.warn("The states are \x1b[2Jalike.", stacklevel=1)
        output.answer({"warnings": ["Its own."]})
    printed = capsys.readouterr()
    assert printed.err == "warning: The states are \\x1b[2Jalike.\n"
    assert json.loads(printed.out)["warnings"] == ["Its own.", "The states are \x1b[2Jalike."]


def test_a_warning_for_programmers_stays_a_python_warning(capsys):
    with pytest.warns(RuntimeWarning), command(as_json=False, verbose=False):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    assert not capsys.readouterr().err


def trend_of(levels):
    trend = Trend()
    for level in levels:
        trend.add(level)
    return str(trend)


def test_the_trend_spans_the_run_and_does_not_magnify_noise():
    assert trend_of(range(1024)) == "▁▁▁▂▂▃▃▄▄▅▅▆▆▇▇█"
    assert trend_of([-30] * 512 + [-50] * 512) == "█" * 8 + "▁" * 8
    assert trend_of([-30.0, -30.1] * 4) == "▄" * 8


def test_the_meter_shows_the_latest_level_and_the_best():
    meter = Meter(lambda meter: None)
    for level in (-50, -30, float("nan"), -41.26):
        meter.level(level, "dBm")
    assert str(meter).split() == ["-41.3", "dBm", "▁█▄", "best", "-30.0"]


def test_outside_a_notebook_only_the_callers_progress_is_used():
    with or_notebook(None, "calibrating") as none, or_notebook(print, "calibrating") as own:
        assert (none, own) == (None, print)
