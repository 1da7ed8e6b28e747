import numpy as np
import pytest
from estimation.scene import ABSORBING, ONE_BIT, TWO_BIT, UNEVEN, Scene, turning

from irshw.errors import InputError
from irshw.estimation.methods.on_off import OnOff


def test_the_baseline_is_repeated_among_the_rows():
    _, readings = Scene(40, direct=100).run(OnOff, 100)
    is_baseline = ~readings.patterns[8:53].any(axis=1)
    assert np.array_equal(np.flatnonzero(is_baseline), np.arange(8, 45, 9))


def test_one_bit_powers_give_the_part_in_phase_with_the_baseline():
    scene = Scene(20, ONE_BIT, "power", direct=1000)
    model, _ = scene.run(OnOff)
    baseline = scene.response(np.zeros(20, int))
    assert model.kind == "in-phase"
    assert model.base == pytest.approx(abs(baseline))
    assert np.allclose(model.steps, (scene.steps * abs(baseline) / baseline).real, atol=0.02)
    assert np.array_equal(model.pattern, model.steps.real.argmax(axis=1))
    assert model.quality.phase_drift_deg is None


@pytest.mark.parametrize("gamma", [TWO_BIT, UNEVEN, ABSORBING])
@pytest.mark.parametrize("direct", [0, 30])
def test_two_bit_powers_give_every_channel_up_to_a_common_phase(gamma, direct):
    scene = Scene(40, gamma, "power", direct=direct)
    model, _ = scene.run(OnOff)
    baseline = scene.response(np.zeros(40, int))
    assert model.kind == "relative"
    assert np.allclose(model.steps, scene.steps * model.base / baseline)
    assert abs(model.base) == pytest.approx(abs(baseline))


def test_states_on_a_line_give_an_in_phase_model():
    scene = Scene(20, np.array([1, -1, 0j]), "power", direct=100)
    model, _ = scene.run(OnOff)
    assert model.kind == "in-phase"
    assert scene.loss_db(model) < 0.05


@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT])
def test_powers_leave_a_baseline_that_lies_in_a_null(gamma):
    scene = Scene(100, gamma, "power", snr_db=30)
    scene.h0 = -scene.h.sum()
    assert scene.loss_db(scene.run(OnOff)[0]) < 1


@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT])
@pytest.mark.slow
def test_standard_errors_from_powers_are_calibrated_under_gain_drift(gamma):
    misses = []
    for seed in range(15):
        budget = 60 * len(gamma)
        exact, _ = Scene(40, gamma, "power", direct=60, seed=seed).run(OnOff, budget)
        drift = turning(0, budget, lambda time: time - 1, gain_db=1)
        scene = Scene(40, gamma, "power", snr_db=10, direct=60, seed=seed, drift=drift)
        model, _ = scene.run(OnOff, budget)
        assert model.quality.gain_drift_db == pytest.approx(1, abs=0.2)
        misses.append((model.steps - exact.steps)[:, 1:] / model.errors[:, 1:])
    assert 0.9 < np.sqrt(np.mean(np.abs(misses) ** 2)) < 1.15


def test_powers_below_zero_do_no_harm():
    scene = Scene(8, TWO_BIT, "power")
    scene.measure = lambda patterns: scene.rng.standard_normal(len(patterns))
    model, _ = scene.run(OnOff)
    assert np.isfinite(model.steps).all()
    assert not model.quality.effect


def test_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="from powers"):
        OnOff(Scene(4, TWO_BIT, "power").problem(measure_states=True))
