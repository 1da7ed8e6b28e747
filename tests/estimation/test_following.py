from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from estimation.scene import ONE_BIT, OPEN_SOURCE_RIS, TWO_BIT

from irshw.estimation.model import Model, Quality
from irshw.estimation.tracking import Tracker
from irshw.estimation.waves.dictionary import Aperture
from irshw.sim.channels import complex_normal
from irshw.solvers import solve

pytestmark = pytest.mark.filterwarnings("error")

APERTURE = Aperture(10, 12)


@cache
def wave(shape=(-5, 2, -2, -1.5)):
    rough = 1 + 0.2 * complex_normal(np.random.default_rng(0), APERTURE.size)
    return rough * np.exp(np.array(shape) @ APERTURE.basis[:4])


def model_of(h, gamma):
    steps = np.outer(h, gamma - gamma[0])
    return Model(
        "complex", 6 + h.sum() * gamma[0], steps, 0.03 * abs(steps), 0.1, Quality(True, 0.5)
    )


def walk(way, readings, gamma=ONE_BIT, model=None, gain=lambda _: 1, first=None):
    """`way` gives the tilts at each reading. Returns the tracker, losses, and errors of tilt."""
    first = wave() if first is None else first
    tracker = Tracker(model or model_of(first, gamma), gamma, aperture=APERTURE)
    rng, losses, errors = np.random.default_rng(1), [], []
    while len(losses) < readings:
        batch, powers = tracker.propose(), []
        for pattern in batch:
            tilt = np.array(way(len(losses)), dtype=float)
            h0, h = 6 * np.exp(5j * tilt[0]), first * np.exp(tilt @ APERTURE.basis[:2])
            total = h0 + gamma[pattern] @ h
            powers.append(abs(gain(len(losses)) * total + 0.5 * complex_normal(rng, 1)[0]) ** 2)
            losses.append(20 * np.log10(abs(solve(h0, h, gamma).channel / total)))
        tracker.update(batch, np.array(powers))
        if (shown := tracker.tilt) is not None:
            errors.append(np.abs(shown - tilt if tracker.signed else abs(shown) - abs(tilt)).max())
    return tracker, np.array(losses), np.array(errors)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [ONE_BIT, OPEN_SOURCE_RIS, TWO_BIT])
def test_a_walker_is_followed_around_a_corner_and_then_held(gamma):
    def way(reading):
        return np.interp(reading, [0, 200, 300], [0, 3, 2]), np.interp(reading, [200, 300], [0, -1])

    tracker, losses, errors = walk(way, 500, gamma)
    assert losses.mean() < 0.5
    assert len(errors) > 80
    assert errors.max() < 0.8
    assert (tracker.following, tracker.searches) == (False, 0)
    assert tracker.tilt == pytest.approx([2, -1], abs=0.25)


@pytest.mark.slow
def test_an_in_phase_model_is_followed_but_its_signs_are_not_claimed():
    model = model_of(wave(), ONE_BIT)
    beam = model.predict(model.best()[None])[0]
    base, steps = ((part * abs(beam) / beam).real + 0j for part in (model.base, model.steps))
    model = replace(model, kind="in-phase", base=base, steps=steps, pattern=model.best())
    tracker, losses, errors = walk(lambda reading: (0.015 * reading, 0), 300, model=model)
    assert not tracker.signed
    assert losses.mean() < 0.8
    assert np.median(errors) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0.3, 0])
def test_a_walker_is_found_behind_a_shadow(depth):
    def gain(reading):
        return depth if 101 < reading < 160 else 1

    _, losses, errors = walk(lambda reading: (0.015 * reading, 0), 300, gain=gain)
    assert losses[200:].mean() < 0.5
    assert errors.max() < 1


@pytest.mark.slow
def test_a_side_lobe_is_not_taken_for_the_receiver():
    tracker, losses, errors = walk(lambda reading: (4.5 * (reading >= 16), 0), 400)
    assert errors.max() < 1
    assert losses[-50:].mean() < 0.3
    assert tracker.tilt == pytest.approx([4.5, 0], abs=0.25)


@pytest.mark.slow
def test_no_direction_is_shown_once_the_twin_lobes_of_a_plane_wave_have_met():
    def way(reading):  # to the mirror's angle and back, which looks like walking on
        return np.interp(reading, [0, 200, 400], [0, 4, 0]), 0

    tracker, losses, errors = walk(way, 400, first=wave((-4, 0, 0, 0)))
    assert losses.mean() < 1
    assert len(errors) > 20
    assert errors.max() < 1
    assert tracker.tilt is None


def test_a_passer_by_does_not_move_a_still_beam():
    _, losses, _ = walk(
        lambda _: (0, 0), 100, gain=lambda reading: 0.3 if 20 <= reading < 45 else 1
    )
    assert losses.max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("calibrated_in_sight", [True, False])
def test_the_search_takes_over_where_no_wave_fits(calibrated_in_sight):
    rng = np.random.default_rng(2)
    old, new = complex_normal(rng, (2, APERTURE.size))
    tracker = Tracker(
        model_of(wave() if calibrated_in_sight else old, ONE_BIT), ONE_BIT, 0, APERTURE
    )
    readings, has_followed = 0, False
    while readings < 1200:
        batch = tracker.propose()
        tracker.update(batch, 6 + ONE_BIT[batch] @ new + 0.1 * complex_normal(rng, len(batch)))
        readings, has_followed = readings + len(batch), has_followed or tracker.following
        assert tracker.tilt is None
    assert has_followed == calibrated_in_sight
    assert abs(6 + ONE_BIT[tracker.best] @ new) > 0.9 * abs(solve(6, new, ONE_BIT).channel)
