from functools import cache

import numpy as np
import pytest
from estimation.waves.line_of_sight import KINDS, bench, calibrate
from support import true_room, write_rig

import irshw
from irshw.estimation.planning import Plan

FIRST_RUNS = [("complex", "hadamard", 320), ("power", "adaptive", 512), ("power", "sparse", 48)]


@cache
def earlier(kind, method, budget, **keys):
    return calibrate(bench(snr_db=0, **keys), kind, budget, method)[0]


def refresh(room, kind, model, budget=None):
    room.noise(1000)  # so that the noise is not that of the earlier run again
    return calibrate(room, kind, budget, "refresh", earlier=(model,))


@pytest.mark.parametrize("first", FIRST_RUNS, ids=str)
def test_an_unchanged_room_keeps_its_model(first):
    before = earlier(*first)
    model, readings = refresh(bench(snr_db=0), first[0], before)
    assert len(readings) <= 24
    assert np.array_equal(model.best(), before.best())
    assert np.allclose(model.steps, before.steps, rtol=0.03)


@pytest.mark.parametrize("first", FIRST_RUNS, ids=str)
def test_follows_a_receiver_that_has_moved(first):
    room, before = bench(snr_db=0, receiver=(1.55, 0.2, 1.8)), earlier(*first)
    assert room.loss_db(before.best()) > 3
    model, readings = refresh(room, first[0], before)
    assert len(readings) <= 96
    assert room.loss_db(model.best()) < 0.3
    assert model.quality.warnings == ()


def test_a_new_phase_and_gain_are_no_change_and_dead_elements_stay_named():
    keys = {"model": "rayleigh", "shape": (8, 8), "snr_db": 40, "dead": (5,)}
    before, room = calibrate(bench(**keys), "complex", 128, "hadamard")[0], bench(**keys)
    room.h0, room.h = 0.5j * room.h0, 0.5j * room.h
    model, readings = refresh(room, "complex", before)
    assert len(readings) <= 24
    assert np.allclose(model.steps, 0.5j * before.steps, rtol=0.01)
    assert model.quality.dead == (5,)


@pytest.mark.parametrize("kind", KINDS)
def test_another_room_is_measured_anew(kind):
    keys = {"model": "rayleigh", "shape": (8, 8), "snr_db": 10}
    before = calibrate(bench(**keys), "complex", 128, "hadamard")[0]
    room = bench(**keys, seed=1)
    assert room.loss_db(refresh(room, kind, before)[0].best()) < 0.3
    short, readings = refresh(room, kind, before, budget=24)
    assert len(readings) == 24
    assert short.quality.warnings


def test_a_surface_that_has_died_shows_no_effect():
    room = bench(snr_db=0, dead=tuple(range(256)))
    assert not refresh(room, "complex", earlier(*FIRST_RUNS[0]), budget=32)[0].quality.effect


@pytest.mark.parametrize("surface", [{}, {"group": "columns"}], ids=str)
def test_on_a_rig(surface):
    path = write_rig("rig.toml", surface={"rows": 8, "columns": 8} | surface)
    with irshw.open_rig(path) as rig:
        first = irshw.calibrate(rig)
        second = irshw.calibrate(rig, start_from=first.run)
    assert (second.method, second.readings) == ("refresh", 23)
    room = true_room(path)
    assert room.loss_db(second.choose()[0]) == room.loss_db(first.choose()[0])


def test_needs_an_earlier_model():
    with pytest.raises(irshw.InputError, match="needs an earlier calibration"):
        Plan("refresh").start(bench().layout, "complex")
