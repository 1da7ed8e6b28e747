import numpy as np
import pytest
from estimation.scene import ONE_BIT, OPEN_SOURCE_RIS, Scene, turning

from irshw.errors import InputError
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.planning import Plan
from irshw.surface.geometry import Layout


@pytest.mark.parametrize("groups", [1, 3, 4, 12, 24, 256])
def test_rows_are_orthogonal(groups):
    rows = Hadamard(Scene(groups).problem()).rows
    matrix = np.column_stack([np.ones(len(rows)), 2.0 * rows - 1])
    assert np.array_equal(matrix.T @ matrix, len(rows) * np.eye(groups + 1))


@pytest.mark.parametrize("gamma", [ONE_BIT, OPEN_SOURCE_RIS], ids=["ideal", "open-source-ris"])
@pytest.mark.parametrize("direct", [0, 16, 100])
@pytest.mark.slow
def test_loses_little_below_the_noise_and_under_drift(gamma, direct):
    drift = turning(40, 320, lambda time: 1 - np.exp(-5 * time))
    scenes = [
        Scene(256, gamma, snr_db=-10, direct=direct, seed=seed, drift=drift) for seed in range(4)
    ]
    assert np.mean([scene.loss_db(scene.run(Hadamard, 320)[0]) for scene in scenes]) < 0.3


def test_refuses_powers():
    with pytest.raises(InputError, match="cannot work from power"):
        Plan("hadamard").start(Layout(2, 2, ONE_BIT), "power")


def test_256_groups_need_280_readings():
    assert Hadamard(Scene(256).problem()).minimum() == 280


def test_without_a_budget_it_adds_passes_only_in_noise():
    clear, noisy = Scene(64, snr_db=10), Scene(64, snr_db=-8)
    assert len(clear.run(Hadamard)[1]) == Hadamard(clear.problem()).expected()
    model, readings = noisy.run(Hadamard)
    assert 3 * 68 < len(readings) < 8 * 68
    assert noisy.loss_db(model) < 0.25
