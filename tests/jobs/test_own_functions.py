"""Rigs given as dicts, whose drivers are a lab's own functions and classes."""

import subprocess
import sys
from decimal import Decimal
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import cli, interrupt_at, write_rig

import irshw
from irshw.acquisition.loop import ATTEMPTS
from irshw.doctor import probes


class Lab:
    def __init__(self):
        self.rng = np.random.default_rng(5)
        self.h = self.rng.standard_normal(32).view(complex) * 1e-3
        self.signs = np.ones(16)

    def set_pattern(self, states):
        self.signs = 1 - 2 * states

    def read_complex(self):
        return 4e-3 + self.signs @ self.h + 1e-5 * complex(*self.rng.standard_normal(2))

    def read_power(self):
        return abs(self.read_complex()) ** 2

    def read_amplitude(self):
        return abs(self.read_complex())

    def read_db(self):
        return 10 * np.log10(self.read_power())

    def rig(self, read=None, readings="dB", **more):
        return {
            "frequency": np.float64(5.53e9),
            "surface": {"driver": self.set_pattern, "rows": np.int64(4), "columns": 4},
            "receiver": {"driver": read or self.read_db, "readings": readings},
            **more,
        }

    def loss_db(self):
        best = irshw.solve(4e-3, self.h, states=2).channel
        return 20 * np.log10(abs(best / (4e-3 + self.signs @ self.h)))


@pytest.fixture
def lab():
    return Lab()


@pytest.mark.parametrize("readings", ["dB", "power", "amplitude", "complex"])
@pytest.mark.usefixtures("blank_images")
def test_two_functions_reach_the_best_beam(lab, readings):
    with irshw.open_rig(lab.rig(getattr(lab, f"read_{readings.lower()}"), readings)) as rig:
        beam = irshw.beamform(rig, irshw.calibrate(rig, out="run"))
        assert not rig.simulated
    assert lab.loss_db() < 0.05
    assert beam.measured_db == pytest.approx(lab.read_db(), abs=0.1)
    cli("report", "run")


def test_a_function_that_fails_is_tried_again_and_the_run_resumes(lab):
    calls = count()

    def flaky():
        if next(calls) == 10:
            raise TimeoutError("no reply")
        return lab.read_db()

    with irshw.open_rig(lab.rig(flaky)) as rig:
        with pytest.raises(KeyboardInterrupt) as caught:
            irshw.calibrate(rig, out="run", progress=interrupt_at(30))
        assert "irshw.resume(rig, 'run')" in caught.value.__notes__[0]
        assert irshw.resume(rig, "run").faults == {"TimeoutError": 1}


@pytest.mark.parametrize(
    ("value", "readings", "message"),
    [
        (-45.2, "power", r"-45.2 as a linear power.*dB"),
        (-45.2, "amplitude", "cannot be negative"),
        (None, "dB", f"returned nothing, {ATTEMPTS} times.*return"),
        (float("nan"), "dB", "it read nan"),
        (1e4, "dB", "it read inf"),
        ("-45.2", "dB", "no number"),
        (1j, "dB", 'readings = "complex"'),
        (0.5, "complex", "has no phase"),
        ([1.0, 2.0], "power", "2 values where 1"),
    ],
)
def test_a_wrong_reading_is_named(lab, value, readings, message):
    rig = irshw.open_rig(lab.rig(lambda: value, readings))
    with rig, pytest.raises(irshw.DeviceError, match=message):
        rig.measure([0] * 16)


def test_any_kind_of_number_is_read_in_its_unit(lab):
    with irshw.open_rig(lab.rig(lambda: Decimal("12.5"))) as rig:
        assert rig.measure_db([0] * 16) == pytest.approx([12.5])


def test_diagnose_takes_a_dict_or_an_open_rig_and_its_advice_fits_a_function(lab, monkeypatch):
    monkeypatch.setattr(probes, "SHORT_WAIT", 0)
    monkeypatch.setattr(probes, "LONG_WAIT", 0.01)
    with irshw.open_rig(lab.rig()) as rig:
        assert irshw.diagnose(rig, budget=100).ready
        assert rig.measure_db([0] * 16) == pytest.approx(lab.read_db(), abs=0.3)
    buffered = [lab.read_db()]
    late = irshw.diagnose(lab.rig(lambda: buffered.append(lab.read_db()) or buffered.pop(0)))
    assert [f.check for f in late.findings if f.verdict == "fail"] == ["freshness"]
    assert "Make your code start a new measurement" in str(late)
    assert str(late).endswith("Calibration would not work.")


def test_a_power_given_as_a_level_is_warned_of(lab):
    with irshw.open_rig(lab.rig(lab.read_power)) as rig, pytest.warns(match="linear power"):
        rig.measure([0] * 16)


def test_a_bug_in_a_function_is_not_retried(lab):
    calls = []
    rig = irshw.open_rig(lab.rig(lambda: calls.append(1) + 1))
    with rig, pytest.raises(irshw.DeviceError, match="TypeError"):
        rig.measure([0] * 16)
    assert len(calls) == 1


def test_a_function_takes_each_frequency_or_returns_the_band(lab):
    band = {"span": "200 MHz", "points": 3}
    for read in (lambda frequency: frequency / 1e9, lambda: [5.43, 5.53, 5.63]):
        with irshw.open_rig(lab.rig(read, band=band)) as rig:
            assert rig.measure_db([0] * 16)[0] == pytest.approx([5.43, 5.53, 5.63])


def test_a_class_is_a_driver_and_a_rig_stays_open_until_it_is_closed(lab):
    events = []

    class Meter(irshw.Receiver):
        def open(self):
            events.append("open")

        def close(self):
            events.append("close")

        def read(self):
            return lab.read_power()

    rig = irshw.open_rig(lab.rig(receiver={"driver": Meter}))
    assert rig.measure([0] * 16) == pytest.approx(lab.read_power(), rel=0.05)
    rig.close()
    rig.close()
    assert events == ["open", "close"]
    with pytest.raises(irshw.InputError, match="the rig is closed"):
        rig.measure([0] * 16)


def test_an_open_rig_closes_when_python_exits():
    script = """
import irshw
class Tone(irshw.Source):
    def open(self): print("RF on")
    def close(self): print("RF off")
rig = irshw.open_rig({
    "frequency": 5e9,
    "surface": {"driver": print, "rows": 1, "columns": 1},
    "receiver": {"driver": lambda: 0, "readings": "dB"},
    "source": {"driver": Tone},
})
raise SystemExit
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "RF on\nRF off\n"


def test_a_rig_file_executes_nothing():
    with pytest.raises(irshw.InputError, match="there is no driver"):
        irshw.open_rig(write_rig("rig.toml", receiver={"driver": "os:getpid"}))


def test_numpy_scalars_are_arguments_and_bad_ones_leave_no_folder(lab):
    with irshw.open_rig(lab.rig()) as rig:
        for bad in ({"budget": 99.5}, {"budget": "100"}, {"seed": None}, {"method": 3}):
            with pytest.raises(irshw.InputError):
                irshw.calibrate(rig, **bad)
        assert not Path("runs").exists()
        made = irshw.calibrate(
            rig, budget=np.int64(100), seed=np.uint8(3), measure_states=np.False_
        )
    assert irshw.load_readings(made).patterns.shape == (made.readings, 16)
