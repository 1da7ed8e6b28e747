"""Boards that are no plain sum: coupled elements, wrong state tables, and a cascade."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from estimation.scene import TWO_BIT, Scene
from estimation.waves.line_of_sight import KINDS, bench, calibrate
from support import needs_program

from irshw.estimation.logs import fit_log
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.hadamard import Hadamard

METHODS = {"complex": Hadamard, "power": Adaptive}


def dipoles(**keys):
    return bench((8, 8), snr_db=20, pitch=None, dipoles=True, scatter=1, direct=8, **keys)


def accuracy_db(model, room):
    patterns = np.random.default_rng(1).integers(2, size=(60, room.layout.size), dtype=np.uint8)
    truth = np.array([room.response(pattern) for pattern in patterns])
    return 20 * np.log10(truth.std() / np.std(model.predict(patterns) - truth))


def random_log(room, rows):
    patterns = np.random.default_rng(0).integers(2, size=(rows, room.layout.size), dtype=np.uint8)
    return fit_log(patterns, room.read(patterns), room.layout.gamma, layout=room.layout).model


@needs_program("nec2c", "nec2c")
@pytest.mark.slow
def test_a_board_that_nec2c_solves_is_predicted_and_beamformed(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    nec = importlib.import_module("nec")
    monkeypatch.setattr(nec, "CACHE", tmp_path)
    room = nec.room("half-wave", 0, snr_db=20, side=8)
    model, _ = calibrate(room, "complex", 200, "hadamard")
    assert model.coupling
    assert accuracy_db(model, room) > 12
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.parametrize("rows", [200, pytest.param(4000, marks=pytest.mark.slow)])
def test_coupling_is_fitted_to_a_log_of_any_length(rows):
    model = random_log(room := dipoles(), rows)
    assert model.coupling
    assert accuracy_db(model, room) > 12


def test_an_uncoupled_board_gets_no_coupling():
    assert random_log(bench((8, 8), snr_db=20, model="rayleigh"), 200).coupling is None


@pytest.mark.slow
def test_coupling_is_fitted_to_powers():
    model, _ = calibrate(room := dipoles(), "power", 500, "adaptive")
    assert model.coupling
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.slow
def test_a_refresh_keeps_the_coupling_of_an_unchanged_board():
    earlier = random_log(room := dipoles(), 300)
    model, readings = calibrate(room, "complex", None, "refresh", earlier=(earlier,))
    assert model.coupling is earlier.coupling
    assert len(readings) < 30


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degrees", [(0, 270, 180, 90), (0, 90, 270, 180), (0, 60, 120, 180)])
def test_a_wrong_table_costs_nothing_and_is_named(kind, degrees):
    scene = Scene(40, np.exp(1j * np.radians(degrees)), kind, snr_db=15, direct=5)
    model, _ = scene.run(METHODS[kind], gamma=TWO_BIT)
    assert scene.loss_db(model) < 0.2
    # Powers cannot tell a table from its mirror image, and need not.
    assert ("states" in model.quality.flaws) == ((kind, degrees[1]) != ("power", 270))


@pytest.mark.parametrize("kind", KINDS)
def test_the_right_table_is_left_alone(kind):
    model, _ = Scene(24, TWO_BIT, kind, snr_db=15, direct=5).run(METHODS[kind])
    assert (model.gamma, model.quality.warnings) == (None, ())


class Cascade(Scene):
    def response(self, patterns):
        first, second = np.split(self.gamma[patterns] * self.h, 2, axis=-1)
        return 5 + first.sum(axis=-1) * second.sum(axis=-1)

    def loss_db(self, model):
        halves = np.exp(2j * np.pi * np.arange(64) / 64)[:, None] * self.h
        best = np.prod([np.abs(h.real).sum(axis=1).max() for h in np.split(halves, 2, axis=1)])
        return 20 * np.log10(best / abs(self.response(model.best())))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stops", [(), pytest.param((150, 221, 300), marks=pytest.mark.slow)])
def test_a_cascade_is_finished_on_the_bench_and_no_loss_is_stated(kind, stops):
    scene = Cascade(40, kind=kind, snr_db=10)
    model, _ = scene.run_with_resumes(METHODS[kind], None, stops)
    assert scene.loss_db(model) < 0.7
    assert model.quality.expected_loss_db is None
    assert "finished on the bench" in model.quality.flaws["misfit"]


@pytest.mark.parametrize("budget", [400, None])
def test_from_powers_a_dead_element_looks_dead_or_is_marked_as_inferred(budget):
    dead = [3, 77, 100, 101]
    model, _ = calibrate(room := bench(snr_db=25, dead=dead), "power", budget, "adaptive")
    strength = np.abs(model.steps[:, 1]) / np.median(np.abs(model.steps[:, 1]))
    assert all(strength[n] < 0.35 or n in model.quality.inferred for n in dead)
    assert budget or len(model.quality.inferred) < room.layout.size / 10


def test_a_run_that_is_too_short_for_two_bits_does_not_look_sure():
    scene = Scene(256, TWO_BIT, "power", snr_db=10, direct=100)
    model, _ = scene.run(Adaptive, 356)
    assert scene.loss_db(model) > 0.5
    assert model.quality.expected_loss_db == pytest.approx(scene.loss_db(model), rel=0.5)
