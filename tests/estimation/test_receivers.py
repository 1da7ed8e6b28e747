"""Receivers that mislead are overcome or named, and honest ones are not accused."""

import numpy as np
import pytest
from estimation.scene import TWO_BIT, Scene, turning
from estimation.waves.line_of_sight import KINDS, bench, calibrate

from irshw.estimation.logs import fit_log
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.on_off import OnOff
from irshw.estimation.offline import run_method
from irshw.solvers import solve
from irshw.surface.geometry import Layout

pytestmark = pytest.mark.slow

METHODS = {"complex": "hadamard", "power": "adaptive"}


def run(kind, **flaws):
    room = bench((8, 8), snr_db=10, model="rayleigh", direct=8, **flaws)
    model, _ = calibrate(room, kind, None, METHODS[kind])
    return room.loss_db(model.best()), model.quality


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shape", "word"), [({}, "clips"), ({"sharpness": 4}, "compresses")])
def test_overload_is_overcome_and_named(kind, shape, word):
    loss_db, quality = run(kind, overload={"level_db": -6, **shape})
    assert loss_db < 0.3
    assert word in quality.flaws["overload"]


@pytest.mark.parametrize("kind", ["complex", pytest.param("power", marks=pytest.mark.slow)])
def test_automatic_gain_is_named(kind):
    quality = run(kind, overload={"level_db": -12, "step_db": 6})[1]
    assert "automatic gain" in quality.flaws
    assert quality.expected_loss_db is None


@pytest.mark.parametrize("kind", KINDS)
def test_readings_at_a_floor_are_bounds(kind):
    loss_db, quality = run(kind, floor_db=-16, seed=2)
    assert loss_db < 0.3
    assert not quality.warnings


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"late": 1}, "one pattern late"),
        ({"late": 2}, "2 patterns late"),
        ({"smoothing": {"share": 0.5, "of": "power"}}, "holds about 5"),
    ],
)
def test_a_lag_is_measured_and_no_budget_is_advised(kind, flaw, words):
    quality = run(kind, **flaw)[1]
    (warning,) = quality.warnings
    assert words in warning
    assert (quality.expected_loss_db, quality.readings_needed) == (None, None)


@pytest.mark.parametrize("degrees", [25, -133])
def test_a_steady_turn_of_any_speed_is_removed(degrees):
    loss_db, quality = run("complex", phase_drift=degrees)
    assert loss_db < 0.1
    assert not quality.warnings


@pytest.mark.parametrize(("turns", "stops"), [(2, ()), (1000, (50, 120))])
def test_an_unstable_phase_gives_way_to_the_magnitudes(turns, stops):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).integers(turns, size=2000) / turns)
    scene = Scene(48, snr_db=10, direct=7, drift=lambda index: phases[index])
    model, _ = scene.run_with_resumes(Hadamard, None, stops)
    assert scene.loss_db(model) < 0.2
    assert model.kind != "complex"
    assert list(model.quality.flaws) == ["phase"]


def test_a_log_with_a_random_phase_is_fitted_by_its_magnitudes():
    scene = Scene(16, snr_db=30, direct=4)
    patterns = scene.rng.integers(2, size=(120, 16), dtype=np.uint8)
    values = scene.measure(patterns) * np.exp(2j * np.pi * scene.rng.random(120))
    model = fit_log(patterns, values, scene.gamma).model
    assert model.quality.prediction_error_db < 0.3
    assert list(model.quality.flaws) == ["phase"]


@pytest.mark.parametrize(
    ("declared", "words"),
    [(np.sqrt, "as amplitudes"), (lambda power: 10 ** (power / 1e4), "as linear values")],
)
def test_a_wrong_unit_is_named(declared, words):
    scene = Scene(32, kind="power", snr_db=15, direct=4)
    model, _ = run_method(Adaptive(scene.problem()), lambda some: declared(scene.measure(some)))
    assert words in model.quality.flaws["unit"]
    assert model.quality.expected_loss_db is None


@pytest.mark.parametrize("seed", range(3))
def test_drift_is_not_taken_for_smoothing(seed):
    drift = turning(60, 120, lambda time: np.sin(4 * time))
    assert not Scene(40, snr_db=15, seed=seed, drift=drift).run(OnOff, 120)[0].quality.flaws


@pytest.mark.parametrize("seed", range(4))
def test_bursts_are_not_taken_for_a_lag_or_an_unstable_phase(seed):
    assert set(run("complex", bursts=0.05, seed=seed)[1].flaws) <= {"outliers"}


def test_a_rough_wave_on_a_line_is_found_in_as_many_powers_as_elements():
    layout, losses = Layout(1, 36, TWO_BIT), []
    for rng in np.random.default_rng(0).spawn(8):
        wave = np.exp(1j * rng.uniform(-2.5, 2.5) * np.arange(36))
        h = wave * np.exp(rng.normal(0, 0.17, 36) + 1j * rng.normal(0, 0.3, 36))
        patterns = rng.integers(4, size=(36, 36), dtype=np.uint8)
        powers = np.abs(TWO_BIT[patterns] @ h) ** 2 * 10 ** rng.normal(0, 0.15, 36)
        found = fit_log(patterns, powers, TWO_BIT, layout=layout).model.best()
        best, reached = np.abs(TWO_BIT[[solve(0, wave, TWO_BIT).states, found]] @ wave)
        losses.append(20 * np.log10(best / reached))
    assert np.sum(np.array(losses) < 1) >= 7


@pytest.mark.parametrize("seed", range(3))
def test_one_early_step_of_phase_is_no_unstable_phase(seed):
    room = bench(snr_db=10, model="rayleigh", direct=0, seed=seed, step={"at": 12, "phase": 115})
    model, _ = calibrate(room, "complex", 400, "hadamard")
    assert "phase" not in model.quality.flaws
    assert room.loss_db(model.best()) < 0.1
