"""What every surface, receiver and positioner must do, simulated, emulated or real.

pytest --pyargs irshw.testing.contract --irshw-rig rig.toml
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.typing import ArrayLike

import irshw
from irshw.arrays import Complex, Real, States, amplitudes, power_of, to_db


def _random(rig: irshw.Rig, count: int) -> States:
    shape = (count, rig.layout.size)
    return np.random.default_rng(1).integers(rig.layout.states, size=shape, dtype=np.uint8)


def _readings(rig: irshw.Rig, patterns: States, channel: int) -> Complex | Real:
    return rig.measure(patterns).reshape(len(patterns), -1)[:, channel]


class _Contrast:
    """For one channel, the weakest and strongest of some patterns, each once held for a while."""

    def __init__(self, rig: irshw.Rig, channel: int, patterns: States, held: Real) -> None:
        extremes = [held.argmin(), held.argmax()]
        self.rig, self.channel = rig, channel
        self.patterns, self.levels = patterns[extremes], held[extremes]

    def read(self, order: ArrayLike) -> Complex | Real:
        return _readings(self.rig, self.patterns[np.asarray(order)], self.channel)

    def holds(self, order: ArrayLike = (0, 1)) -> bool:
        misses = amplitudes(self.read(order)) - self.levels[np.asarray(order)]
        return bool(np.abs(misses).max() < 0.3 * np.ptp(self.levels))


def _contrasts(rig: irshw.Rig) -> list[_Contrast]:
    """For each receiver, at both ends of the band if there is one."""
    patterns = _random(rig, 12)
    held = amplitudes(rig.measure(np.repeat(patterns, 8, axis=0))).reshape(12, 8, -1)
    ends = (rig.channels[0].frequency, rig.channels[-1].frequency)
    return [
        _Contrast(rig, index, patterns, held[:, 5:, index].mean(axis=1))
        for index, channel in enumerate(rig.channels)
        if channel.frequency in ends
    ]


def test_readings_are_of_the_declared_kind(rig: irshw.Rig) -> None:
    rig.apply(_random(rig, 1))
    for named in rig.hardware.rig.receivers:
        with named.use() as receiver:
            reading = receiver.read()
        points = len(receiver.rig_band or [0]) if receiver.reads_band else 1
        count = (len(receiver.named_inputs) or 1) * points
        first = np.ravel(reading)[0] if count > 1 else reading
        assert isinstance(first, complex if receiver.kind == "complex" else float)
        assert np.isfinite(reading).all()
        assert receiver.unit.startswith("dB")


def test_patterns_change_the_reading(rig: irshw.Rig) -> None:
    for contrast in _contrasts(rig):
        assert np.ptp(contrast.levels) > 8 * amplitudes(contrast.read([1] * 16)).std()


def test_each_reading_is_of_its_own_pattern(rig: irshw.Rig) -> None:
    for contrast in _contrasts(rig):
        assert contrast.holds(np.random.default_rng(2).integers(2, size=32))


def test_a_pattern_reads_the_same_again(rig: irshw.Rig) -> None:
    """In phase too, where readings have one."""
    for contrast in _contrasts(rig):
        strong = contrast.read([0, 1] * 8)[1::2]
        assert np.abs(strong / strong.mean() - 1).max() < 0.3


def test_devices_recover_with_their_identity_and_level(rig: irshw.Rig) -> None:
    contrasts, before = _contrasts(rig), rig.metadata
    for named in rig.hardware.rig.devices:
        named.device.recover()
    assert not before.changes(rig.metadata)
    assert all(contrast.holds() for contrast in contrasts)


def test_devices_close_twice_and_open_again(rig: irshw.Rig) -> None:
    contrasts, devices = _contrasts(rig), rig.hardware.rig.devices
    for named in devices[::-1] * 2:
        named.device.close()
    for named in devices:
        named.device.open()
    assert all(contrast.holds() for contrast in contrasts)


def test_calibrate_then_beamform(rig: irshw.Rig, tmp_path: Path) -> None:
    held = power_of(rig.measure(np.repeat(_random(rig, 12), 3, axis=0))).reshape(12, -1)
    beam = irshw.beamform(rig, irshw.calibrate(rig, out=tmp_path / "run"))
    assert beam.measured_db == pytest.approx(beam.predicted_db, abs=1.5)
    assert beam.measured_db is not None
    assert beam.measured_db > to_db(held.mean(axis=1).max())


def test_a_positioner_changes_the_reading_and_comes_back(rig: irshw.Rig, tmp_path: Path) -> None:
    if rig.hardware.rig.positioner is None:
        pytest.skip("the rig has no positioner")
    low, high = rig.hardware.rig.travel.limits
    home = float(np.clip(0, low, high))
    away = min(home + 20, high) if home < high else max(home - 20, low)
    run = irshw.sweep(rig, _random(rig, 12), angles=[home, away, home], out=tmp_path / "run")
    first, there, back = amplitudes(irshw.load_readings(run).values).reshape(3, -1)
    assert np.linalg.norm(back - first) < 0.3 * np.linalg.norm(there - first)
