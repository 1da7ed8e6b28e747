"""A tone through the real SoapySDR library, against the emulator."""

import subprocess
import sys

import pytest
from drivers.endings import ENDINGS
from drivers.soapy.bench import RADIOS, REFERENCE_RADIOS, Bench
from support import RECEIVERS, SURFACES, emulated, needs_soapy, transmitting, wait_until, with_keys

import irshw
from irshw.errors import DeviceError, TransientError
from irshw_drivers.soapy.emulator import SoapySourceEmulator, module
from irshw_drivers.soapy.library import TX
from irshw_drivers.soapy.settings import SourceSettings
from irshw_drivers.soapy.source import SoapySource

pytestmark = [needs_soapy, pytest.mark.slow]


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.mark.parametrize(("keys", "dbm"), [({}, -79.8), ({"gain_db": 60}, -19.8)])
def test_the_tone_is_at_the_rigs_frequency_and_as_weak_as_can_be_by_default(bench, keys, dbm):
    source, emulator = bench.source(**keys)
    emulator.traits.clock_ppm = 0
    carrier = bench.room.carrier
    assert not carrier.on
    source.open()
    assert carrier.on
    assert carrier.frequency == pytest.approx(5.53e9, abs=1)
    assert carrier.power_dbm == pytest.approx(dbm, abs=0.1)
    source.close()
    assert not carrier.on
    assert emulator.front_end.chain(TX, 0).gain == 0


def test_the_level_is_never_above_the_one_asked_for(bench, monkeypatch):
    levels, radiate = set(), SoapySourceEmulator._radiate

    def watch(emulator):
        radiate(emulator)
        if emulator.transmitting:
            levels.add(round(bench.room.carrier.power_dbm))

    monkeypatch.setattr(SoapySourceEmulator, "_radiate", watch)
    source, _ = bench.source(gain_db=10)
    source.open()
    assert levels == {-80, -70}


@pytest.mark.parametrize(
    ("keys", "ignores", "message"),
    [
        ({}, ("gain",), "did not take 0 dB as its transmit gain"),
        ({"gain_db": 95}, (), "0 to 89.75"),
    ],
)
def test_nothing_is_sent_at_a_gain_that_is_wrong(bench, keys, ignores, message):
    source, emulator = bench.source(**keys)
    emulator.traits.ignores = ignores
    with pytest.raises(DeviceError, match=message):
        source.open()
    assert not emulator.transmitting


def test_writes_that_take_only_a_part_keep_the_phase(bench):
    source, emulator = bench.source()
    source.open()
    wait_until(lambda: source._carrier._sent > 3 * emulator.tx.MOST)
    assert emulator.tx.jumps == 0


def test_a_gap_in_the_tone_costs_the_reading_and_no_more(bench):
    source, emulator = bench.source()
    source.open()
    stream = emulator.tx
    emulator.inject("underflow")
    emulator.inject("underflow")
    with pytest.raises(TransientError, match="the carrier broke"):
        source.confirm()
    source.recover()
    source.confirm()
    assert emulator.tx is stream


def test_a_stream_that_has_ended_is_noticed_and_started_again(bench):
    source, emulator = bench.source()
    source.open()
    emulator.tx.active = False
    wait_until(lambda: source._carrier.failure)
    with pytest.raises(TransientError, match="stood still"):
        source.confirm()
    source.recover()
    source.confirm()
    assert bench.room.carrier.on


def sharing(bench, emulator, **keys):
    source = SoapySource(SourceSettings(**emulator.keys, **keys), bench.room.frequency)
    bench.callback(source.close)
    return source


@pytest.mark.parametrize("radio", REFERENCE_RADIOS)
def test_one_radio_is_receiver_and_source_and_comes_back_as_both(bench, radio):
    receiver, emulator = bench.move_to(size=4).receiver(radio)
    source = sharing(bench, emulator, gain_db=60)
    assert source.address != receiver.address
    receiver.open()
    source.open()
    assert bench.on_off_loss_db(receiver) < 0.1
    emulator.inject("disconnect")
    for step in (receiver.read, source.confirm):
        with pytest.raises(TransientError):
            step()
    receiver.recover()
    source.recover()
    assert bench.on_off_loss_db(receiver) < 0.1


@pytest.mark.parametrize("channel", [0, 1])
def test_a_b210_with_two_receivers_keeps_its_spare_transmitter_silent(bench, channel):
    receiver, emulator = bench.receiver("usrp-reference")
    receiver.open()
    sharing(bench, emulator, gain_db=60, channel=channel).open()
    assert (emulator.tx.channels, emulator.tx.channel) == ([0, 1], channel)
    assert [emulator.front_end.chain(TX, n).gain for n in (channel, 1 - channel)] == [60, 0]


def test_a_source_that_sets_the_radio_up_anew_starts_a_new_epoch_in_its_receiver(bench):
    receiver, emulator = bench.receiver("lime-reference")
    source = sharing(bench, emulator, gain_db=60)
    receiver.open()
    epochs = []
    for step in (source.open, source.confirm, source.recover, source.confirm):
        step()
        receiver.read()
        epochs.append(receiver.epoch)
    assert epochs == [0, 0, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("radio", REFERENCE_RADIOS)
def test_calibrate_then_beamform_with_one_radio_in_both_roles(tmp_path, radio):
    receiver = {"driver": "soapy"} | RADIOS[radio]
    source = {"driver": "soapy", "device": receiver["device"], "gain_db": 60}
    with emulated(tmp_path, surface=SURFACES["irshw"], receiver=receiver, source=source) as bench:
        path = with_keys(bench, "source", **bench.receiver.keys)
        with irshw.open_rig(path) as rig:
            irshw.beamform(rig, irshw.calibrate(rig, out="run"))
        assert bench.room.loss_db(bench.room.states) < 0.3


def test_a_half_duplex_radio_cannot_be_both(bench):
    receiver, emulator = bench.receiver("hackrf")
    receiver.open()
    with pytest.raises(DeviceError, match="cannot transmit and receive at once"):
        sharing(bench, emulator).open()


def test_one_radio_has_one_sample_rate(bench):
    receiver, emulator = bench.receiver()
    receiver.open()
    with pytest.raises(DeviceError, match="differ in sample_rate"):
        sharing(bench, emulator, sample_rate="2 MHz").open()


def test_a_program_that_never_closes_its_source_ends_cleanly(bench):
    _, emulator = bench.source()
    program = (
        "import sys; from irshw_drivers.soapy.source import SoapySource as S\n"
        "S(S.settings_type(device=sys.argv[1], gain_db=60), 5.53e9).open()"
    )
    command = [sys.executable, "-c", program, emulator.keys["device"]]
    done = subprocess.run(command, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    assert not emulator.transmitting
    assert emulator.front_end.chain(TX, 0).gain == 0


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_ending_leaves_the_source_silent(tmp_path, ending):
    with emulated(tmp_path, surface=SURFACES["irshw"], **RECEIVERS["soapy-reference"]) as bench:
        ending(bench.path)
        assert bench.room.readings
        assert not transmitting(bench)


def test_the_emulator_names_a_missing_compiler(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(module.shutil, "which", lambda name: None)
    with pytest.raises(DeviceError, match=r"needs a C\+\+ compiler.*libsoapysdr-dev"):
        bench.source()
