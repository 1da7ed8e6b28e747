"""Readings through the real SoapySDR library, against the emulator."""

import ctypes
import subprocess

import numpy as np
import pytest
from drivers.sdr.bench import level_db
from drivers.soapy.bench import RADIOS, REFERENCE_RADIOS, Bench
from support import needs_soapy

from irshw.errors import DeviceError, TransientError
from irshw_drivers.soapy import library, link, streams
from irshw_drivers.soapy.library import RX
from irshw_drivers.soapy.receiver import SoapyReceiver
from irshw_drivers.soapy.settings import ReceiverSettings
from irshw_drivers.soapy.streams import Captures

pytestmark = [needs_soapy, pytest.mark.slow]


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def opened(bench, radio="usrp", **keys):
    receiver, emulator = bench.receiver(radio, **keys)
    bench.set_channel(1e-3)
    receiver.open()
    receiver.read()
    return receiver, emulator


@pytest.mark.parametrize("radio", RADIOS)
def test_readings_follow_the_channel(bench, radio, capfd):
    receiver, _ = opened(bench, radio)
    assert bench.errors_db(receiver) < 0.1
    assert (receiver.epoch, bench.faults) == (0, [])
    assert (receiver.identity["serial"], receiver.identity["firmware"]) == ("emulated", "1.0")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("radio", REFERENCE_RADIOS)
def test_the_phase_between_two_channels_holds(bench, radio):
    receiver, _ = opened(bench, radio)
    readings = np.array([receiver.read() for _ in range(8)])
    assert np.abs(np.angle(readings / readings[0])).max() < 0.01


@pytest.mark.parametrize("radio", REFERENCE_RADIOS)
@pytest.mark.parametrize("channels", [(0, 1), (1, 0)])
def test_reference_readings_find_the_best_pattern(bench, radio, channels):
    bench.move_to(size=4)
    keys = dict(zip(("channel", "reference_channel"), channels, strict=True))
    receiver, _ = bench.receiver(radio, **keys)
    receiver.open()
    assert bench.on_off_loss_db(receiver) < 0.1


# What would go wrong without each precaution


@pytest.mark.parametrize("radio", ["hackrf", "bladerf-reference"])
def test_a_stream_that_is_only_restarted_would_show_the_pattern_before(bench, monkeypatch, radio):
    receiver, emulator = bench.receiver(radio, gain_db=50)
    emulator.traits.packet = 16384
    receiver.open()
    assert bench.errors_db(receiver) < 0.1
    captures = receiver._captures
    captures._set_up()
    monkeypatch.setattr(captures, "_set_up", lambda: None)
    monkeypatch.setattr(captures, "close", lambda: captures._call("deactivateStream", 0, 0))
    assert bench.errors_db(receiver) > 6


def test_what_a_failed_capture_left_queued_would_show_the_pattern_before(bench, monkeypatch):
    receiver, emulator = opened(bench)
    assert bench.errors_db(receiver, lambda: emulator.inject("timeout")) < 0.1
    fill = Captures._fill
    monkeypatch.setattr(Captures, "_fill", lambda self, count, start: fill(self, count))
    assert bench.errors_db(receiver, lambda: emulator.inject("timeout")) > 6


def every_other(emulator, fault):
    turns = iter([True, False] * 3)
    return lambda: next(turns) and emulator.inject(fault)


@pytest.mark.parametrize("fault", ["overflow", "short-read"])
def test_an_unchecked_result_would_spoil_a_reading(bench, monkeypatch, fault):
    receiver, emulator = bench.receiver(gain_db=50)
    emulator.traits.packet = 4096
    receiver.open()
    assert bench.errors_db(receiver, every_other(emulator, fault)) < 0.1
    # As a client that reads once into its buffer, and takes it for full. Nor does it see bursts,
    # or samples that repeat.
    buffer, read = np.zeros((1, 4096), np.complex64), Captures._read
    monkeypatch.setattr(streams, "_checked", lambda result: result)
    monkeypatch.setattr(Captures, "_fill", lambda self, *_: read(self, buffer) and buffer)
    monkeypatch.setattr("irshw_drivers.sdr.bursts.TRIES", 1)
    monkeypatch.setattr(receiver, "_require_new", lambda *_: None)
    assert bench.errors_db(receiver) < 0.1
    assert bench.errors_db(receiver, every_other(emulator, fault)) > 3


