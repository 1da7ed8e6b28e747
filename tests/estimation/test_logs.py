import numpy as np
import pytest
from estimation.scene import ONE_BIT, OPEN_SOURCE_RIS, UNEVEN, Scene
from estimation.waves.line_of_sight import bench, read
from support import lab_file

from irshw.errors import InputError
from irshw.estimation.logs import fit_log
from irshw.files.logs.reader import read_log
from irshw.surface.geometry import Layout

each_kind = pytest.mark.parametrize("kind", ["complex", "power"])


def random_patterns(scene, count):
    return scene.rng.integers(len(scene.gamma), size=(count, len(scene.h)), dtype=np.uint8)


def fit(scene, patterns):
    return fit_log(patterns, scene.measure(patterns), scene.gamma)


@each_kind
@pytest.mark.parametrize(("gamma", "direct"), [(OPEN_SOURCE_RIS, 0), (UNEVEN, 30)])
def test_predicts_unseen_patterns_on_any_scale(kind, gamma, direct):
    scene = Scene(24, gamma, kind, direct=direct)
    scene.scale = 1e-9
    result = fit(scene, random_patterns(scene, 200))
    unseen = random_patterns(scene, 50)
    predicted = np.abs(result.model.predict(unseen))
    assert np.allclose(predicted / 1e-9, np.abs(scene.response(unseen)), atol=0.01)
    assert result.model.kind == ("complex" if kind == "complex" else "relative")
    assert result.error_db == result.model.quality.prediction_error_db < 0.01
    assert result.model.quality.effect
    assert result.notes == ()


@each_kind
def test_noise_and_standard_errors_are_calibrated(kind):
    scene = Scene(60, UNEVEN, kind, snr_db=15, direct=5)
    model = fit(scene, random_patterns(scene, 500)).model
    turn = np.exp(1j * np.angle(np.vdot(scene.steps, model.steps)))
    misses = (model.steps - turn * scene.steps)[:, 1:] / model.errors[:, 1:]
    assert 0.8 < np.sqrt(np.mean(np.abs(misses) ** 2)) < 1.2
    assert model.quality.noise == pytest.approx(scene.noise, rel=0.1)


def test_repeats_of_a_pattern_are_held_out_together():
    scene = Scene(30, snr_db=0)
    patterns = random_patterns(scene, 45)
    values = scene.measure(patterns)
    once = fit_log(patterns, values, ONE_BIT)
    copied = fit_log(np.tile(patterns, (10, 1)), np.tile(values, 10), ONE_BIT)
    assert copied.error_db > 0.9 * once.error_db


def test_elements_that_moved_together_share_a_group():
    scene = Scene(12)
    result = fit(scene, np.tile(random_patterns(scene, 60)[:, :4], 3))
    assert result.groups.tolist() == [0, 1, 2, 3] * 3
    assert np.allclose(result.model.steps, scene.steps.reshape(3, 4, 2).sum(axis=0))
    assert "in 4 groups" in result.notes[0]


def test_elements_that_never_moved_are_reported_and_left_as_they_were():
    scene = Scene(10)
    patterns = random_patterns(scene, 60)
    patterns[:, [2, 7]] = 1, 0
    result = fit(scene, patterns)
    assert "2 of 10 elements never moved (2, 7)" in result.notes[0]
    assert result.model.pattern[[2, 7]].tolist() == [1, 0]
    assert np.isnan(result.model.errors[[2, 7], 1]).all()
    assert result.model.quality.dead == ()


def test_elements_in_opposition_get_a_note():
    scene = Scene(10)
    patterns = random_patterns(scene, 60)
    patterns[:, 1] = 1 - patterns[:, 0]
    result = fit(scene, patterns)
    assert "only 9 of 10" in result.notes[0]
    assert result.error_db < 0.01


def test_finds_a_dead_element():
    scene = Scene(16, snr_db=10)
    scene.h /= np.abs(scene.h)
    scene.h[5] = 0
    assert fit(scene, random_patterns(scene, 100)).model.quality.dead == (5,)


