"""The methods in rooms with interference, people and coarse receivers, and their verdicts."""

import numpy as np
import pytest
from estimation.waves.line_of_sight import KINDS, bench, calibrate, read

from irshw.arrays import even_states
from irshw.estimation.tracking import Tracker

METHODS = {"complex": ("hadamard", 200), "power": ("adaptive", 320)}
FLAWS = {
    "bursts": {"bursts": 0.03, "burst_level": 60},
    "dropouts": {"dropouts": 0.04},
    "passer-by": {"passer_by": {"at": 70, "readings": 18, "loss_db": 7}},
    "step": {"step": {"at": 90, "gain_db": -5, "phase": 70}},
    "jitter": {"gain_jitter_db": 0.3, "phase_jitter": 6},
    "whole dB": {"gain_jitter_db": 0.2, "rounding_db": 1},
}


def scattering(snr_db=10, direct=30, **keys):
    """No waves, which would mend much of the damage."""
    return bench((10, 12), snr_db=snr_db, model="rayleigh", direct=direct, **keys)


def run(room, kind, budget=None):
    method, usual = METHODS[kind]
    return calibrate(room, kind, usual if budget is None else budget or None, method)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.slow
def test_a_flaw_costs_little_and_raises_no_alarm(kind, flaw):
    room = scattering(seed=3, **FLAWS[flaw])
    model, _ = run(room, kind)
    assert room.loss_db(model.best()) < 0.4
    assert model.quality.effect
    assert not model.quality.warnings


@pytest.mark.parametrize("snr_db", [10, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_readings_set_aside_are_those_that_bursts_hit(snr_db, seed):
    room = bench(snr_db=snr_db, model="rayleigh", seed=seed, bursts=0.03)
    model, readings = calibrate(room, "complex", 400, "hadamard")
    truth = np.array([room.response(pattern) for pattern in readings.patterns])
    element = np.sqrt(np.mean(np.abs(room.h) ** 2))
    hit = set(np.flatnonzero(np.abs(readings.values - truth) > 5 * element).tolist())
    assert len(hit) > 3
    assert hit <= set(model.quality.set_aside)
    assert len(model.quality.set_aside) <= len(hit) + 4
    assert model.quality.noise == pytest.approx(element * 10 ** (-snr_db / 20), rel=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_is_named_and_the_model_holds_after_it(kind):
    room = scattering(**FLAWS["step"])
    model, _ = run(room, kind)
    assert model.quality.gain_steps == (90,)
    best = model.best()[None]
    now = np.abs(room.read(best))
    assert np.abs(model.predict(best)) == pytest.approx(now, rel=0.05)


def test_without_a_budget_interference_earns_more_readings():
    clean, disturbed = (run(scattering(bursts=share), "complex", 0)[1] for share in (0, 0.05))
    assert len(disturbed) > 1.3 * len(clean)


@pytest.mark.parametrize("kind", KINDS)
def test_the_expected_loss_is_near_the_true_one(kind):
    rooms = [scattering(-13, seed=seed) for seed in range(5)]
    models = [run(room, kind)[0] for room in rooms]
    true = np.mean([room.loss_db(model.best()) for room, model in zip(rooms, models, strict=True)])
    assert np.mean([m.quality.expected_loss_db for m in models]) == pytest.approx(true, rel=0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_weak_signal_is_told_the_budget_that_would_do(kind):
    quality = run(scattering(-20), kind)[0].quality
    assert "too weak" in quality.warnings[0]
    assert quality.readings_needed > 2 * METHODS[kind][1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_surface_that_does_nothing_is_not_called_weak(kind):
    quality = run(scattering(dead=tuple(range(120)), bursts=0.02), kind)[0].quality
    assert not quality.effect
    assert quality.readings_needed is None
    assert "did not change the readings" in quality.warnings[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("per_reading_db", [0.03, -0.03])
def test_a_large_drift_is_named(kind, per_reading_db):
    quality = run(scattering(gain_drift_db=per_reading_db), kind)[0].quality
    assert quality.gain_drift_db == pytest.approx(0.03 * METHODS[kind][1], rel=0.15)
    assert any("gain drifted" in warning for warning in quality.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_waves_help_a_method_that_measures_every_element(kind):
    room = bench(snr_db=-15)
    model, _ = calibrate(room, kind, 320, METHODS[kind][0])
    assert room.loss_db(model.best()) < 0.25
    assert model.quality.waves == 1
    assert 0.85 < model.quality.wave_share < 1


@pytest.mark.parametrize("flaw", ["bursts", "dropouts", "passer-by"])
def test_the_tracker_keeps_its_beam_through_a_passing_flaw(flaw):
    model, _ = run(scattering(), "power")
    room = scattering(**FLAWS[flaw])
    tracker = Tracker(model, room.layout.gamma)
    while room.readings < 800:
        batch = tracker.propose()
        tracker.update(batch, read(room, "power", batch))
    assert tracker.searches == 0
    assert np.array_equal(tracker.best, model.best())


def test_a_level_that_weakened_patterns_lowered_is_not_taken_for_no_effect():
    room = bench(snr_db=-28, model="rayleigh", direct=100, seed=24)
    quality = calibrate(room, "power", 640, "adaptive")[0].quality
    assert quality.effect or quality.readings_needed


@pytest.mark.slow
def test_a_short_climb_of_four_states_is_not_taken_for_a_misfit():
    keys = {"model": "rayleigh", "direct": 0, "passer_by": {"at": 406, "loss_db": 10}}
    for seed in range(3):
        room = bench(gamma=even_states(4), snr_db=10, seed=seed, **keys)
        model, _ = calibrate(room, "power", 640, "adaptive")
        assert room.loss_db(model.best()) < 0.3
        assert not model.quality.warnings