def test_an_ignored_gain_would_leave_the_signal_in_the_last_bit(bench, monkeypatch):
    receiver, emulator = bench.receiver("hackrf")
    emulator.traits.ignores = ("gain",)
    receiver.open()
    with pytest.raises(DeviceError, match=r"did not take \S+ dB as its receive gain.*reports 0 dB"):
        receiver.read()
    monkeypatch.setattr(link, "GAIN_TOLERANCE", np.inf)
    assert bench.errors_db(receiver) > 3


def test_automatic_gain_would_hide_the_channel(bench, monkeypatch):
    receiver, emulator = bench.receiver(gain_db=40)
    emulator.traits.ignores = ("automatic",)
    with pytest.raises(DeviceError, match="did not take off as its automatic gain"):
        receiver.open()
    monkeypatch.setattr(link, "_AUTOMATIC_MODES", {})
    receiver.open()
    assert bench.errors_db(receiver) > 15


# Faults


@pytest.mark.parametrize(
    ("radio", "fault", "kind"),
    [
        ("usrp-reference", "overflow", "overflow"),
        ("usrp-reference", "timeout", "lost reply"),
        ("usrp-reference", "late-start", "stream error"),
        ("usrp-reference", "burst", "interference"),
        ("hackrf", "overflow", "overflow"),
        ("hackrf", "timeout", "lost reply"),
        ("bladerf-reference", "timeout", "lost reply"),
        ("lime-reference", "timeout", "lost reply"),
    ],
)
def test_a_fault_of_the_stream_is_counted_and_costs_only_a_capture(bench, radio, fault, kind):
    receiver, emulator = opened(bench, radio)
    before = receiver.read()
    emulator.inject(fault)
    bench.set_channel(2e-3)
    expected = before * (2 if receiver.kind == "complex" else 4)
    assert receiver.read() == pytest.approx(expected, rel=0.02)
    assert (bench.faults, receiver.epoch) == ([kind], 0)


def test_samples_that_go_missing_unreported_show_in_the_timestamps(bench, monkeypatch):
    receiver, emulator = opened(bench)
    read, calls = Captures._read, iter(range(100))

    def lose_a_packet(self, into):
        if next(calls) == 1:
            emulator._rx._queue.popleft()
        return read(self, into)

    monkeypatch.setattr(Captures, "_read", lose_a_packet)
    receiver.read()
    assert bench.faults == ["overflow"]


@pytest.mark.parametrize("frozen", [slice(None), 1], ids=["both channels", "one channel"])
def test_samples_that_repeat_are_never_a_reading(bench, monkeypatch, frozen):
    receiver, emulator = opened(bench, "usrp-reference")
    capture = emulator.front_end.capture
    old = capture([0, 1], 4096)

    def replay(*arguments):
        samples = capture(*arguments)
        samples[frozen] = old[frozen]
        return samples

    monkeypatch.setattr(emulator.front_end, "capture", replay)
    receiver.read()
    with pytest.raises(TransientError, match="same samples again"):
        receiver.read()


def test_a_stream_that_keeps_failing_is_handed_to_the_loop(bench, monkeypatch):
    receiver, emulator = opened(bench)
    monkeypatch.setattr(emulator._rx, "_strikes", lambda fault: fault == "overflow")
    with pytest.raises(TransientError, match=r"samples were lost.*sample_rate"):
        receiver.read()


@pytest.mark.parametrize("radio", RADIOS)
def test_a_disconnect_starts_a_new_epoch_at_the_same_level(bench, radio):
    receiver, emulator = opened(bench, radio)
    before = receiver.read()
    emulator.inject("disconnect")
    with pytest.raises(TransientError, match="the device is gone"):
        receiver.read()
    receiver.recover()
    assert level_db(receiver.read()) == pytest.approx(level_db(before), abs=0.1)
    assert receiver.epoch == 1


def test_another_radio_at_the_same_address_is_refused(bench):
    receiver, emulator = opened(bench)
    emulator.traits.serial = "other"
    with pytest.raises(DeviceError, match="another radio"):
        receiver.recover()


# Other radios, gains and frequencies


@pytest.mark.parametrize(
    ("radio", "captures"),
    [
        ("usrp", "timed"),
        ("lime-reference", "from a running stream, by time stamp"),
        ("bladerf-reference", "from a new stream each"),
        ("hackrf", "from a new stream each"),
    ],
)
def test_the_run_records_how_captures_are_kept_fresh(bench, radio, captures):
    assert opened(bench, radio)[0].run_details["captures"] == captures


def test_it_works_at_the_rate_that_the_radio_took(bench):
    receiver, emulator = bench.receiver(sample_rate="5 MHz")
    emulator.traits.master_clock = 32e6
    receiver.open()
    assert receiver.run_details["sample rate"] == "5.33333 MHz"
    bench.set_channel(1e-3)
    assert level_db(receiver.read()) == pytest.approx(-80, abs=0.05)


