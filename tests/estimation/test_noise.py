import numpy as np
import pytest

from irshw.estimation.noise import rounding


def amplitudes(levels_db):
    return 10 ** (np.tile(levels_db, 8) / 20)


@pytest.mark.parametrize(
    ("levels_db", "step_db"),
    [([-61, -60], 1), ([-60.3, -59.8, -58.8], 0.5), ([-60, -59.7, -59.4, -58.8], 0.3)],
)
def test_a_receivers_step_shows_in_few_levels(levels_db, step_db):
    errors_db = np.linspace(-step_db / 2, step_db / 2, 1001)
    variance = np.var(10 ** (errors_db / 20))
    assert rounding(amplitudes(levels_db)) == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize("levels_db", [[-60], [-60, -53.98], [-60, -59.999], [-60, -58.7, -55.1]])
def test_exact_repeats_of_a_few_patterns_are_no_steps(levels_db):
    assert rounding(amplitudes(levels_db)) == 0
