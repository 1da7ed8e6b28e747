"""Finding and measuring an unmodulated carrier in a capture.

    x[n] = a·exp(2πj·f·n/rate) + noise,    f = OFFSET·rate + carrier·(error of the two clocks)

Within a segment `a` is taken to be constant. From one segment to the next its phase may wander.
"""

import numpy as np

from irshw.arrays import Complex

SEGMENT = 4096
"""Samples that are summed coherently: about 1 ms."""
OFFSET = 3 / 16
"""How far an LO sits below a carrier, over the sample rate. This avoids DC and LO leakage."""
CLOCK_TOLERANCE = 50e-6
"""Two clocks, each up to 25 ppm off."""

_STANDS_OUT = 30
"""Peak over median bin power that noise alone reaches in fewer than one capture in a million."""


def find_tone(samples: Complex, carrier: float, rate: float) -> tuple[float, bool]:
    """The baseband frequency of a carrier near `OFFSET`, and whether it stands out from noise."""
    reach = min(carrier * CLOCK_TOLERANCE / rate, 0.9 * OFFSET)  # never as far as DC
    low, high = (round((OFFSET + side * reach) * SEGMENT) for side in (-1, 1))
    spectra = np.fft.fft(samples.reshape(-1, SEGMENT))
    power = (np.abs(spectra[:, : round(2 * OFFSET * SEGMENT)]) ** 2).mean(axis=0)
    top = low + int(np.argmax(power[low : high + 1]))
    # Jacobsen's three-bin estimate of the fraction of a bin, by least squares over the segments.
    below, at, above = spectra[:, top - 1 : top + 2].T
    curve = 2 * at - below - above
    fraction = np.vdot(curve, below - above).real / max(np.vdot(curve, curve).real, 1e-30)
    frequency = (top + min(max(fraction, -1), 1)) * rate / SEGMENT
    return float(frequency), bool(power[top] > _STANDS_OUT * np.median(power))


def tone_amplitudes(samples: Complex, frequency: float, rate: float) -> Complex:
    """A tone's complex amplitude in each segment, taken at its own frequency: no scalloping."""
    segments = samples.reshape(*samples.shape[:-1], -1, SEGMENT)
    return np.asarray((segments * phasor(-frequency / rate, SEGMENT)).mean(axis=-1))


def phasor(turn: float, count: int) -> Complex:
    """exp(2πj·turn·n), as an outer product, which is far quicker than that many exponentials."""
    step = 2j * np.pi * turn
    coarse = np.exp(step * np.arange(0, count, 64))
    return np.outer(coarse, np.exp(step * np.arange(64))).ravel()[:count]
