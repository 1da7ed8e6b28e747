"""Finding and measuring a carrier, on synthetic samples."""

import numpy as np
import pytest

from irshw.sim.channels import complex_normal
from irshw_drivers.sdr import tones
from irshw_drivers.sdr.tones import SEGMENT

CARRIER, RATE, OFFSET = 5.53e9, 4_096_000, 768_000


def tone(frequency, segments=1):
    return np.exp(2j * np.pi * frequency / RATE * np.arange(segments * SEGMENT))


def tone_power(samples):
    frequency, _ = tones.find_tone(samples, CARRIER, RATE)
    return np.mean(np.abs(tones.tone_amplitudes(samples, frequency, RATE)) ** 2)


@pytest.mark.parametrize("error", [0, 250, 500, 100_500, -276_400, 276_400])
def test_a_tone_has_no_scalloping_loss_within_the_clocks_tolerance(error):
    assert tone_power(3 * tone(OFFSET + error) + 50) == pytest.approx(9, rel=0.02)
    assert tone_power(3 * tone(OFFSET + error)) == pytest.approx(9, rel=1e-5)


def test_segments_are_averaged_in_linear_power():
    samples = tone(OFFSET + 300, segments=2) * np.repeat([1, -3], SEGMENT)
    assert tone_power(samples) == pytest.approx(5, rel=1e-5)


def test_only_a_tone_stands_out():
    rng = np.random.default_rng(3)
    for _ in range(50):
        noise = complex_normal(rng, SEGMENT)
        assert not tones.find_tone(noise, CARRIER, RATE)[1]
        assert tones.find_tone(noise + 0.25 * tone(OFFSET + 500), CARRIER, RATE)[1]
    assert not tones.find_tone(np.zeros(SEGMENT, complex), CARRIER, RATE)[1]
