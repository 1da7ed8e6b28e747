"""What every surface and every receiver must do, simulated, emulated or real.

pytest --pyargs irshw.testing.contract --irshw-rig rig.toml
"""

from pathlib import Path

import numpy as np
import pytest

import irshw
from irshw.arrays import Real, States, amplitudes


def _random(rig: irshw.Rig, count: int) -> States:
    shape = (count, rig.layout.size)
    return np.random.default_rng(1).integers(rig.layout.states, size=shape, dtype=np.uint8)


def _amplitudes(rig: irshw.Rig, patterns: States) -> Real:
    return amplitudes(rig.measure(patterns))


def _contrasting(rig: irshw.Rig) -> tuple[States, Real]:
    """The weakest and strongest of some patterns, and their amplitudes once held for a while."""
    patterns = _random(rig, 12)
    held = _amplitudes(rig, np.repeat(patterns, 8, axis=0)).reshape(12, 8)[:, 5:].mean(axis=1)
    extremes = [held.argmin(), held.argmax()]
    return patterns[extremes], held[extremes]


def test_readings_are_of_the_declared_kind(rig: irshw.Rig) -> None:
    with rig.hardware.rig.receiver.use() as receiver:
        rig.apply(_random(rig, 1))
        reading = receiver.read()
    assert isinstance(reading, complex if rig.kind == "complex" else float)
    assert np.isfinite(reading)
    assert rig.unit.startswith("dB")


def test_patterns_change_the_reading(rig: irshw.Rig) -> None:
    patterns, (weak, strong) = _contrasting(rig)
    noise = _amplitudes(rig, np.repeat(patterns[1:], 16, axis=0)).std()
    assert strong - weak > 8 * noise


def test_each_reading_is_of_its_own_pattern(rig: irshw.Rig) -> None:
    patterns, levels = _contrasting(rig)
    order = np.random.default_rng(2).integers(2, size=32)
    read = _amplitudes(rig, patterns[order])
    assert np.abs(read - levels[order]).max() < 0.3 * np.ptp(levels)


def test_a_pattern_reads_the_same_again(rig: irshw.Rig) -> None:
    """In phase too, where readings have one."""
    patterns, _ = _contrasting(rig)
    strong = rig.measure(np.tile(patterns, (8, 1)))[1::2]
    assert np.abs(strong / strong.mean() - 1).max() < 0.3


def test_devices_recover_with_their_identity_and_level(rig: irshw.Rig) -> None:
    patterns, levels = _contrasting(rig)
    before = rig.metadata
    for named in rig.hardware.rig.devices:
        named.device.recover()
    assert not before.changes(rig.metadata)
    assert np.abs(_amplitudes(rig, patterns) - levels).max() < 0.3 * np.ptp(levels)


def test_devices_close_twice_and_open_again(rig: irshw.Rig) -> None:
    patterns, levels = _contrasting(rig)
    devices = rig.hardware.rig.devices
    for named in devices[::-1] * 2:
        named.device.close()
    for named in devices:
        named.device.open()
    assert np.abs(_amplitudes(rig, patterns) - levels).max() < 0.3 * np.ptp(levels)


def test_calibrate_then_beamform(rig: irshw.Rig, tmp_path: Path) -> None:
    _, (_, strong) = _contrasting(rig)
    beam = irshw.beamform(rig, irshw.calibrate(rig, out=tmp_path / "run"))
    assert beam.measured_db == pytest.approx(beam.predicted_db, abs=1.5)
    assert beam.measured_db is not None
    assert beam.measured_db > 20 * np.log10(strong)
