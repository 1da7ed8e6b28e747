"""Which captures are taken again, on synthetic samples."""

import numpy as np
import pytest

from irshw.sim.channels import complex_normal
from irshw_drivers.pluto.signals import sequence
from irshw_drivers.sdr import bursts
from irshw_drivers.sdr.tones import SEGMENT, phasor

NOISE = 5
FLOOR = np.array([NOISE**2])
SIGNALS = {"carrier": phasor(0.2013, SEGMENT), "sequence": sequence()}
RNG = np.random.default_rng(0)


def capture(signal="carrier", level=30, segments=1, burst=slice(0), burst_level=20):
    samples = level * np.tile(SIGNALS[signal], segments) + 40 - 9j
    samples += NOISE * complex_normal(RNG, len(samples))
    samples[burst] += burst_level * complex_normal(RNG, len(samples[burst]))
    return samples[None]


def take(*captures):
    return bursts.take_clean(iter(captures).__next__, FLOOR, 2000)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("level", [0, 5, 900])
def test_noise_alone_is_never_a_burst(signal, level):
    assert not any(take(capture(signal, level))[1] for _ in range(100))
    assert take(capture(signal, level))[0].floor == pytest.approx(FLOOR, rel=0.15)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("burst", [slice(100), slice(1500, 2500), slice(-100, None), slice(None)])
def test_a_burst_anywhere_and_of_any_length_is_taken_again(signal, burst):
    clean = capture(signal)
    taken, hit = take(capture(signal, burst=burst), clean)
    assert hit == 1
    assert np.array_equal(taken.samples, clean)


def test_a_narrowband_burst_is_taken_again():
    spoilt = capture()
    spoilt[0, :1000] += 100 * phasor(0.19, 1000)
    assert take(spoilt, capture())[1] == 1


def test_phase_noise_of_a_strong_signal_is_no_burst():
    for _ in range(50):
        wander = np.exp(1j * np.cumsum(0.002 * RNG.standard_normal(SEGMENT)))
        assert take(capture(level=1000) * wander)[1] == 0


def test_a_long_capture_loses_only_the_segments_that_were_hit():
    spoilt = capture(segments=8, burst=slice(4000, 4200), burst_level=3000)
    taken, hit = take(spoilt)
    assert hit == 1
    assert np.array_equal(taken.samples, spoilt[:, 2 * SEGMENT :])


def test_lasting_interference_gives_the_quietest_capture():
    captures = [capture(burst=slice(500), burst_level=3000) for _ in range(bursts.TRIES)]
    captures[3] = capture(burst=slice(500), burst_level=80)
    captures[7] = capture(burst=slice(500), burst_level=40)
    taken, hit = take(*captures)
    assert hit == bursts.TRIES
    assert np.array_equal(taken.samples, captures[7])


def test_a_signal_that_clips_is_not_counted_as_interference():
    clipped = np.clip(capture(level=9000).view(float), -2048, 2047).view(complex)
    taken, hit = take(*[clipped] * bursts.TRIES)
    assert (hit, taken.peaks.max()) == (0, 2048)
