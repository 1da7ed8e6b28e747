"""A Pluto among bursts, with a weak signal, and across a band."""

import numpy as np
import pytest
from drivers.pluto.bench import MODES, Bench
from drivers.sdr.bench import level_db
from support import needs_libiio

from irshw.errors import DeviceError
from irshw_drivers.pluto import signals
from irshw_drivers.pluto.emulator.attributes import RX

pytestmark = needs_libiio


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def gain_of(pluto):
    return pluto.attributes.number(f"{RX[0]} hardwaregain")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("burst", "keys"),
    [
        ({"burst_dbm": -30, "burst_length": "0.25 ms"}, {}),
        ({"burst_dbm": -30, "burst_length": "0.25 ms"}, {"gain_db": 50}),
        ({"burst_dbm": -75}, {}),
    ],
)
def test_bursts_spoil_no_reading_and_leave_the_gain_alone(bench, mode, burst, keys):
    calm, reference = bench.receiver(mode=mode, **keys)
    bench.set_channel(1e-3)
    calm.open()
    level = level_db(calm.read())
    receiver, pluto = bench.move_to(bursts=0.2, **burst).receiver(mode=mode, **keys)
    bench.set_channel(1e-3)
    receiver.open()
    readings = np.array([receiver.read() for _ in range(40)])
    assert np.abs(readings / readings[0] - 1).max() < 0.01
    assert level_db(readings[0]) == pytest.approx(level, abs=0.05)
    assert gain_of(pluto) == pytest.approx(gain_of(reference), abs=1)
    assert receiver.epoch == 0
    assert set(bench.faults) == {"interference"}


def test_each_burst_is_counted_once(bench):
    receiver, pluto = bench.receiver()
    receiver.open()
    for count in range(3):
        receiver.read()
        assert bench.faults == ["interference"] * count
        pluto.inject("burst")


def test_a_burst_does_not_spoil_the_measurement_of_a_gain_step(bench):
    receiver, _ = bench.move_to(bursts=0.4, burst_dbm=-45, burst_length="0.25 ms").receiver()
    receiver.open()
    bench.set_channel(3e-4)
    weak = receiver.read()
    bench.set_channel(0.3)
    assert receiver.read() / weak == pytest.approx(1000, rel=0.005)
    assert receiver.epoch == 0


@pytest.mark.parametrize("lengthens", [True, False])
def test_a_weak_sequence_is_aligned_from_a_longer_capture(bench, monkeypatch, lengthens):
    if not lengthens:
        monkeypatch.setattr(signals, "ALIGNS_FROM", 0)
    receiver, _ = bench.move_to(noise_dbm=-110).receiver()
    receiver.open()
    bench.set_channel(1e-3)
    strong = receiver.read()
    bench.set_channel(10 ** ((-110 + 20 + 3) / 20))  # an SNR of 3 dB in 1 ms
    turns = np.abs(np.angle([receiver.read() / strong for _ in range(20)], deg=True))
    assert (turns.max() < 45) == lengthens


def test_captures_are_short_again_once_the_sequence_is_strong(bench):
    receiver, _ = bench.move_to(noise_dbm=-110).receiver()
    receiver.open()
    lengths = []
    for gain in (1e-3, 0, 1e-3):
        bench.set_channel(gain)
        receiver.read()
        lengths.append(receiver._segments)
    assert lengths == [1, 16, 1]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("band", [(5.33e9, 5.53e9, 5.73e9), (3.9e9, 4e9, 4.1e9)])
def test_tuning_reads_the_room_at_each_frequency_and_at_the_plutos_place(bench, mode, band):
    receiver, pluto = bench.move_to(band[1], power_dbm=-40).receiver(mode=mode)
    pluto.places, receiver.rig_band = (1,), band
    devices = [receiver] if receiver.transmits else [bench.source(power_dbm=-40)[0], receiver]
    for device in devices:
        device.open()
    readings = []
    for frequency in band * 2:
        for device in devices:
            device.tune_in_band(frequency)
        readings.append(receiver.read())
    (truth,) = bench.room.responses(bench.room.states, band * 2, [1])
    assert np.ptp([level_db(gain) for gain in truth]) > 1
    errors = [level_db(read) - level_db(gain) for read, gain in zip(readings, truth, strict=True)]
    assert np.ptp(errors) < 0.1
    if receiver.kind == "complex":
        assert (readings[3:] == pytest.approx(readings[:3], rel=0.02)) == receiver.coherent_tuning
    assert receiver.epoch == 0


def test_a_recovery_keeps_the_frequency_that_was_tuned_to(bench):
    source, pluto = bench.source()
    source.open()
    source.tune_in_band(5.4e9)
    pluto.inject("reboot")
    source.recover()
    assert bench.room.carrier.frequency == pytest.approx(5.4e9, rel=2e-5)


@pytest.mark.parametrize("mode", MODES)
def test_the_dc_offset_is_calibrated_after_opening_and_after_a_far_retune(bench, mode):
    receiver, _ = bench.move_to(antenna_gain_db=-20).receiver(mode=mode, gain_db=62)
    receiver.open()
    for frequency in (5.53e9, 4.5e9):
        receiver.tune_in_band(frequency)
        assert abs(receiver._capture()[0].mean()) < 30


def test_a_band_that_leaves_a_stock_plutos_range_fails_at_once(bench):
    receiver, pluto = bench.move_to(3.7e9).receiver()
    pluto.traits.stock, receiver.rig_band = True, (3.5e9, 3.7e9, 3.9e9)
    with pytest.raises(DeviceError, match=r"not to 3\.9 GHz"):
        receiver.open()
