"""Bands, several ports and the room's flaws, through pyvisa-py."""

from contextlib import ExitStack

import numpy as np
import pytest
from drivers.visa.bench import FREQUENCY, HASTY, RECEIVERS, Bench, models, retry

from irshw.arrays import power_of, to_db
from irshw.errors import DeviceError, InputError, TransientError
from irshw_drivers.visa.power_sensor import PowerSensor
from irshw_drivers.visa.signal_generator import SignalGenerator
from irshw_drivers.visa.spectrum_analyzer import SpectrumAnalyzer
from irshw_drivers.visa.vna import Vna

BAND = tuple(np.linspace(FREQUENCY - 200e6, FREQUENCY + 200e6, 11))
PORTS = ["S21", "S31"]


def truth(bench, band=BAND, places=(0, 1)):
    gains = bench.room.responses(bench.room.states, band, places)
    return pytest.approx(gains, abs=2e-4)  # Five times the noise.


@pytest.mark.parametrize("dialect", [name for name in Vna.dialects if name != "zvl"])
@pytest.mark.parametrize("band", [BAND, ()], ids=["band", "one frequency"])
@pytest.mark.parametrize("reset", [{}, {"reset": ""}], ids=["preset", "no preset"])
def test_one_sweep_takes_every_port_and_frequency(bench, dialect, band, reset):
    device, emulator = bench.open(Vna, dialect=dialect, parameters=PORTS, band=band, commands=reset)
    assert device.named_inputs == ("S21", "S31")
    sweeps = bench.room.readings
    for _ in range(3):
        bench.change_pattern()
        reading = device.read()
        assert reading == truth(bench, band)
        assert reading[::-1] != truth(bench, band), "the ports must differ"
    assert bench.room.readings == sweeps + 3
    emulator.execute("SENS:SWE:POIN 5")
    assert retry(device, device.read) == truth(bench, band)


@pytest.mark.parametrize("dialect", ["znb", "zvl"])
def test_one_parameter_over_a_band(bench, dialect):
    device, _ = bench.open(Vna, dialect=dialect, parameter="s12", band=BAND)
    assert device.named_inputs == ()
    reading = device.read()
    assert reading == truth(bench, places=[0])
    assert reading[:, ::-1] != truth(bench, places=[0]), "the frequencies must differ"


@pytest.mark.parametrize(
    "meddling", ["FREQ:STAR 5 GHz", "FREQ:STOP 6 GHz", "CALC:PAR:DEL 'irshw2'"]
)
def test_a_changed_sweep_or_a_lost_trace_is_never_a_reading(bench, meddling):
    device, emulator = bench.open(Vna, parameters=PORTS, band=BAND)
    emulator.execute(meddling)
    with pytest.raises(TransientError):
        device.read()
    device.recover()
    assert device.read() == truth(bench)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("ZNB40", {"parameters": PORTS}, r"-224.*S31"),
        ("E5071C", {"band": (19e9, 20e9, 21e9)}, r"holds 20000000000 after .*STOP"),
        ("E5071C", {"band": tuple(np.linspace(5e9, 6e9, 2001))}, r"holds 1601 after .*POIN 2001"),
    ],
)
def test_what_a_model_cannot_sweep_is_refused(bench, model, keys, message):
    with pytest.raises(DeviceError, match=message):
        bench.open(Vna, model, **keys)


def test_commands_that_cannot_tell_traces_apart_are_refused(bench):
    with pytest.raises(InputError, match="same trace"):
        bench.open(Vna, parameters=PORTS, commands={"select": ""})


@pytest.mark.parametrize(("driver", "model"), models(SpectrumAnalyzer, PowerSensor))
def test_tuning_is_one_exchange_and_keeps_rf_on(bench, driver, model):
    source, generator = bench.open(SignalGenerator)
    device, emulator = bench.open(driver, model)
    messages = []
    for part in (generator, emulator):
        part.execute = lambda text, run=part.execute: (messages.append(text), run(text))[1]
    for frequency in BAND[::5]:
        messages.clear()
        source.tune_in_band(frequency)
        device.tune_in_band(frequency)
        assert len(messages) == 4, "a command and its check for each"
        assert generator.state["frequency"] == emulator.state["frequency"] == frequency
        source.confirm()
        gain = bench.room.responses(bench.room.states, [frequency]).item()
        assert device.read() == pytest.approx(abs(gain) ** 2 / 100, rel=0.03)


@pytest.mark.parametrize("fault", ["dead-link", "lost-reply", "reboot"])
def test_after_a_failed_tune_recovery_ends_at_the_new_frequency(bench, fault):
    source, emulator = bench.open(SignalGenerator, timeout=HASTY)
    emulator.inject(fault)
    with pytest.raises(TransientError):
        source.tune_in_band(BAND[0])
    retry(source, source.confirm)
    assert vars(bench.room.carrier) == {"frequency": BAND[0], "power_dbm": -20, "on": True}


def test_tuning_does_not_accept_other_changes_or_a_frequency_out_of_range(bench):
    source, emulator = bench.open(SignalGenerator)
    emulator.execute("POW 0")
    with pytest.raises(TransientError, match="changed"):
        source.tune_in_band(BAND[0])
    source.recover()
    with pytest.raises(DeviceError, match=r"refused 'SOUR:FREQ 50000000000': -222") as error:
        source.tune_in_band(50e9)
    assert not isinstance(error.value, TransientError)


@pytest.mark.parametrize("driver", RECEIVERS)
def test_bursts_reach_their_share_of_readings(driver):
    with ExitStack() as stack:
        bench = Bench(stack, bursts=0.25, burst_dbm=-30)
        device, _ = bench.open(driver)
        hit = [device.read() != bench.truth(device) for _ in range(80)]
    assert 10 <= sum(hit) <= 30


@pytest.mark.parametrize("driver", RECEIVERS)
def test_levels_come_in_the_rooms_steps(driver):
    with ExitStack() as stack:
        bench = Bench(stack, rounding_db=1, noise_dbm=-200)
        device, _ = bench.open(driver)
        for _ in range(3):
            bench.change_pattern()
            level = to_db(power_of(np.array(device.read())))
            assert level == pytest.approx(round(float(level)), abs=1e-3)
