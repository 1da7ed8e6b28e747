"""The VISA drivers, through pyvisa-py, against the SCPI emulators."""

import pkgutil
import time
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from irshw.arrays import even_states, power_of, to_db
from irshw.config.room import RoomSettings
from irshw.errors import DeviceError, TransientError
from irshw.sim.room import Room
from irshw.surface.geometry import Layout
from irshw_drivers.visa import instrument
from irshw_drivers.visa.emulator.instrument import ScpiEmulator
from irshw_drivers.visa.power_sensor import PowerSensor
from irshw_drivers.visa.signal_generator import SignalGenerator
from irshw_drivers.visa.spectrum_analyzer import SpectrumAnalyzer
from irshw_drivers.visa.vna import Vna

FREQUENCY = 5.53e9
RECEIVERS = [Vna, SpectrumAnalyzer, PowerSensor]
DRIVERS = [*RECEIVERS, SignalGenerator]
PATIENT = 10
"""A timeout for tests that lose no reply, which a loaded machine cannot reach."""
HASTY = 0.05
"""A timeout for tests that wait one out. They retry, in case it also strikes early."""


def models(*drivers):
    return [(d, model) for d in drivers for model in pkgutil.resolve_name(d.emulator).models]


class Bench:
    def __init__(self, stack):
        self.stack = stack
        self.room = Room(RoomSettings(), Layout(8, 8, even_states(2)), FREQUENCY)
        self.rng = np.random.default_rng(0)

    def emulate(self, driver, model=None, paced=False, **keys):
        settings = driver.settings_type(resource="unused", **keys)
        emulator = pkgutil.resolve_name(driver.emulator)(settings, self.room, paced=paced)
        emulator.model = model or emulator.model
        return self.stack.enter_context(emulator)

    def driver(self, driver, emulator, frequency=FREQUENCY, **keys):
        device = driver(
            driver.settings_type(**{"timeout": PATIENT} | emulator.keys | keys), frequency
        )
        self.stack.callback(device.close)
        return device

    def open(self, driver, model=None, timeout=PATIENT, **keys):
        emulator = self.emulate(driver, model, **keys)
        device = self.driver(driver, emulator, timeout=timeout, **keys)
        retry(device, device.open)
        return device, emulator

    def change_pattern(self):
        """To one that is at least 1 dB from the last, so that an old reading shows."""
        before = abs(self.room.response(self.room.states))
        while True:
            states = self.rng.integers(2, size=64, dtype=np.uint8)
            after = abs(self.room.response(states))
            if abs(20 * np.log10(after / before)) > 1 and after > abs(self.room.h0) / 2:
                return self.room.show(states)

    def truth(self, device):
        gain = self.room.response(self.room.states)
        if device.kind == "complex":
            return pytest.approx(gain, rel=0.01)
        return pytest.approx(abs(gain) ** 2 * 10 ** (self.room.carrier.power_dbm / 10), rel=0.02)


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)


def retry(device, action):
    """What the measuring loop does."""
    for _ in range(100):
        try:
            return action()
        except TransientError:
            time.sleep(0.02)
            with suppress(TransientError):
                device.recover()
    raise AssertionError("it never came back")


@pytest.mark.parametrize(("driver", "model"), models(*RECEIVERS))
def test_each_reading_is_one_sweep_of_the_present_pattern(bench, driver, model):
    device, emulator = bench.open(driver, model)
    sweeps = bench.room.readings
    for _ in range(5):
        bench.change_pattern()
        assert device.read() == bench.truth(device)
    assert bench.room.readings == sweeps + 5
    assert emulator.transmitting == device.transmits
    assert "EMULATED" in device.identity["instrument"]
    device.close()
    assert (emulator.free_running, emulator.transmitting, emulator.errors) == (True, False, [])


