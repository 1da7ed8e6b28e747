import json
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import irshw
from irshw.errors import InputError
from irshw.report.answers import track_answer
from irshw.report.run_report import build_report
from irshw.store.run import Run
from irshw.surface.geometry import direction


def bench(side=4, readings="complex", **room):
    return {
        "frequency": "5.5 GHz",
        "surface": {"driver": "sim", "rows": side, "columns": side},
        "receiver": {"driver": "sim", "readings": readings},
        "room": room,
    }


@pytest.fixture
def small():
    with irshw.open_rig(bench()) as rig:
        yield rig, irshw.calibrate(rig)


@pytest.mark.parametrize("stop", [GeneratorExit, KeyboardInterrupt])
def test_a_stopped_track_is_complete_and_is_not_the_default_calibration(small, stop):
    rig, calibration = small
    statuses = irshw.track(rig, calibration)
    *_, last = islice(statuses, 3)
    with pytest.raises(stop) as caught:
        statuses.throw(stop())
    assert not hasattr(caught.value, "__notes__")
    assert Run(last.run).complete
    assert Run(last.run).count() == last.readings == 24
    assert irshw.load().run == calibration.run
    assert len(irshw.load_readings().patterns) == calibration.readings
    assert json.loads(json.dumps(track_answer(last, True, {})))["run"] == last.run


def test_a_folder_in_use_is_refused_at_once(small):
    rig, calibration = small
    with pytest.raises(InputError, match="never overwritten"):
        irshw.track(rig, calibration, out=calibration.run)


def test_a_tie_that_fails_does_not_end_a_track(small, monkeypatch):
    rig, calibration = small
    with closing(irshw.track(rig, calibration)) as statuses:
        next(statuses)
        rig.hardware.rig.receiver.device.epoch += 1
        tie = irshw.acquisition.tie.tie
        ties = []

        def changed(*readings):
            ties.append(replace(tie(*readings), change="it moved"))
            return ties[-1]

        monkeypatch.setattr("irshw.acquisition.tie.tie", changed)
        assert next(statuses).readings == 16
    assert len(ties) == 1


@pytest.mark.slow
@pytest.mark.parametrize("readings", ["complex", "power"])
def test_the_shift_is_that_of_the_walk_and_the_report_plots_it(readings):
    start = {"receiver": tuple(2.5 * direction(30, 0))}
    with irshw.open_rig(bench(10, readings, **start)) as rig:
        calibration = irshw.calibrate(rig)
    with (
        irshw.open_rig(bench(10, readings, walk={"step": 0.1, "through": -20}, **start)) as rig,
        closing(irshw.track(rig, calibration, out="walk")) as statuses,
    ):
        last = next(status for status in statuses if status.readings > 400)
    truth = np.sin(np.radians(10)) - 0.5
    assert last.signed == (readings == "complex")
    assert last.shift == pytest.approx((truth if last.signed else -truth, 0), abs=0.03)
    level, shift = build_report("walk").figures["track"].axes
    assert level.lines[0].get_ydata()[-1] == last.level_db
    assert shift.lines[0].get_ydata()[-1] == last.shift[0]
    assert shift.lines[0].get_label() == ("to the right" if last.signed else "right or left")


@pytest.mark.slow
def test_the_report_shows_no_direction_without_waves_and_names_damage():
    with irshw.open_rig(bench(8, model="rayleigh", power_dbm=20)) as rig:
        *_, last = irshw.track(rig, irshw.calibrate(rig), 0.01, out="still")
    assert last.shift is None
    assert len(build_report("still").figures["track"].axes) == 1
    Path("still/track.jsonl").write_text('{"seconds": "soon"}\n')
    with pytest.raises(InputError, match="line 1 is damaged"):
        build_report("still")
