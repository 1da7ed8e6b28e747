"""A band beside a strong direct path, which most of its strongest sum then consists of."""

import numpy as np
import pytest
from support import slow

import irshw
from irshw.arrays import power_of, to_db


def calibrated(**room):
    """The calibration's quality, and its loss against the solver's pattern for the truth."""
    document = {
        "frequency": 5.5e9,
        "band": {"span": "300 MHz", "points": 9},
        "surface": {"driver": "sim", "rows": 8, "columns": 8},
        "receiver": {"driver": "sim"},
        "room": {"direct": 40, **room},
    }
    with irshw.open_rig(document) as rig:
        calibration = irshw.calibrate(rig)
        if not calibration.quality.effect:
            return calibration.quality, None
        truth, band = rig.hardware.rig.receivers[0].device.room, rig.metadata.frequencies
        h0, h, tables = truth.truth(band, [0])
        patterns = irshw.solve(h0[0], h[0], tables[:, None]), irshw.beamform(rig, calibration)
    best, found = (np.mean(power_of(truth.responses(p.states, band, [0]))) for p in patterns)
    return calibration.quality, to_db(best / found)


@pytest.mark.parametrize(
    "room",
    [{"coupling": 0.2, "seed": 4}, {"coupling": 0.2, "seed": 7}, {"rounding_db": 1, "seed": 6}],
    ids=str,
)
@pytest.mark.slow
def test_what_repeats_exactly_is_not_removed_as_jitter(room):
    assert calibrated(**room)[1] < 0.5


@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
@pytest.mark.parametrize("jitter", [{"phase_jitter": 5}, {"gain_jitter_db": 0.3}], ids=str)
def test_jitter_is_no_effect_of_a_dead_surface(jitter, seed):
    quality, _ = calibrated(dead=list(range(64)), seed=seed, **jitter)
    assert not quality.effect


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_live_surface_shows_through_jitter(seed):
    quality, loss_db = calibrated(phase_jitter=10, gain_jitter_db=0.2, seed=seed)
    assert quality.effect
    assert loss_db < 0.5
