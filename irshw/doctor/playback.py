"""Whether playback gives what single readings give, and which dwell suits the bench."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irshw.acquisition.playback import Player
from irshw.arrays import Real, States, amplitudes
from irshw.doctor.finding import Finding
from irshw.doctor.probes import FEW_PATTERNS, Probe
from irshw.doctor.survey import Survey
from irshw.errors import PlaybackError
from irshw.store.reading import Value

_DWELLS_US = [
    ten * step for ten in (1, 10) for step in (65, 80, 100, 125, 160, 200, 250, 320, 400, 500)
]
_PATTERNS, _REPEATS, _TRIES = 16, 3, 4
_ENOUGH = 43
"""The SNR of each element's estimate at which the beam falls short by at most 0.1 dB."""
_AGREE = 0.1
"""Of the surface's effect, in power. Played and single readings may differ by this and noise."""


def check(probe: Probe, survey: Survey, player: Player, readings: int) -> Finding:
    patterns = _shifts(probe)
    try:
        levels = _levels(player, patterns)
    except PlaybackError as error:
        fix = _working_keys(probe, player, patterns) or error.fix
        text = f"Playback does not work: {error.cause}."
        return Finding("playback", "fail" if player.wanders else "warn", text, fix)
    noise = 2 * float(levels.var(axis=0, ddof=1).mean())
    singles = [amplitudes(probe.hold(p, survey.wait, 3)).mean() for p in patterns[:FEW_PATTERNS]]
    misfit = np.mean((levels.mean(axis=0)[:FEW_PATTERNS] - singles) ** 2)
    if misfit > _AGREE * survey.effect + 2 * (noise + survey.noise):
        text = "Played patterns do not read as they do when they are set one at a time."
        return Finding("playback", "fail", text, "Raise settle and dwell, or remove dwell.")
    snr = survey.effect / max(noise, 1e-300) * readings / probe.hardware.layout.size
    needed = player.settle + (player.dwell - player.settle) * _ENOUGH / snr
    text = f"Playback works, with {1 / player.dwell:,.0f} patterns a second."
    if needed > 1.5 * player.dwell:
        advice = next((us for us in _DWELLS_US if us >= 1e6 * needed), _DWELLS_US[-1])
        fix = f'Set dwell = "{advice} us", or raise the transmit level.'
        return Finding("playback", "warn", f"{text} That leaves each reading rather weak.", fix)
    shortest = None
    for us in (us for us in _DWELLS_US[::-1] if needed <= us / 1e6 < player.dwell):
        if not _plays(probe, patterns, us, player.settle):
            break
        shortest = us
    advice_text = f'dwell = "{shortest} us" would do too' if shortest else "This dwell suits it"
    return Finding("playback", "ok", f"{text} {advice_text}.")


def _working_keys(probe: Probe, player: Player, patterns: States) -> str:
    """Longer dwells in turn, each also with more of it left for settling."""
    for us in (us for us in _DWELLS_US[1::3] if us > 1e6 * player.dwell):
        if _plays(probe, patterns, us, player.settle):
            return f'Set dwell = "{us} us", with which it worked.'
        if us // 3 > 1e6 * player.settle and _plays(probe, patterns, us, us // 3 / 1e6):
            return f'Set dwell = "{us} us" and settle = "{us // 3} us", with which it worked.'
    return ""


def _shifts(probe: Probe) -> States:
    """Random patterns that take little of a board's memory."""
    layout, chain = probe.hardware.layout, probe.hardware.chains[0]
    tape = np.random.default_rng(0).integers(layout.states, size=layout.size + _PATTERNS - 1)
    rows = sliding_window_view(tape.astype(np.uint8), layout.size)
    return np.asarray(rows[:, np.argsort(chain.elements)])


def _levels(player: Player, patterns: States) -> Real:
    """(repeats, patterns) amplitudes. A play may end early, so only its whole rounds count."""
    batch = np.tile(patterns, (_REPEATS, 1))
    levels: list[Value] = []
    for _ in range(_TRIES + _REPEATS):
        values = [reading.value for reading in player.insist(batch, tries=_TRIES)]
        levels += values[: len(values) // _PATTERNS * _PATTERNS]
        if len(levels) >= len(batch):
            return np.asarray(np.abs(np.array(levels)).reshape(-1, _PATTERNS))
    raise PlaybackError("too few patterns get through a play", "Look for interference.")


def _plays(probe: Probe, patterns: States, dwell_us: int, settle: float) -> bool:
    try:
        _levels(Player(probe.hardware, dwell_us / 1e6, settle), patterns)
    except PlaybackError:
        return False
    return True