@pytest.mark.parametrize("reset", [{}, {"reset": ""}], ids=["preset", "no preset"])
@pytest.mark.parametrize(
    ("driver", "model", "leftovers"),
    [
        (Vna, "ZNB40", "TRIG:SOUR EXT;:AVER ON;:FORM REAL,32;:FORM:BORD NORM;:SOUR:POW 5"),
        (Vna, "N5224B", "SENS:SWE:MODE HOLD;:SENS:AVER ON;:FORM REAL,32"),
        (Vna, "E5071C", "TRIG:SOUR EXT;:SENS:AVER ON;:SENS:SWE:TYPE POW;:FORM:DATA REAL32"),
        (SpectrumAnalyzer, "FSW43", "DISP:TRAC:MODE AVER;:UNIT:POW W;:TRIG:SOUR EXT"),
        (SpectrumAnalyzer, "N9030B", "TRAC:TYPE AVER;:UNIT:POW W;:FORM REAL,64"),
        (PowerSensor, "NRP40SN", "AVER:TCON MOV;:UNIT:POW DBM;:FORM REAL,32;:INIT:CONT ON"),
    ],
)
def test_what_the_last_user_left_does_no_harm(bench, driver, model, leftovers, reset):
    emulator = bench.emulate(driver, model)
    emulator.execute(leftovers)
    assert not emulator.errors
    emulator.execute("NONSENSE")
    device = bench.driver(driver, emulator, commands=reset)
    device.open()
    for _ in range(2):
        bench.change_pattern()
        assert device.read() == bench.truth(device)


def test_vna_noise_follows_power_and_bandwidth(bench):
    device, _ = bench.open(Vna, power_dbm=-30, bandwidth="10 kHz")
    errors = [device.read() - bench.room.response(bench.room.states) for _ in range(200)]
    # -110 dBm in 1 kHz, ten times the bandwidth, a -30 dBm source and two points.
    assert to_db(power_of(errors).mean()) == pytest.approx(-110 + 10 + 30 - 3, abs=1)


@pytest.mark.parametrize(("driver", "model"), models(SignalGenerator))
def test_the_generator_feeds_the_room_from_open_to_close(bench, driver, model):
    sensor, _ = bench.open(PowerSensor)
    emulator = bench.emulate(driver, model)
    assert abs(sensor.read()) < 1e-10
    source = bench.driver(driver, emulator, power_dbm=-7.5)
    source.open()
    source.confirm()
    assert (bench.room.carrier.frequency, bench.room.carrier.power_dbm) == (FREQUENCY, -7.5)
    assert sensor.read() == bench.truth(sensor)
    source.close()
    assert abs(sensor.read()) < 1e-10


def test_the_analyser_hears_only_what_passes_its_filter(bench):
    device, _ = bench.open(SpectrumAnalyzer)
    level = to_db(device.read())
    assert device.headroom_db == pytest.approx(-10 - level)
    bench.room.carrier.frequency += 50e3
    assert to_db(device.read()) == pytest.approx(level - 3, abs=0.1)
    bench.room.carrier.frequency += 1e6
    assert to_db(device.read()) == pytest.approx(-90, abs=1)


def test_a_sensor_in_its_noise_reads_below_zero_too(bench):
    device, _ = bench.open(PowerSensor)
    bench.room.carrier.on = False
    assert set(np.sign([device.read() for _ in range(30)])) == {-1, 1}


@pytest.mark.parametrize(("driver", "model"), models(Vna, SignalGenerator))
def test_rf_is_on_only_at_the_wanted_frequency_and_power(bench, driver, model):
    emulator = bench.emulate(driver, model)
    emulator.execute("SOUR:POW 10;:OUTP ON")  # As a killed process may leave it.
    radiated, execute = set(), emulator.execute

    def watch(message):
        reply = execute(message)
        if emulator.transmitting and "*IDN?" not in message:
            radiated.add((emulator.state["frequency"], emulator.state["power"]))
        return reply

    emulator.execute = watch
    device = bench.driver(driver, emulator)
    device.open()
    device.close()
    assert radiated == {(FREQUENCY, -20)}
    assert not emulator.transmitting


@pytest.mark.parametrize("fault", ScpiEmulator.faults)
@pytest.mark.parametrize("driver", RECEIVERS)
def test_a_fault_is_reported_and_the_next_reading_is_right(bench, driver, fault):
    device, emulator = bench.open(driver, timeout=HASTY)
    emulator.inject(fault)
    with pytest.raises(TransientError):
        device.read()
    bench.change_pattern()
    assert retry(device, device.read) == bench.truth(device)
    assert device.epoch == 0


