"""Cutting a capture and assigning its values, in a world of its own."""

import numpy as np
import pytest
from captures import Capture
from support import slow

from irshw.acquisition import markers
from irshw.errors import PlaybackError

SEEDS = range(6)
BOTH = pytest.mark.parametrize("wanders", [False, *slow(True)])


@BOTH
@pytest.mark.parametrize(
    "world",
    [{}, {"count": 1}, {"direct": 0}, {"dwell": 90e-6}, {"contrast": 0, "count": 380}],
    ids=str,
)
def test_each_value_is_its_own_patterns(world, wanders):
    errors = np.concatenate([Capture(**world, wanders=wanders).errors(seed) for seed in SEEDS])
    assert np.isnan(errors).mean() < 0.02
    assert np.sqrt(np.nanmean(errors**2)) < 1.6 and np.nanmax(errors) < 6


@BOTH
@pytest.mark.parametrize(
    "world",
    [{"snr_db": -5}, {"settling": 200e-6}, {"lost": 31}, {"lost": 62}, {"lost": 125, "count": 380}],
    ids=str,
)
def test_a_play_that_cannot_be_trusted_is_refused(world, wanders):
    assert all(Capture(**world, wanders=wanders).errors(seed) is None for seed in SEEDS)


@BOTH
def test_a_burst_spoils_its_own_dwells_alone(wanders):
    plays = [Capture(bursts=1, wanders=wanders).errors(seed) for seed in range(10)]
    errors = np.concatenate([each for each in plays if each is not None])
    assert len(errors) >= 700 and 0.005 < np.isnan(errors).mean() < 0.04
    assert np.nanmax(errors) < 6


def points(played):
    rng = np.random.default_rng(0)
    levels = np.append(rng.uniform(1, 3, 50), [3, 1])
    return np.repeat(levels[played], 2) + 1e-3 * rng.normal(size=2 * len(played)) + 0j


def test_the_last_plays_trace_does_not_pass_for_this_one():
    last, this = (markers.sequence(50, wanders=False, mirrored=m) for m in (False, True))
    assert np.isfinite(markers.assign(points(last).reshape(-1, 2), last, wanders=False)).all()
    with pytest.raises(PlaybackError):
        markers.assign(points(last).reshape(-1, 2), this, wanders=False)


def test_a_lost_and_an_extra_pulse_do_not_hide_each_other():
    played = markers.sequence(50, wanders=False, mirrored=False)
    true = points(played)
    shifted = np.insert(np.delete(true, 40), 48, true[48]).reshape(-1, 2)
    values = markers.assign(shifted, played, wanders=False)
    assert np.flatnonzero(np.isnan(values)).tolist() == [20, 21, 22, 23]
    assert np.nanmax(np.abs(values - true[::2])) < 0.01
