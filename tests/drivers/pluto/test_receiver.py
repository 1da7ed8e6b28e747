"""A Pluto's readings and gain, through pyadi-iio and libiio, against the emulator."""

import numpy as np
import pytest
from drivers.pluto.bench import MODES, Bench, is_dark
from drivers.sdr.bench import level_db
from support import needs_libiio

from irshw.arrays import power_of, to_db
from irshw.config.room import RoomSettings
from irshw.errors import DeviceError, TransientError
from irshw.solvers import solve
from irshw_drivers.pluto import signals
from irshw_drivers.pluto.emulator.attributes import RX

pytestmark = needs_libiio


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


# Readings


@pytest.mark.parametrize("delay", [37.3, 12.5])
@pytest.mark.parametrize("frequency", [5.53e9, 5.3e9])
def test_sequence_readings_find_the_best_pattern(bench, frequency, delay):
    bench.move_to(frequency)
    receiver, pluto = bench.receiver()
    pluto.traits.delay = delay
    receiver.open()
    assert bench.on_off_loss_db(receiver) < 0.1
    assert receiver.epoch == 0


def test_stale_buffers_would_miss_the_best_pattern(bench):
    receiver, pluto = bench.receiver()
    pluto.traits.ignores_buffer_count = True
    receiver.open()
    assert bench.on_off_loss_db(receiver) > 1


def test_discarding_three_captures_cures_stale_buffers(bench):
    receiver, pluto = bench.receiver(discard=3)
    pluto.traits.ignores_buffer_count = True
    receiver.open()
    assert bench.on_off_loss_db(receiver) < 0.1


def test_an_unrecovered_capture_offset_would_miss_the_best_pattern(bench, monkeypatch):
    monkeypatch.setattr(signals, "capture_offset", lambda correlation: 0)
    receiver, _ = bench.receiver()
    receiver.open()
    assert bench.on_off_loss_db(receiver) > 1


@pytest.mark.parametrize("own_source", [False, True])
def test_reference_readings_find_the_best_pattern(bench, own_source):
    receiver, pluto = bench.receiver(mode="reference")
    receiver.open()
    if own_source:
        bench.source()[0].open()
    assert bench.on_off_loss_db(receiver) < 0.1
    assert (receiver.kind, receiver.transmits, is_dark(pluto)) == ("complex", False, True)


def test_reference_readings_do_not_follow_the_sources_level(bench):
    receiver, _ = bench.receiver(mode="reference", duration="2 ms")
    receiver.open()
    before = receiver.read()
    bench.room.carrier.power_dbm -= 6
    assert receiver.read() == pytest.approx(before, rel=0.005)


@pytest.mark.parametrize(
    ("source_ppm", "receiver_ppm", "apart"),
    [(0, 0, 0), (10, -8.0832, 100e3), (0.0904, 0, 500), (25, -25, 276.5e3), (-25, 25, -276.5e3)],
)
def test_two_plutos_on_their_own_clocks_read_the_same_power(bench, source_ppm, receiver_ppm, apart):
    receiver, listening = bench.receiver(mode="power")
    source, sending = bench.source(power_dbm=-10)
    listening.traits.clock_ppm, sending.traits.clock_ppm = receiver_ppm, source_ppm
    receiver.open()
    source.open()
    heard_at = bench.room.carrier.frequency / (1 + 1e-6 * receiver_ppm)
    assert heard_at - bench.room.frequency == pytest.approx(apart, abs=50)
    expected = -10 + level_db(bench.room.channel(bench.room.carrier.frequency))
    assert level_db(receiver.read()) == pytest.approx(expected, abs=0.03)


def test_a_power_in_a_fade_is_not_the_highest_bin_of_the_noise(bench):
    bench.move_to(noise_dbm=-110)
    receiver, _ = bench.receiver(mode="power")
    receiver.open()
    receiver.read()
    bench.set_channel(0)
    assert to_db(np.mean([receiver.read() for _ in range(50)])) == pytest.approx(-110, abs=2)


