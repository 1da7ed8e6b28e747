"""What every method promises, a refresh and a user's own included."""

from dataclasses import replace

import numpy as np
import pytest
from estimation.scene import ONE_BIT, TWO_BIT, Scene, turning

from irshw.estimation.method import TIE_READINGS, Readings
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.refresh import Refresh
from irshw.estimation.methods.user import Algorithm, adapt
from irshw.estimation.planning import METHODS, Plan
from irshw.surface.geometry import Layout

SAMPLING = ("csm", "voting")
"""These lose a little even without noise, since the other groups vary."""


class Own(Algorithm):
    """Random patterns, of which every fourth is the same. It takes the strongest that it read."""

    def propose(self, task, patterns, values):
        turn = len(values)
        if turn >= (task.budget or 8 * task.elements + 40):
            return None
        rng = np.random.default_rng(turn * (turn % 4 > 0))
        return rng.integers(task.states, size=task.elements)


def start(name):
    """A function from a problem to the method, on a row of elements."""

    def started(problem):
        layout = Layout(1, problem.groups, problem.gamma)
        if name == "own":
            return adapt(Own(), Plan("Own()", problem.budget), layout, problem.kind, {})
        if name == "refresh":  # of another room
            earlier = Scene(problem.groups, problem.gamma, snr_db=20, seed=77).run(Hadamard)[0]
            return Refresh(replace(problem, layout=layout, earlier=(earlier,)))
        if name == "played":
            return Hadamard(replace(problem, layout=layout, chain=np.arange(problem.groups)[::-1]))
        return METHODS[name](replace(problem, layout=layout))

    return started


pytestmark = pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("hadamard", "complex"),
        pytest.param("played", "complex", marks=pytest.mark.slow),
        *(
            (name, kind)
            for name in ("on-off", "sparse", "random", "refresh", "own")
            for kind in ("complex", "power")
        ),
        ("adaptive", "power"),
        ("greedy", "power"),
        ("csm", "power"),
        ("voting", "complex"),
    ],
)


def allowance_db(name):
    return 3 if name == "own" else 0.6 * (name in SAMPLING)


@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT], ids=["1-bit", "2-bit"])
@pytest.mark.parametrize("groups", [1, 5])
@pytest.mark.slow
def test_solves_a_few_groups_without_noise(name, kind, gamma, groups):
    scene = Scene(groups, gamma, kind)
    model, _ = scene.run(start(name))
    assert scene.loss_db(model) < 0.1 + allowance_db(name)
    assert model.quality.effect
    assert model.steps.shape == model.errors.shape == (groups, len(gamma))
    assert not model.steps[:, 0].any()


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@pytest.mark.slow
def test_the_scale_of_readings_does_not_matter(name, kind, scale):
    plain, scaled = (Scene(8, TWO_BIT, kind, snr_db=20) for _ in range(2))
    scaled.scale = scale
    one, other = (scene.run(start(name), 100)[0] for scene in (plain, scaled))
    assert np.abs(other.steps / scale - one.steps).max() < 0.02
    assert other.quality.noise / scale == pytest.approx(one.quality.noise, rel=0.02)
    assert other.quality.effect


def test_keeps_to_its_budget_and_reports_its_quality(name, kind):
    scene = Scene(12, kind=kind, snr_db=20, direct=30)
    model, readings = scene.run(start(name), 100)
    assert len(readings) == 100 or (name == "refresh" and len(readings) < 100)
    assert 0.6 < model.quality.noise / scene.noise < 1.5
    assert 0 < model.quality.prediction_error_db < 0.2
    assert (
        model.quality.expected_loss_db is None
        or model.quality.expected_loss_db < 0.1 + allowance_db(name)
    )


