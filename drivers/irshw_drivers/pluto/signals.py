"""The sequence that a Pluto sends, and how a capture of it becomes a reading."""

import numpy as np

from irshw.arrays import Complex
from irshw_drivers.sdr import tones
from irshw_drivers.sdr.bursts import PERIOD
from irshw_drivers.sdr.tones import SEGMENT

RATE = 4_096_000
"""Samples per second, which makes a segment last 1 ms."""
OFFSET = round(tones.OFFSET * RATE)
"""How far an LO sits below an unmodulated carrier, in Hz."""
ALIGNS_FROM = 10 ** (14 / 10)
"""The SNR of a reading from which the correlation's highest peak is surely the right one."""
LOCKS_ON_NOISE_BELOW = 10 ** (10 / 10)
"""The SNR below which that peak is often the noise's."""

# The sequence is 16 equal tones, 64 to 288 kHz to either side of the LO. A capture's unknown start
# turns the upper and the lower ones in opposite senses, so the correlation peak has the channel's
# phase and no phase slope: an error in timing does not turn it, as it would a Zadoff-Chu peak.
_UPPER = np.arange(2, 10)
_TONES = np.concatenate([_UPPER, -_UPPER])
# Quadratic phases keep the peaks low. The alternating signs cancel the receiver's I/Q image.
_CHIRP = np.exp(1j * np.pi * _UPPER**2 / len(_UPPER))
_SPECTRUM = np.concatenate([_CHIRP, (-1) ** _UPPER * _CHIRP.conj()]) / np.sqrt(len(_TONES))
_LAGS = 8 * PERIOD


def sequence() -> Complex:
    """Whole periods of the cyclic sequence, with an rms of 1."""
    turns = np.outer(np.arange(SEGMENT), _TONES) / PERIOD
    return np.asarray((_SPECTRUM * np.exp(2j * np.pi * turns)).sum(axis=1))


def sequence_amplitude(samples: Complex) -> complex:
    """The complex amplitude of the sequence in a capture that starts anywhere."""
    period = samples.reshape(-1, PERIOD).mean(axis=0)
    matched = np.zeros(_LAGS, dtype=np.complex128)
    matched[_TONES] = np.fft.fft(period, norm="forward")[_TONES] * _SPECTRUM.conj()
    correlation = np.fft.ifft(matched, norm="forward")
    return complex(correlation[capture_offset(correlation)])


def capture_offset(correlation: Complex) -> int:
    """Where the sequence starts, in eighths of a sample."""
    return int(np.argmax(np.abs(correlation)))
