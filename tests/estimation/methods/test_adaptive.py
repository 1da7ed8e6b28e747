from dataclasses import replace

import numpy as np
import pytest
from estimation.scene import ABSORBING, ONE_BIT, OPEN_SOURCE_RIS, TWO_BIT, UNEVEN, Scene, turning

from irshw.config.room import RoomSettings
from irshw.errors import InputError
from irshw.estimation.method import Problem, Readings
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.baselines import ConditionalSampleMean, Greedy
from irshw.estimation.offline import run_method
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]


def powers(groups, gamma=ONE_BIT, **more):
    return Scene(groups, gamma, "power", **more)


def level_miss_db(scene, model):
    predicted = model.predict(model.pattern[None])[0]
    return abs(20 * np.log10(abs(predicted / scene.response(model.pattern)) / scene.scale))


@pytest.mark.parametrize("direct", [0, 16, 100])
@pytest.mark.parametrize("gamma", [ONE_BIT, OPEN_SOURCE_RIS])
def test_two_readings_per_group_find_the_beam_below_the_noise(gamma, direct):
    scenes = [powers(256, gamma, snr_db=-10, direct=direct, seed=seed) for seed in range(3)]
    models = [scene.run(Adaptive, 512)[0] for scene in scenes]
    assert np.mean(list(map(Scene.loss_db, scenes, models))) < 1
    assert max(map(level_miss_db, scenes, models)) < 0.5


@pytest.mark.parametrize("baseline", [Greedy, ConditionalSampleMean])
def test_it_beats_the_baselines(baseline):
    def loss_db(method):
        scene = powers(128, snr_db=-5)
        return scene.loss_db(scene.run(method, 256)[0])

    assert loss_db(Adaptive) < loss_db(baseline) - 1


@pytest.mark.parametrize("groups", [1, 2, 5, 40])
@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT, ABSORBING, UNEVEN, np.array([0, 0.5, 1j**4])])
def test_clean_readings_end_at_the_optimum(gamma, groups):
    scene = powers(groups, gamma, direct=np.sqrt(groups) / 2)
    model, readings = scene.run(Adaptive)
    assert scene.loss_db(model) < 0.1
    assert level_miss_db(scene, model) < 0.2
    assert model.quality.effect
    assert len(readings) < 6 * (groups + 25)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_phase_of_the_beam_in_line_of_sight(seed):
    gamma = 10 ** (np.array([-5.1, -1.8]) / 20) * np.exp(1j * np.radians([-170, 9]))
    room = Room(RoomSettings(seed=seed), Layout(16, 16, gamma, (0.02, 0.013)), 5.53e9)

    def measure(patterns):
        sums = room.h0 + gamma[patterns] @ room.h
        return np.abs(0.1 * sums + room.noise(len(patterns))) ** 2

    model, _ = run_method(Adaptive(Problem(256, gamma, "power")), measure)
    assert room.loss_db(model.pattern) < 0.1


@pytest.mark.parametrize("scale", [1e-15, 1e12])
@pytest.mark.parametrize("kind", ["power", "complex"])
def test_the_scale_and_kind_of_readings_do_not_matter(kind, scale):
    scene = Scene(48, kind=kind, snr_db=10)
    scene.scale = scale
    model, _ = scene.run(Adaptive, 200)
    assert scene.loss_db(model) < 0.1
    assert level_miss_db(scene, model) < 0.2
    assert model.quality.noise == pytest.approx(scale * scene.noise, rel=0.5)


def test_negative_powers_from_a_sensor():
    scene = powers(64, direct=0)

    def measure(patterns):
        return scene.measure(patterns) + 40 * scene.rng.standard_normal(len(patterns))

    model, readings = run_method(Adaptive(scene.problem(400)), measure)
    assert readings.values.min() < 0
    assert scene.loss_db(model) < 1


def test_gain_drift_is_removed_and_reported():
    scene = powers(128, snr_db=10, drift=turning(90, 400, gain_db=-2))
    model, _ = scene.run(Adaptive, 400)
    assert scene.loss_db(model) < 0.2
    assert model.quality.gain_drift_db == pytest.approx(2, abs=0.2)
    scene.scale = 10 ** (-2 / 20)
    assert level_miss_db(scene, model) < 0.2


def test_without_a_budget_more_noise_earns_more_readings():
    counts = [len(powers(64, direct=60, snr_db=snr).run(Adaptive)[1]) for snr in (20, -10, -25)]
    assert counts[0] < 150 < counts[1] <= 1400
    assert counts[2] <= 1400


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("direct", "snr_db", "gain_db"), [(0, 0, 0), (30, 0, 0), (30, 20, 1), (30, np.inf, 0)]
)
def test_a_surface_that_does_nothing_has_no_effect(direct, snr_db, gain_db, seed):
    drift = turning(0, 200, gain_db=gain_db)
    scene = powers(40, direct=direct, snr_db=snr_db, seed=seed, drift=drift)
    scene.h[:] = 0
    model, readings = scene.run(Adaptive)
    assert not model.quality.effect
    assert len(readings) < 350  # it gives up after the round that passes 320


