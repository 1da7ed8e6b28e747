"""The emulated Pluto punishes the mistakes that a real one does."""

import errno
import socket

import numpy as np
import pytest
from support import needs_libiio

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.surface.geometry import Layout
from irshw_drivers.pluto import signals
from irshw_drivers.pluto.emulator import PlutoEmulator
from irshw_drivers.pluto.settings import ReceiverSettings


@pytest.fixture
def pluto():
    room = Room(RoomSettings(noise_dbm=-170), Layout(1, 1, even_states(2)), 2.4e9)
    room.h0, room.h[0] = 0.01, 0
    with PlutoEmulator(ReceiverSettings(uri="ip:127.0.0.1:1"), room) as emulator:
        yield emulator


@pytest.fixture
def sdr(pluto):
    """Plain pyadi-iio, set up to hear itself at a fixed gain."""
    import adi

    sdr = adi.Pluto(pluto.keys["uri"])
    sdr.tx_lo = sdr.rx_lo = 2_400_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0 = 30
    sdr._set_iio_attr("voltage0", "quadrature_tracking_en", False, 0)
    sdr.tx_cyclic_buffer = True
    yield sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def fresh_amplitude(sdr):
    sdr.rx_destroy_buffer()
    return signals.sequence_amplitude(sdr.rx())


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (b"ZPRINT\r\n", errno.EINVAL),
        (b"\xff\xfe\r\n", errno.EINVAL),
        (b"READ iio:device0 INPUT voltage1 hardwaregain\r\n", errno.ENOENT),
        (b"WRITE iio:device0 OUTPUT altvoltage0 frequency 11\r\n7000000000\0", errno.EINVAL),
        (b"WRITE iio:device0 OUTPUT altvoltage0 frequency 99999999999\r\n", errno.EINVAL),
        (b"WRITE iio:device0 INPUT voltage0 hardwaregain 3\r\n30\0", errno.EINVAL),
        (b"WRITE iio:device0 INPUT voltage0 sampling_frequency 8\r\n1000000\0", errno.EINVAL),
        (b"SET iio:device3 BUFFERS_COUNT 0\r\n", errno.EINVAL),
        (b"OPEN iio:device3 1024 0000000f\r\n", errno.EINVAL),
        (b"OPEN iio:device9 1024 00000003\r\n", errno.ENODEV),
        (b"READBUF iio:device3 4096\r\n", errno.EBADF),
        (b"WRITEBUF iio:device2 4096\r\n", errno.EBADF),
    ],
)
def test_bad_requests_get_an_error_code(pluto, request_, code):
    port = int(pluto.keys["uri"].rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=20) as client:
        client.sendall(request_)
        assert int(client.recv(100)) == -code


@needs_libiio
def test_by_default_three_captures_are_stale(pluto, sdr):
    sdr.tx(2**14 * signals.sequence())
    before = np.std(sdr.rx())
    pluto.room.h0 *= 2
    assert [round(np.std(sdr.rx()) / before) for _ in range(5)] == [1, 1, 1, 2, 2]
    sdr._rxadc.set_kernel_buffers_count(1)
    assert pluto.settings_now["kernel buffers"] == 4
    pluto.traits.iiod = "0.24"
    with pytest.raises(OSError, match="busy"):
        sdr._rxadc.set_kernel_buffers_count(1)


@needs_libiio
def test_a_far_retune_leaves_a_dc_offset_until_it_is_calibrated_in_silence(sdr):
    def offset():
        sdr.rx_destroy_buffer()
        return abs(sdr.rx().mean())

    sdr.rx_lo = 5_500_000_000
    sdr.rx_hardwaregain_chan0 = 60
    assert offset() > 100
    sdr.dds_single_tone(100_000, 0.5)
    sdr._ctrl.attrs["calib_mode"].value = "rf_dc_offs"
    assert offset() > 100
    sdr.disable_dds()
    sdr._ctrl.attrs["calib_mode"].value = "rf_dc_offs"
    assert offset() < 10


@needs_libiio
def test_one_tone_has_a_random_phase_in_each_capture(sdr):
    sdr.tx(2**14 * np.exp(2j * np.pi * 37 * np.arange(1024) / 1024))
    heard = np.array([np.fft.fft(sdr.rx())[37] for _ in range(40)])
    assert np.std(np.abs(heard)) < 0.01 * np.mean(np.abs(heard))
    assert abs(np.mean(heard)) < 0.5 * np.mean(np.abs(heard))


@needs_libiio
def test_a_retune_and_a_gain_change_turn_the_phase(sdr):
    sdr.tx(2**14 * signals.sequence())
    first = fresh_amplitude(sdr)
    assert fresh_amplitude(sdr) == pytest.approx(first, rel=0.01)
    sdr.rx_hardwaregain_chan0 = 20
    second = fresh_amplitude(sdr)
    assert abs(np.angle(second / first)) > 0.1
    sdr.rx_lo = 2_400_000_000
    assert abs(np.angle(fresh_amplitude(sdr) / second)) > 0.1


@needs_libiio
def test_automatic_gain_control_hides_the_channel(pluto, sdr):
    sdr.gain_control_mode_chan0 = "slow_attack"
    sdr.tx(2**14 * signals.sequence())
    before = abs(fresh_amplitude(sdr))
    pluto.room.h0 *= 10
    assert abs(fresh_amplitude(sdr)) == pytest.approx(before, rel=0.15)


@needs_libiio
def test_the_adc_clips_at_12_bits(sdr):
    sdr.rx_hardwaregain_chan0 = 71
    sdr.tx(2**14 * signals.sequence())
    counts = sdr.rx().view(float)
    assert (counts.min(), counts.max()) == (-2048, 2047)