@pytest.mark.parametrize("fault", ["lost-reply", "late-reply", "garbled-reply", "short-transfer"])
@pytest.mark.parametrize("driver", RECEIVERS)
def test_a_spoilt_trace_is_never_a_reading(bench, driver, fault):
    device, emulator = bench.open(driver, timeout=2 * HASTY)
    execute, faults = emulator.execute, [fault]

    def spoil_the_trace(message):
        if faults and ("DATA?" in message or "FETC?" in message):
            emulator.inject(faults.pop())
        return execute(message)

    emulator.execute = spoil_the_trace
    with pytest.raises(TransientError):
        device.read()
    bench.change_pattern()
    assert retry(device, device.read) == bench.truth(device)


@pytest.mark.parametrize("fault", ScpiEmulator.faults)
@pytest.mark.parametrize("driver", [Vna, SignalGenerator])
def test_rf_goes_off_whatever_fault_meets_close(bench, driver, fault):
    device, emulator = bench.open(driver, timeout=HASTY)
    emulator.inject(fault)
    device.close()
    assert not emulator.transmitting


def test_close_says_so_when_rf_cannot_be_switched_off(bench, monkeypatch):
    monkeypatch.setattr(instrument, "CLOSE_TIME", 0)
    device, emulator = bench.open(SignalGenerator, timeout=HASTY)
    emulator.stop()
    with pytest.raises(DeviceError, match="RF may still be on"):
        device.close()
    device, _ = bench.open(SignalGenerator, commands={"rf_off": "OUTP ON"})
    with pytest.raises(DeviceError, match=r"RF may still be on: .* had no effect"):
        device.close()


def test_open_gets_past_one_spoilt_reply(bench):
    emulator = bench.emulate(Vna)
    emulator.inject("garbled-reply")
    device, counted = bench.driver(Vna, emulator), []
    device.on_fault = counted.append
    device.open()
    assert [fault.kind for fault in counted] == ["garbled reply"]


@pytest.mark.parametrize("meddling", ["OUTP OFF", "SOUR:POW -10", "FREQ 1 GHZ", "*RST"])
def test_confirm_notices_a_changed_carrier(bench, meddling):
    source, emulator = bench.open(SignalGenerator)
    emulator.execute(meddling)
    with pytest.raises(TransientError, match="changed"):
        source.confirm()
    source.recover()
    source.confirm()
    assert vars(bench.room.carrier) == {"frequency": FREQUENCY, "power_dbm": -20, "on": True}


def test_a_rebooted_generator_is_switched_on_again(bench):
    source, emulator = bench.open(SignalGenerator, timeout=HASTY)
    emulator.inject("reboot")
    assert not bench.room.carrier.on
    retry(source, source.confirm)
    assert bench.room.carrier.on


@pytest.mark.parametrize(
    ("driver", "model", "meddling"),
    [
        *[(driver, model, "*RST") for driver, model in models(*RECEIVERS)],
        (Vna, "ZNB40", "OUTP OFF"),
        (Vna, "ZNB40", "INIT:CONT ON"),
        (Vna, "ZNB40", "FORM:BORD NORM"),
        (Vna, "N5224B", "FORM REAL,32"),
        (Vna, "E5071C", "TRIG:SOUR INT"),
        (SpectrumAnalyzer, "N9030B", "FORM:BORD NORM"),
        (SpectrumAnalyzer, "N9030B", "FORM REAL,64"),
        (PowerSensor, "NRP40SN", "UNIT:POW DBM"),
    ],
)
def test_settings_changed_during_a_run_are_noticed_and_restored(bench, driver, model, meddling):
    device, emulator = bench.open(driver, model)
    emulator.execute(meddling)
    bench.change_pattern()
    with pytest.raises(TransientError):
        device.read()
    device.recover()
    assert device.read() == bench.truth(device)


def test_a_reconnect_does_not_preset(bench):
    device, emulator = bench.open(Vna)
    emulator.execute("AVER:COUN 7")
    device.recover()
    assert emulator.state["count"] == 7


def test_another_instrument_at_the_address_is_left_alone(bench):
    device, emulator = bench.open(SignalGenerator)
    emulator.identity = "Rohde&Schwarz,SMB100A,ANOTHER,3.20"
    with pytest.raises(DeviceError, match=r"another instrument .*ANOTHER"):
        device.recover()
    device.close()
    assert emulator.transmitting


@pytest.mark.parametrize("driver", RECEIVERS)
def test_not_a_number_is_no_reading(bench, driver):
    device, emulator = bench.open(driver)
    emulator.gain_db = np.nan
    with pytest.raises(TransientError, match="no valid result"):
        device.read()


