"""The sequence that a Pluto sends, and how a capture of it becomes a reading."""

import numpy as np

from irshw.arrays import Complex, Real
from irshw.errors import PlaybackError
from irshw_drivers.sdr import tones
from irshw_drivers.sdr.bursts import PERIOD
from irshw_drivers.sdr.cutting import BLOCK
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
_CHANCE = 1.5
"""Times its mean, by which noise may lift a segment's correlation above that at the true offset."""


def sequence() -> Complex:
    """Whole periods of the cyclic sequence, with an rms of 1."""
    return _waveform(np.arange(SEGMENT, dtype=float))


def _waveform(samples: Real) -> Complex:
    turns = np.outer(samples, _TONES) / PERIOD
    return np.asarray((_SPECTRUM * np.exp(2j * np.pi * turns)).sum(axis=1))


def sequence_amplitude(samples: Complex) -> complex:
    """The complex amplitude of the sequence in a capture that starts anywhere."""
    spectrum = np.zeros(_LAGS, dtype=np.complex128)
    spectrum[_TONES] = _matched(samples.reshape(-1, PERIOD).mean(axis=0))
    correlation = np.fft.ifft(spectrum, norm="forward")
    return complex(correlation[capture_offset(correlation)])


def sequence_blocks(samples: Complex) -> Complex:
    """The same in each block, while the channel changes. Only whole periods of them are exact."""
    periods = samples.reshape(-1, PERIOD)
    matched = _matched(periods).reshape(-1, SEGMENT // PERIOD, len(_TONES))
    # The power of each segment's correlation at each offset, whatever the channel's phase.
    products = matched.transpose(0, 2, 1) @ matched.conj()
    lags = np.subtract.outer(_TONES, _TONES).ravel()
    spectra = np.zeros((len(matched), _LAGS), dtype=np.complex128)
    np.add.at(spectra.T, lags, products.reshape(len(matched), -1).T)
    powers = np.fft.ifft(spectra).real
    offset = int((powers / powers.mean(axis=1, keepdims=True)).sum(axis=0).argmax())
    if (powers[:, offset] < 0.99 * powers.max(axis=1) - powers.mean(axis=1) * _CHANCE).any():
        raise PlaybackError(
            "samples were lost in the middle of a capture",
            "Power the Pluto off and on.",
            kind="slipped playback",
        )
    sent = _waveform(np.arange(PERIOD, dtype=float) - offset * PERIOD / _LAGS)
    return np.asarray((periods * sent.conj()).reshape(-1, BLOCK).mean(axis=1))


def _matched(periods: Complex) -> Complex:
    return np.asarray(np.fft.fft(periods, norm="forward")[..., _TONES] * _SPECTRUM.conj())


def capture_offset(correlation: Complex) -> int:
    """Where the sequence starts, in eighths of a sample."""
    return int(np.argmax(np.abs(correlation)))