@pytest.mark.parametrize("mode", MODES)
def test_default_settings_give_a_good_element_snr_and_room_to_beamform(bench, mode):
    bench.move_to(size=16, **RoomSettings().model_dump())
    room = bench.room
    receiver, _ = bench.receiver(mode=mode)
    bench.set_channel(0)
    receiver.open()
    receiver.read()
    assert 30 < receiver.headroom_db < 36
    room.show(solve(room.h0, room.h, states=room.gamma).states)
    amplitudes = np.sqrt(power_of([receiver.read() for _ in range(40)]))
    noise = 2 * np.var(amplitudes / amplitudes.mean()) * abs(room.response(room.states)) ** 2
    assert to_db(np.mean(np.abs(room.h) ** 2) / noise) > 14
    assert receiver.epoch == 0


def test_a_normal_run_prints_nothing(bench, capfd):
    for device in (bench.receiver()[0], bench.receiver(mode="reference")[0], bench.source()[0]):
        device.open()
        device.close()
    receiver, _ = bench.receiver()
    receiver.open()
    receiver.read()
    receiver.close()
    assert capfd.readouterr() == ("", "")


# Gain


@pytest.mark.parametrize("mode", MODES)
def test_levels_do_not_depend_on_the_gain(bench, mode):
    levels = []
    for keys in ({}, {"gain_db": 20}, {"gain_db": 45}):
        receiver, _ = bench.receiver(mode=mode, **keys)
        receiver.open()
        levels.append(level_db(receiver.read()))
    assert np.ptp(levels) < 0.05


def test_sequence_levels_are_the_path_gain_whatever_the_transmit_power(bench):
    expected = level_db(bench.room.response(bench.room.states))
    for power in (0, -20.1, -33):
        receiver, _ = bench.receiver(power_dbm=power)
        receiver.open()
        assert level_db(receiver.read()) == pytest.approx(expected + 0.04, abs=0.03)


@pytest.mark.parametrize("mode", MODES)
def test_a_first_pattern_in_a_null_does_not_clip_later(bench, mode):
    receiver, pluto = bench.receiver(mode=mode)
    receiver.open()
    bench.set_channel(3e-4j)
    weak = receiver.read()
    first_gain = pluto.attributes.number(f"{RX[0]} hardwaregain")
    bench.set_channel(0.3j)
    strong = receiver.read()
    assert pluto.attributes.number(f"{RX[0]} hardwaregain") == first_gain - 40
    assert receiver.headroom_db > 0
    assert level_db(strong) - level_db(weak) == pytest.approx(60, abs=0.05)
    if mode == "sequence":
        assert strong / weak == pytest.approx(1000, rel=0.005)
        assert receiver.epoch == 0
    else:
        assert receiver.epoch > 0


def test_a_gain_step_that_an_interferer_forces_starts_a_new_epoch(bench):
    receiver, _ = bench.receiver()
    receiver.open()
    receiver.read()
    bench.room.carrier.frequency += 1e6
    bench.room.carrier.power_dbm, bench.room.carrier.on = 25, True
    receiver.read()
    assert receiver.epoch == 1


@pytest.mark.parametrize("mode", MODES)
def test_clipping_at_a_fixed_gain_stops_the_run(bench, mode):
    receiver, _ = bench.receiver(mode=mode, gain_db=60)
    receiver.open()
    bench.set_channel(0.03)
    with pytest.raises(DeviceError, match="clipping at the fixed gain of 60 dB") as caught:
        receiver.read()
    assert not isinstance(caught.value, TransientError)


def test_clipping_at_the_lowest_gain_asks_for_an_attenuator(bench):
    receiver, _ = bench.receiver(mode="power")
    receiver.open()
    bench.set_channel(100)
    with pytest.raises(DeviceError, match=r"clipping at its lowest gain.*attenuator"):
        receiver.read()


@pytest.mark.parametrize("keys", [{}, {"gain_db": 30}])
def test_a_gain_that_the_pluto_did_not_take_is_noticed(bench, keys):
    receiver, pluto = bench.receiver(**keys)
    pluto.traits.ignores_gain = True
    with pytest.raises(DeviceError, match=r"did not take \S+ as its RX1 gain"):
        receiver.open()
        receiver.read()


def test_gain_limits_are_those_of_the_band(bench):
    bench.move_to(2.4e9).receiver(gain_db=70)[0].open()
    with pytest.raises(DeviceError, match="from -10 to 62"):
        bench.move_to(5.53e9).receiver(gain_db=70)[0].open()