@pytest.mark.parametrize(("driver", "model"), models(Vna, SpectrumAnalyzer))
@pytest.mark.parametrize("from_the_start", [False, True])
def test_overload_stops_the_run(bench, driver, model, from_the_start):
    device, emulator = bench.open(driver, model)
    emulator.gain_db = 100
    with pytest.raises(DeviceError, match=r"clipping.*attenuator") as error:
        if from_the_start:
            device.open()
        device.read()
    assert not isinstance(error.value, TransientError)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("N5224B", {"power_dbm": -50}, r"'SOUR1:POW -50': -222,.Data out of range"),
        ("E5071C", {"power_dbm": -70}, r"holds -55 after 'SOUR1:POW -70'.*power_dbm"),
        ("E5071C", {"frequency": 28e9}, r"holds 20000000000 after .*28000000000"),
        ("ZNB40", {"parameter": "S43"}, r"-224.*S43.*commands\.parameter"),
        ("N5224B", {"dialect": "znb"}, r"-113,.Undefined header"),
        ("ZNB40", {"commands": {"trigger": "TRIG:SING"}}, r"-113.*commands\.trigger"),
    ],
)
def test_a_refused_setting_reaches_the_user(bench, model, keys, message):
    emulator = bench.emulate(Vna, model)
    device = bench.driver(Vna, emulator, **keys)
    with pytest.raises(DeviceError, match=message):
        device.open()
    device.close()
    assert not emulator.transmitting


def test_a_query_that_the_model_lacks_is_explained(bench):
    with pytest.raises(DeviceError, match=r"refused 'TRAC\?': -113.*commands\.fetch"):
        bench.open(Vna, commands={"fetch": "TRAC?"}, timeout=4 * HASTY)


def test_an_unknown_model_costs_a_few_lines(bench):
    emulator = bench.emulate(Vna, "E5071C")
    emulator.identity = "Acme,VNA-9,1,1"
    emulator.execute("OUTP ON")
    device = bench.driver(Vna, emulator)
    with pytest.raises(DeviceError, match=r"no dialect for 'Acme,VNA-9,1,1'. Set dialect .*'ena'"):
        device.open()
    device.close()
    assert emulator.transmitting, "an unknown instrument is not ours to touch"
    commands = {"format": "FORM:DATA ASC", "bandwidth": "SENSE:BWID {bandwidth} HZ"}
    device = bench.driver(Vna, emulator, dialect="ena", commands=commands)
    device.open()
    assert device.read() == bench.truth(device)
    assert emulator.state["format"] == "ASC"


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_emulator_plays_each_dialect(bench, driver):
    for dialect in driver.dialects:
        device, emulator = bench.open(driver, dialect=dialect)
        assert emulator.models[emulator.model].identity == device.identity["instrument"]
        assert emulator.models[emulator.model].dialect == dialect


def test_a_vendor_library_comes_from_the_environment(bench, monkeypatch, tmp_path):
    monkeypatch.setenv("PYVISA_LIBRARY", str(tmp_path / "libvisa.so"))
    emulator = bench.emulate(Vna)
    with pytest.raises(DeviceError, match=r"library did not load.*libvisa\.so"):
        bench.driver(Vna, emulator, backend="ivi").open()
    # With pyvisa-py named there, the driver takes the path of any other library.
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    device = bench.driver(Vna, emulator, backend="ivi", timeout=2 * HASTY)
    retry(device, device.open)
    emulator.inject("lost-reply")
    with pytest.raises(TransientError, match="no complete reply"):
        device.read()
    assert retry(device, device.read) == bench.truth(device)


@pytest.mark.parametrize(
    ("driver", "keys"),
    [
        (Vna, {"bandwidth": 10}),
        (Vna, {"commands": {"bandwidth": "", "points": "", "extra": "SWE:POIN 2;:BAND 10"}}),
        (SpectrumAnalyzer, {"sweep_time": 0.2}),
        (PowerSensor, {"aperture": 0.05, "averages": 2}),
    ],
)
def test_slow_sweeps_and_presets_outlast_the_timeout(bench, driver, keys):
    emulator = bench.emulate(driver, paced=True)
    emulator.preset_time = 0.15
    device = bench.driver(driver, emulator, timeout=0.1, **keys)
    retry(device, device.open)
    start = time.monotonic()
    assert retry(device, device.read) == bench.truth(device)
    assert time.monotonic() - start >= 0.2
