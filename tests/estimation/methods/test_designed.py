"""What ON-OFF and Hadamard share: errors, drift, dead groups and measured states."""

import numpy as np
import pytest
from estimation.scene import ABSORBING, ONE_BIT, OPEN_SOURCE_RIS, TWO_BIT, UNEVEN, Scene, turning

from irshw.errors import InputError
from irshw.estimation.method import Readings
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.on_off import OnOff

pytestmark = pytest.mark.parametrize("method", [Hadamard, OnOff])


@pytest.mark.parametrize("gamma", [ONE_BIT, OPEN_SOURCE_RIS, UNEVEN, ABSORBING, np.array([0, 1j])])
@pytest.mark.parametrize("direct", [0, 100])
def test_recovers_every_channel_without_noise(method, gamma, direct):
    scene = Scene(21, gamma, direct=direct)
    model, _ = scene.run(method)
    h0, h = model.channels(gamma)
    assert np.allclose(h, scene.h)
    assert h0 == pytest.approx(scene.h0, abs=1e-5)
    assert model.quality.effect
    assert model.quality.prediction_error_db < 1e-6
    assert (model.kind, model.pattern, model.gamma) == ("complex", None, None)


@pytest.mark.parametrize(("degrees", "measure_states"), [(0, False), (60, False), (0, True)])
@pytest.mark.slow
def test_standard_errors_are_calibrated(method, degrees, measure_states):
    steps, bases = [], []
    for seed in range(16):
        drift = turning(degrees, 120, lambda time: np.sin(4 * time))
        scene = Scene(40, UNEVEN, snr_db=15, seed=seed, drift=drift)
        model, readings = scene.run(method, 120, measure_states=measure_states)
        now = drift(len(readings) - 5)
        steps.append((model.steps - now * scene.steps)[:, 1:] / model.errors[:, 1:])
        bases.append((model.base - now * scene.response(np.zeros(40, int))) / model.base_error)
    assert 0.9 < np.sqrt(np.mean(np.abs(steps) ** 2)) < 1.15
    assert 0.7 < np.sqrt(np.mean(np.abs(bases) ** 2)) < 1.5


@pytest.mark.parametrize(
    ("degrees", "shape"),
    [(40, np.square), (720, np.abs), (90, lambda time: np.sin(2 * np.pi * time) / 2)],
)
def test_drift_is_reported_and_removed(method, degrees, shape):
    drift = turning(degrees, 200, shape, gain_db=2)
    scene = Scene(128, snr_db=30, direct=100, drift=drift)
    model, _ = scene.run(method, 208)  # the last eight are checks
    assert model.quality.phase_drift_deg == pytest.approx(degrees, rel=0.06)
    assert model.quality.gain_drift_db == pytest.approx(2, rel=0.06)
    assert np.abs(model.steps - drift(199) * scene.steps).max() < 0.25


def test_a_step_at_a_new_epoch_is_removed(method):
    scene = Scene(
        64, snr_db=30, direct=100, drift=lambda index: np.where(index < 43, 0.95j**0.1, 1)
    )
    model, _ = scene.run_with_resumes(method, 120, [43])
    assert np.abs(model.steps - scene.steps).max() < 0.15


def test_drift_is_tracked_when_the_all_zero_pattern_is_in_a_null(method):
    scene = Scene(64, snr_db=20, drift=turning(180, 120))
    scene.h0 = -scene.h.sum()
    model, _ = scene.run(method, 120)
    assert model.quality.phase_drift_deg == pytest.approx(180, rel=0.1)
    assert scene.loss_db(model) < 0.05


def test_finds_dead_groups_among_groups_of_like_strength(method):
    scene = Scene(64, snr_db=20)
    scene.h /= np.abs(scene.h)
    scene.h[[3, 40]] = 0
    assert scene.run(method)[0].quality.dead == (3, 40)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_faded_groups_are_not_called_dead(method, snr_db):
    for seed in range(4):
        assert Scene(100, snr_db=snr_db, seed=seed).run(method)[0].quality.dead == ()


@pytest.mark.parametrize(("groups", "asked"), [(3, True), (30, True), (30, False)])
def test_measures_states_that_differ_from_the_table(method, groups, asked):
    scene = Scene(groups, UNEVEN, snr_db=45, drift=turning(20, 100))
    model, _ = scene.run(method, 100, gamma=TWO_BIT, measure_states=asked)
    shapes = [(table - table[0]) / (table[1] - table[0]) for table in (model.gamma, UNEVEN)]
    assert shapes[0] == pytest.approx(shapes[1], abs=0.03)
    assert np.abs(model.gamma).max() <= 1 + 1e-9
    assert "[surface.states]" in model.quality.flaws["states"]
    assert model.quality.prediction_error_db < 0.02


def test_measuring_states_survives_a_resume(method):
    budget = method(Scene(7, UNEVEN).problem(measure_states=True)).minimum()
    for stop in range(2, budget - 8, 3):
        scene = Scene(7, UNEVEN)
        model, _ = scene.run_with_resumes(method, budget, [stop], measure_states=True)
        assert np.allclose(model.gamma, UNEVEN)


def test_a_larger_budget_buys_smaller_errors(method):
    short, long = (Scene(60, snr_db=0).run(method, budget)[0] for budget in (100, 400))
    assert long.errors.mean() < 0.6 * short.errors.mean()


def test_refuses_to_fit_an_unfinished_pass(method):
    scene = Scene(30)
    _, whole = scene.run(method)
    part = Readings(whole.patterns[:20], whole.values[:20], whole.epochs[:20])
    with pytest.raises(InputError, match="lacks"):
        method(scene.problem()).fit(part)


def test_refuses_a_table_that_it_cannot_use(method):
    with pytest.raises(InputError, match="reflect alike"):
        method(Scene(4, np.ones(3, dtype=complex)).problem(measure_states=True))
