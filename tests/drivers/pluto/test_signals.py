"""From captures to readings, on synthetic samples."""

import numpy as np
import pytest

from irshw.sim.channels import complex_normal
from irshw_drivers.pluto import signals
from irshw_drivers.pluto.signals import RATE
from irshw_drivers.sdr.tones import SEGMENT


def through(*paths):
    """The sequence after paths of (gain, delay in samples)."""
    turns = -2j * np.pi * np.fft.fftfreq(SEGMENT)
    response = sum(gain * np.exp(turns * delay) for gain, delay in paths)
    return np.fft.ifft(np.fft.fft(signals.sequence()) * response)


def test_the_sequence_fits_the_dac_at_half_of_full_scale():
    assert np.mean(np.abs(signals.sequence()) ** 2) == pytest.approx(1)
    assert np.abs(signals.sequence()).max() < 2


@pytest.mark.parametrize("delay", [0, 0.5, 1 / 16, 37.3, 127.5])
def test_any_start_and_any_delay_give_the_channel(delay):
    heard = through((0.3 - 0.4j, delay))
    for start in range(0, 128, 7):
        found = signals.sequence_amplitude(np.roll(heard, start))
        assert found == pytest.approx(0.3 - 0.4j, rel=3e-4)


@pytest.mark.parametrize("delay", [0.5, 0.5 + 1 / 16])
def test_noise_makes_no_phase_jumps_between_two_samples_with_multipath(delay):
    rng = np.random.default_rng(1)
    heard = through((1, delay), (0.3j, delay + 0.4))
    found = [
        signals.sequence_amplitude(np.roll(heard, start) + 0.1 * complex_normal(rng, SEGMENT))
        for start in rng.integers(128, size=300)
    ]
    assert np.std(found) < 1.2 * 0.1 / np.sqrt(SEGMENT)


def test_a_weak_sequence_keeps_its_sign():
    rng = np.random.default_rng(2)
    heard, noise = through((1, 3.5)), np.sqrt(SEGMENT / 10**1.6)  # 16 dB per reading
    found = [
        signals.sequence_amplitude(heard + noise * complex_normal(rng, SEGMENT)) for _ in range(500)
    ]
    assert np.abs(np.angle(found)).max() < np.radians(30)


def test_a_fade_between_paths_6_metres_apart_stays_a_fade():
    late = 20e-9 * RATE
    for gain in -np.exp(1j * np.linspace(-0.3, 0.3, 41)):
        found = signals.sequence_amplitude(through((1, 5), (gain, 5 + late)))
        assert abs(found - (1 + gain)) < 0.025


def test_dc_and_the_iq_image_do_not_reach_the_reading():
    for gain in np.exp(1j * np.arange(6)):
        heard = through((gain, 9))
        found = signals.sequence_amplitude(heard + 0.02 * heard.conj() + 50)
        assert found == pytest.approx(gain, rel=1e-4)