@pytest.mark.parametrize("radio", RADIOS)
def test_clipping_lowers_the_gain_and_keeps_the_level(bench, radio):
    receiver, _ = opened(bench, radio)
    weak = receiver.read()
    bench.set_channel(0.3)
    assert level_db(receiver.read()) - level_db(weak) == pytest.approx(level_db(300j), abs=0.1)
    assert receiver.epoch > 0


def test_tuning_reads_the_room_at_each_frequency(bench):
    (receiver, _), (source, _) = bench.receiver(), bench.source(gain_db=60)
    receiver.rig_band = band = (5.33e9, 5.53e9, 5.73e9)
    receiver.open()
    source.open()
    errors = []
    for frequency in band:
        source.tune_in_band(frequency)
        receiver.tune_in_band(frequency)
        errors.append(level_db(receiver.read()) - level_db(bench.room.channel(frequency)))
    assert np.ptp(errors) < 0.05


@pytest.mark.parametrize(
    ("keys", "traits", "message"),
    [
        ({"mode": "reference"}, {"channels": 1}, 'no receive channel 1.*mode = "power"'),
        ({"channel": 2}, {}, "no receive channel 2: it has 2"),
        ({"antenna": "LNAH"}, {}, "no antenna 'LNAH'. Choose from: RX2, TX/RX"),
        ({"antenna": "TX/RX"}, {"ignores": ("antenna",)}, "did not take TX/RX as its antenna"),
        ({"gain_db": 80}, {}, "Set gain_db from 0 to 76"),
        ({}, {"frequencies": (1e5, 3.8e9)}, "from 0.1 to 3800 MHz, not to 5530 MHz"),
        ({}, {"ignores": ("frequency",)}, "as its frequency, and reports 2400.000 MHz"),
        ({}, {"highest_rate": 3.2e6}, "refused 4 MHz as its sample rate.*Set sample_rate"),
        ({}, {"ignores": ("rate",)}, "took 1 MHz as its sample rate, not 4 MHz"),
    ],
)
def test_what_the_radio_cannot_do_is_named(bench, keys, traits, message):
    receiver, emulator = bench.receiver(**keys)
    for name, value in traits.items():
        setattr(emulator.traits, name, value)
    with pytest.raises(DeviceError, match=message) as caught:
        receiver.open()
    assert not isinstance(caught.value, TransientError)


def test_a_radio_that_is_not_there_is_named(bench):
    receiver, emulator = opened(bench)
    emulator.stop()
    with pytest.raises(TransientError, match=r"cannot open the radio \(no device found\)"):
        receiver.recover()


def test_a_missing_module_is_named():
    receiver = SoapyReceiver(ReceiverSettings(device="driver=no_such_module,serial=0"), 5.53e9)
    with pytest.raises(DeviceError, match=r"no module for driver=no_such_module.*soapysdr0\.8-"):
        receiver.open()
    receiver.close()


def test_a_missing_library_names_the_package(monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    with pytest.raises(DeviceError, match=r"SoapySDR is not installed.*libsoapysdr0\.8.*IRSHW_"):
        library.library.__wrapped__()


def test_the_library_that_the_user_names_is_loaded_if_its_version_fits(monkeypatch, tmp_path):
    def load(version):
        path = str(tmp_path / f"{version}.so")
        source = f'const char *SoapySDR_getABIVersion(void) {{ return "{version}"; }}'
        command = [
            "cc",
            "-shared",
            "-fPIC",
            "-o",
            path,
            "-xc",
            "-",
            "-Wl,--no-as-needed",
            "-lSoapySDR",
        ]
        subprocess.run(command, input=source, text=True, check=True)
        monkeypatch.setenv("IRSHW_SOAPYSDR", path)
        return library.library.__wrapped__()

    assert load("0.8-3").SoapySDR_getABIVersion() == b"0.8-3"
    with pytest.raises(DeviceError, match=r"this is SoapySDR 0\.7, and irshw needs 0\.8"):
        load("0.7")
    monkeypatch.setenv("IRSHW_SOAPYSDR", str(tmp_path))
    with pytest.raises(DeviceError, match=r"does not load.*IRSHW_SOAPYSDR to the library's file"):
        library.library.__wrapped__()


def test_the_antenna_that_is_asked_for_is_set(bench):
    _, emulator = opened(bench, antenna="TX/RX")
    assert emulator.front_end.chain(RX, 0).antenna == "TX/RX"
