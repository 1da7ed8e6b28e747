"""What ON-OFF, Hadamard and the baselines all promise."""

import numpy as np
import pytest
from estimation.scene import ONE_BIT, TWO_BIT, Scene, turning

from irshw.estimation.method import TIE_READINGS, Readings
from irshw.estimation.methods.baselines import ConditionalSampleMean, Greedy, Voting
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.on_off import OnOff

SAMPLING = (ConditionalSampleMean, Voting)
"""These lose a little even without noise, since the other groups vary."""

pytestmark = pytest.mark.parametrize(
    ("method", "kind"),
    [
        (Hadamard, "complex"),
        (OnOff, "complex"),
        (OnOff, "power"),
        (Greedy, "power"),
        (ConditionalSampleMean, "power"),
        (Voting, "complex"),
    ],
)


@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT], ids=["1-bit", "2-bit"])
@pytest.mark.parametrize("groups", [1, 2, 5])
def test_solves_a_few_groups_without_noise(method, kind, gamma, groups):
    scene = Scene(groups, gamma, kind)
    model, readings = scene.run(method)
    assert scene.loss_db(model) < (0.5 if method in SAMPLING else 0.1)
    assert model.quality.effect
    assert model.steps.shape == model.errors.shape == (groups, len(gamma))
    assert not model.steps[:, 0].any()
    assert len(readings) <= method(scene.problem()).expected()


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_of_readings_does_not_matter(method, kind, scale):
    plain, scaled = (Scene(12, TWO_BIT, kind, snr_db=20) for _ in range(2))
    scaled.scale = scale
    one, other = plain.run(method)[0], scaled.run(method)[0]
    assert np.allclose(other.steps / scale, one.steps)
    assert other.quality.noise / scale == pytest.approx(one.quality.noise)
    assert other.quality.effect


def test_spends_its_budget_and_reports_its_quality(method, kind):
    scene = Scene(16, kind=kind, snr_db=20, direct=30)
    model, readings = scene.run(method, 100)
    assert len(readings) == 100
    assert 0.6 < model.quality.noise / scene.noise < 1.5
    assert 0 < model.quality.prediction_error_db < 0.2


def test_a_resume_at_any_point_fits_in_the_smallest_budget(method, kind):
    budget = method(Scene(6, kind=kind).problem()).minimum()
    for stop in range(1, budget - TIE_READINGS + 1):
        scene = Scene(6, kind=kind, snr_db=40, direct=50)
        model, readings = scene.run_with_resumes(method, budget, [stop])
        assert len(readings) <= budget - TIE_READINGS
        assert scene.loss_db(model) < 0.7
        assert model.quality.effect


@pytest.mark.parametrize("budget", [None, 160])
def test_survives_several_resumes(method, kind, budget):
    scene = Scene(24, TWO_BIT, kind, snr_db=30, direct=50)
    model, _ = scene.run_with_resumes(method, budget, [3, 11, 12, 30])
    assert scene.loss_db(model) < (1.2 if method in SAMPLING else 0.05)


def test_what_is_indispensable_is_enough(method, kind):
    scene = Scene(10, TWO_BIT, kind, snr_db=40, direct=50)
    problem = scene.problem()
    patterns = np.empty((0, 10), dtype=np.uint8)
    readings = Readings(patterns, scene.measure(patterns), np.zeros(0, dtype=int))
    promised = method(problem).indispensable(readings)
    while needed := method(problem).indispensable(readings):
        batch = method(problem).propose(readings, needed)[:needed]
        values = np.append(readings.values, scene.measure(batch))
        patterns = np.concatenate([patterns, batch])
        readings = Readings(patterns, values, np.zeros(len(values), dtype=int))
    assert len(readings) <= promised <= method(problem).minimum() - TIE_READINGS
    assert scene.loss_db(method(problem).fit(readings)) < 1.5


@pytest.mark.parametrize("snr_db", [np.inf, 20, -10])
@pytest.mark.parametrize("direct", [0, 1, 100])
def test_finds_no_effect_where_there_is_none_even_under_drift(method, kind, snr_db, direct):
    for seed, shape in enumerate([np.zeros_like, np.sqrt, lambda time: np.sin(9 * time)]):
        drift = turning(40, 70, shape, gain_db=1)
        scene = Scene(32, kind=kind, snr_db=snr_db, direct=direct, seed=seed, drift=drift)
        scene.h *= 0
        model, _ = scene.run(method, 70)
        assert not model.quality.effect
        assert model.quality.dead == ()


@pytest.mark.parametrize("direct", [0, 100])
def test_finds_an_effect_under_drift(method, kind, direct):
    scene = Scene(64, kind=kind, snr_db=3, direct=direct, drift=turning(40, 128, gain_db=0.3))
    assert scene.run(method, 128)[0].quality.effect
