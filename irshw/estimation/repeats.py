"""What the repeats of a pattern show of the receiver, whatever the channel is.

A repeat should read as the earlier reading did. If repeats agree only after a shift in time, or
once a share of the preceding reading is taken out, the receiver is late or smooths. If they agree
only in magnitude, its phase is unstable.
"""

import numpy as np

from irshw.arrays import Complex, Flags, Real
from irshw.estimation.gain import first_gain
from irshw.estimation.observations import Observations

UNSTABLE_PHASE = (
    "The phase of the readings is unstable: only their magnitudes follow the patterns. Give "
    "source and receiver one reference clock, or declare the readings as powers."
)

MAGNITUDES_USED = f"{UNSTABLE_PHASE} Only the magnitudes were used."

_MOST_LATE = 4
_SHARES = np.arange(0.1, 0.93, 0.05)
_FEWEST_PAIRS = 5
_DECISIVE = 16.0
"""The log likelihood that an explanation must gain, though it may choose among some twenty."""


def lag(seen: Observations, drift: Complex | float = 0.0) -> dict[str, str]:
    """The flaw and its warning, if that explains the repeats better than a fitted `drift` does."""
    earlier, later = seen.distinct.pairs
    inside = (earlier > 0) & (later < len(seen) - _MOST_LATE)
    if inside.sum() < _FEWEST_PAIRS or seen.epochs is None or np.ptp(seen.times) >= len(seen):
        return {}
    earlier, later = earlier[inside], later[inside]
    least = max(seen.rounding, 1e-14) * seen.level**2
    found, levelled = [], seen.values * np.exp(-drift)
    # A receiver may average complex values, amplitudes or powers.
    powers = np.abs([seen.values, levelled]) ** 2 / (2 * seen.level)
    for values, rival in ((_steady(seen), levelled), powers):
        before, now, *after = (
            values[later + n] - values[earlier + n] for n in range(-1, _MOST_LATE + 1)
        )
        unexplained = [rival[later] - rival[earlier], now, before]
        squares = np.abs([*unexplained, *after, *(now - np.outer(_SHARES, before))]) ** 2
        highest = np.quantile(squares, 0.7, axis=1, keepdims=True)
        scatter = np.minimum(squares, highest).mean(axis=1) + least
        # Bursts can make repeats differ by more than other patterns do, so those count too.
        usual = min(*scatter[:3], np.median(scatter[3 : 3 + _MOST_LATE]))
        found.append(np.log(usual / scatter[3:]))
    # An unstable phase spoils the complex values alone.
    gains = np.max(found, axis=0) * (found[1] > -1)
    if gains[best := int(gains.argmax())] < max(2 * _DECISIVE / len(later), 0.7):
        return {}
    if best < _MOST_LATE:
        count = f"{best + 1} {{}}s" if best else "one {}"
        return {
            "late": f"Each reading is {count.format('pattern')} late. Raise `settle` in [surface], "
            f"or have the receiver discard {count.format('reading')} after each change."
        }
    share = _SHARES[best - _MOST_LATE]
    return {
        "smoothed": f"The readings are smoothed: each holds about {share:.0%} of the one before. "
        "Switch the receiver's averaging off, or raise `settle` in [surface] by the time of "
        f"{np.ceil(np.log(0.01) / np.log(share)):.0f} readings."
    }


def has_unstable_phase(seen: Observations) -> bool:
    """Even after a steady turn is taken out."""
    turned = turned_repeats(seen, _steady(seen))
    return bool(turned.sum() >= max(len(turned) / 4, 2)) and not lag(seen)


def turned_repeats(seen: Observations, values: Complex | Real) -> Flags:
    """Which of the repeats that are near in time kept their level, but not their phase."""
    earlier, later = seen.distinct.pairs
    if seen.parts == 1 or len(later) < _FEWEST_PAIRS:
        return np.zeros(0, dtype=bool)
    near = later - earlier <= 2 * np.median(later - earlier)
    changes = np.log((values[later] + 1e-300) / (values[earlier] + 1e-300))[near]
    level: Real = np.abs(changes.real)
    # A burst turns a reading too, but seldom leaves its level as it was.
    usual = max(np.median(level), np.sqrt(seen.rounding) * 2, 1e-6)
    return np.asarray((np.abs(changes.imag) > max(0.8, 5 * usual)) & (level < min(4 * usual, 0.5)))


def _steady(seen: Observations) -> Complex:
    return np.asarray(seen.values / first_gain(seen.values, seen.distinct.pairs, seen.times).factor)