@pytest.mark.parametrize("value", [0.0, -1.0])
def test_a_silent_receiver_has_no_effect(value):
    method = Adaptive(Problem(8, ONE_BIT, "power"))
    model, _ = run_method(method, lambda patterns: np.full(len(patterns), value))
    assert not model.quality.effect
    assert np.isfinite(model.steps).all()


def test_a_weak_effect_shows_in_the_forecasts():
    scene = powers(128, direct=100, snr_db=-22)
    assert scene.run(Adaptive, 1000)[0].quality.effect


def test_a_relative_model_predicts_any_pattern_and_finds_dead_groups():
    scene = powers(64, TWO_BIT, snr_db=30, direct=4)
    scene.h /= np.abs(scene.h)
    scene.h[[3, 40]] = 0
    model, _ = scene.run(Adaptive)
    patterns = scene.rng.integers(4, size=(200, 64))
    misses = np.abs(model.predict(patterns)) - np.abs(scene.response(patterns))
    assert model.kind == "relative"
    assert misses.std() < 0.2
    assert model.quality.dead == (3, 40)


def test_a_local_model_is_in_phase_with_honest_errors():
    scene = powers(128, snr_db=0, direct=100)
    model, _ = scene.run(Adaptive, 300)
    beam = scene.response(model.pattern)
    truth = (scene.steps * abs(beam) / beam).real
    assert model.kind == "in-phase"
    assert not model.steps.imag.any()
    assert 0.6 < np.std((model.steps.real - truth)[:, 1] / model.errors[:, 1]) < 1.6
    noise_db = 20 * np.log10(1 + scene.noise / np.sqrt(2) / abs(beam))
    assert noise_db / 2 < model.quality.prediction_error_db < 4 * noise_db


@pytest.mark.parametrize("taken", [0, 10, 24, 31, 100])
def test_a_fresh_instance_proposes_what_the_first_would_have(taken):
    scene = powers(40, snr_db=0)
    _, readings = scene.run(Adaptive, 150)
    first = Readings(readings.patterns[:taken], readings.values[:taken], readings.epochs[:taken])
    batch = Adaptive(scene.problem(150)).propose(first, 150 - taken)
    assert len(batch)
    assert np.array_equal(batch, readings.patterns[taken : taken + len(batch)])


def test_resumes_stay_within_the_budget():
    scene = powers(64, snr_db=5)
    model, readings = scene.run_with_resumes(Adaptive, 250, [7, 90])
    assert len(readings) == 250 - 16
    assert scene.loss_db(model) < 0.3


def test_it_carries_on_from_another_method():
    scene = powers(40, snr_db=10)
    _, readings = scene.run(ConditionalSampleMean, 200)
    assert scene.loss_db(Adaptive(scene.problem()).fit(readings)[0]) < 0.3


def test_the_smallest_budget_works():
    scene = powers(64, snr_db=10)
    assert scene.loss_db(scene.run(Adaptive, Adaptive(scene.problem()).minimum())[0]) < 1.5


def test_what_cannot_work_is_refused():
    scene = powers(8, TWO_BIT)
    with pytest.raises(InputError, match="reflect alike"):
        Adaptive(replace(scene.problem(), gamma=np.ones(2, dtype=complex)))
    with pytest.raises(InputError, match="lacks"):
        scene.run(Adaptive, 10)


def test_a_large_surface_does_not_mistake_its_climb_for_drift():
    """In this room the level rises fast enough, for long enough, to tempt the drift model."""
    layout = Layout(64, 64, ONE_BIT)
    room = Room(RoomSettings(model="rayleigh", direct=0), layout, 5e9)
    model, _ = run_method(
        Adaptive(Problem(layout.size, ONE_BIT, "power", budget=2300)),
        lambda patterns: np.abs([room.response(pattern) for pattern in patterns]) ** 2,
    )
    assert room.loss_db(model.pattern) < 4


@pytest.mark.parametrize("seed", range(8))
def test_a_small_surface_at_the_noise_gets_time_to_show_its_effect(seed):
    assert powers(4, snr_db=0, direct=0, seed=seed).run(Adaptive)[0].quality.effect


@pytest.mark.parametrize("seed", [2, 12, 21])
def test_a_coupled_board_does_not_make_it_invent_steps_of_the_gain(seed):
    """In these rooms, such steps led the climb astray once it turned across the beam."""
    layout = Layout(16, 16, ONE_BIT, (0.02, 0.013))
    keys = {"model": "rayleigh", "direct": 16, "coupling": 0.2, "power_dbm": 0, "seed": seed}
    element_dbm = 10 * np.log10(np.mean(np.abs(Room(RoomSettings(**keys), layout, 5.3e9).h) ** 2))
    room = Room(RoomSettings(**keys, noise_dbm=element_dbm - 20), layout, 5.3e9)
    model, _ = run_method(
        Adaptive(Problem(layout.size, ONE_BIT, "power", seed=seed)),
        lambda patterns: np.abs(room.read(patterns)) ** 2,
    )
    assert room.loss_db(model.pattern) < 1