@pytest.mark.slow
def test_a_resume_at_any_point_fits_in_the_smallest_budget(name, kind):
    budget = max(start(name)(Scene(5, kind=kind).problem()).minimum(), 24)
    for stop in range(1, budget - TIE_READINGS + 1, 1 + budget // 16):
        scene = Scene(5, kind=kind, snr_db=40, direct=50)
        model, readings = scene.run_with_resumes(start(name), budget, [stop])
        assert len(readings) <= budget - TIE_READINGS
        assert scene.loss_db(model) < 0.1 + allowance_db(name)
        assert model.quality.effect


@pytest.mark.parametrize("budget", [None, 160])
@pytest.mark.slow
def test_survives_several_resumes(name, kind, budget):
    scene = Scene(16, TWO_BIT, kind, snr_db=30, direct=50)
    model, _ = scene.run_with_resumes(start(name), budget, [3, 11, 12, 30])
    assert scene.loss_db(model) < 0.05 + 2 * allowance_db(name)


def test_what_is_indispensable_is_enough(name, kind):
    scene = Scene(6, TWO_BIT, kind, snr_db=40, direct=50)
    method, problem = start(name), scene.problem()
    patterns = np.empty((0, 6), dtype=np.uint8)
    readings = Readings(patterns, scene.measure(patterns), np.zeros(0, dtype=int))
    promised = max(method(problem).indispensable(readings), 1)
    while needed := method(problem).indispensable(readings) or not len(readings):
        batch = method(problem).propose(readings, int(needed))[:needed]
        values = np.append(readings.values, scene.measure(batch))
        patterns = np.concatenate([patterns, batch])
        readings = Readings(patterns, values, np.zeros(len(values), dtype=int))
    assert len(readings) <= promised <= max(method(problem).minimum() - TIE_READINGS, 1)
    assert scene.loss_db(method(problem).fit(readings)[0]) < 1.5 + allowance_db(name)


@pytest.mark.slow
def test_the_model_holds_at_the_end_of_a_run_that_drifts(name, kind):
    scene = Scene(12, kind=kind, snr_db=20, direct=30, drift=turning(40, 100, gain_db=4))
    model, readings = scene.run(start(name), 100)
    best, now = model.best()[None], scene.drift(len(readings))
    assert np.abs(model.predict(best)) == pytest.approx(
        np.abs(now * scene.response(best)), rel=0.04
    )
    assert model.quality.gain_drift_db > 1


def test_a_burst_is_set_aside(name, kind):
    scene = Scene(
        12, kind=kind, snr_db=20, direct=30, drift=lambda time: np.where(time == 62, 3, 1)
    )
    model, _ = scene.run(start(name), 100)
    assert 62 in model.quality.set_aside
    assert len(model.quality.set_aside) < 4
    best = model.best()[None]
    assert np.abs(model.predict(best)) == pytest.approx(np.abs(scene.response(best)), rel=0.02)


@pytest.mark.slow
def test_a_poor_result_earns_a_warning(name, kind):
    poor = 0
    for seed in range(3):
        scene = Scene(24, kind=kind, snr_db=-22, direct=6, seed=seed)
        model, _ = scene.run(start(name), 140)
        poor += scene.loss_db(model) > 1.5
        assert model.quality.warnings or scene.loss_db(model) < 1.5
    assert poor


@pytest.mark.parametrize(
    ("direct", "snr_db", "shape"),
    [
        (0, np.inf, np.abs),
        pytest.param(0, 20, np.abs, marks=pytest.mark.slow),
        pytest.param(1, -10, np.sqrt, marks=pytest.mark.slow),
        pytest.param(100, np.inf, np.sqrt, marks=pytest.mark.slow),
        (100, 20, lambda time: np.sin(9 * time)),
    ],
)
@pytest.mark.slow
def test_finds_no_effect_where_there_is_none_even_under_drift(name, kind, direct, snr_db, shape):
    scene = Scene(
        12, kind=kind, snr_db=snr_db, direct=direct, drift=turning(40, 90, shape, gain_db=1)
    )
    scene.h *= 0
    quality = scene.run(start(name), 90)[0].quality
    # Of a user's method, irshw then says only that it cannot judge the choice.
    assert not quality.effect or (name == "own" and "no model" in quality.warnings[0])
    assert quality.dead == ()


@pytest.mark.parametrize("direct", [0, 100])
@pytest.mark.slow
def test_finds_an_effect_under_drift(name, kind, direct):
    scene = Scene(20, kind=kind, snr_db=8, direct=direct, drift=turning(40, 128, gain_db=0.3))
    assert scene.run(start(name), 128)[0].quality.effect