@each_kind
@pytest.mark.parametrize("groups", [1, 8])
def test_tells_an_effect_from_none(kind, groups):
    scene = Scene(groups, kind=kind, snr_db=20)
    assert fit(scene, random_patterns(scene, 120)).model.quality.effect
    scene.h *= 0
    assert not fit(scene, random_patterns(scene, 120)).model.quality.effect


@each_kind
def test_fewer_rows_than_elements_give_a_model_that_says_so(kind):
    scene = Scene(40, kind=kind, snr_db=20, direct=50)
    result = fit(scene, np.tile(random_patterns(scene, 20), (3, 1)))
    assert "20 different patterns for 40 elements" in result.notes[-1]
    assert any("explains only" in warning for warning in result.model.quality.warnings)


@each_kind
@pytest.mark.parametrize("room", [{}, {"gamma": UNEVEN, "direct": 60, "rounding_db": 1}], ids=str)
def test_waves_complete_a_short_log_and_the_result_says_so(kind, room):
    room = bench(snr_db=5, dead=(7,), **room)
    patterns = np.random.default_rng(0).integers(
        room.layout.states, size=(100, 256), dtype=np.uint8
    )
    result = fit_log(patterns, read(room, kind, patterns), room.layout.gamma, layout=room.layout)
    quality = result.model.quality
    assert room.loss_db(result.model.best()) < 0.3
    assert (quality.warnings, quality.dead) == ((), ())
    assert quality.inferred_share > 0.6
    assert "rests on the waves" in result.notes[-1]


def test_a_log_that_is_barely_long_enough_is_noted():
    scene = Scene(20, snr_db=20)
    assert "barely enough" in fit(scene, random_patterns(scene, 25)).notes[0]


@pytest.mark.parametrize("count", [50, 90, 110, 150])
@pytest.mark.slow
def test_the_stated_error_of_a_short_log_of_powers_is_that_of_unseen_patterns(count):
    scene = Scene(40, kind="power", snr_db=20, direct=10)
    result = fit(scene, random_patterns(scene, count))
    unseen = random_patterns(scene, 200)
    misses = 20 * np.log10(np.abs(result.model.predict(unseen) / scene.response(unseen)))
    assert np.median(np.abs(misses)) < 1.5 * result.error_db


def test_a_greedy_search_gives_the_parts_in_phase():
    scene = Scene(48, kind="power", snr_db=30, direct=30)
    best, patterns = np.zeros(48, dtype=np.uint8), []
    for element in [*range(48)] * 3:
        patterns.append(best ^ (np.arange(48) == element))
        best = max(best, patterns[-1], key=lambda states: abs(scene.response(states[None])[0]))
    result = fit(scene, np.array(patterns))
    assert result.model.quality.effect
    assert result.model.kind == "in-phase"
    assert result.model.quality.expected_loss_db is None
    assert result.error_db < 0.1
    levels = np.abs(scene.response(np.array([result.model.best(), best])))
    assert levels[0] > 0.99 * levels[1]


@each_kind
def test_readings_that_stand_beside_the_wrong_patterns_are_named(kind):
    scene = Scene(10, kind=kind, snr_db=20)
    patterns = random_patterns(scene, 100)
    quality = fit_log(patterns, np.roll(scene.measure(patterns), 1), ONE_BIT).model.quality
    assert "beside its own pattern" in quality.warnings[0]


@pytest.mark.parametrize(
    ("patterns", "values", "cause"),
    [
        ([[0, 1], [0, 1]], [1, 2], "same pattern"),
        ([[0], [1]], [1, np.nan], "reading 2 is nan"),
        ([[0], [2]], [1, 2], "states 0 to 2"),
        ([[0], [1]], [1], "shape"),
    ],
)
def test_refuses_bad_input(patterns, values, cause):
    with pytest.raises(InputError, match=cause):
        fit_log(np.array(patterns, dtype=np.uint8), np.array(values, dtype=float), ONE_BIT)


def test_a_real_log_cross_validates():
    log = read_log(lab_file("measured_log.csv"), Layout(16, 16, ONE_BIT))
    result = fit_log(log.patterns, log.values, ONE_BIT)
    assert result.groups.tolist() == list(range(16)) * 16
    assert result.error_db < 0.45
