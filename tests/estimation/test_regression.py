import numpy as np
import pytest
from estimation.scene import ONE_BIT, OPEN_SOURCE_RIS, UNEVEN, Scene
from support import lab_file

from irshw.errors import InputError
from irshw.estimation.regression import fit_log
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


@pytest.mark.parametrize(("kind", "needed"), [("complex", 21), ("power", 41)])
def test_too_few_rows_are_refused_or_noted(kind, needed):
    scene = Scene(20, kind=kind, snr_db=20)
    patterns = random_patterns(scene, needed)
    with pytest.raises(InputError, match=f"at least {needed}"):
        fit(scene, np.tile(patterns[1:], (5, 1)))
    result = fit(scene, patterns)
    assert "barely enough" in result.notes[0]
    assert result.error_db is None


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
