import gc
import tracemalloc

import numpy as np
import pytest
from estimation.scene import ONE_BIT, OPEN_SOURCE_RIS, TWO_BIT, Scene, turning

from irshw.config.room import RoomSettings
from irshw.estimation.method import Problem
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.baselines import Greedy
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.offline import run_method
from irshw.estimation.tracking import Tracker
from irshw.sim.channels import complex_normal
from irshw.sim.room import Room
from irshw.solvers import solve
from irshw.surface.geometry import Layout

pytestmark = pytest.mark.filterwarnings("error")

CELLS = 128


def calibrated(gamma=ONE_BIT, kind="power", method=Adaptive, snr_db=5, groups=CELLS):
    scene = Scene(groups, gamma, kind, snr_db=snr_db, direct=np.sqrt(groups))
    model, _ = scene.run(method, len(gamma) * groups + 64)
    return scene, Tracker(model, gamma)


def follow(tracker, measure, readings):
    """Returns the patterns that were shown during searches."""
    probes = []
    while readings > 0:
        batch = tracker.propose()
        probes += list(batch) * tracker.searching
        tracker.update(batch, measure(batch))
        readings -= len(batch)
    return np.array(probes)


def loss_db(scene, patterns):
    best = solve(scene.h0, scene.h, scene.gamma).channel
    return -10 * np.log10(np.mean(np.abs(scene.response(patterns) / best) ** 2))


@pytest.mark.parametrize("snr_db", [-10, np.inf])
def test_a_steady_channel_in_a_new_phase_is_only_watched(snr_db):
    scene, tracker = calibrated(kind="complex", method=Hadamard, snr_db=snr_db)
    scene.scale, scene.drift = 1j, turning(720, 3000)
    follow(tracker, scene.measure, 16)
    at_first = tracker.searches  # A noisy calibration promises a little more than it can give.
    follow(tracker, scene.measure, 3000)
    assert tracker.searches == at_first <= np.isfinite(snr_db)
    assert tracker.level == pytest.approx(abs(scene.response(tracker.best)) ** 2, rel=0.1)


@pytest.mark.parametrize(
    ("gamma", "kind", "method"),
    [
        (ONE_BIT, "power", Adaptive),
        (ONE_BIT, "power", Greedy),
        (OPEN_SOURCE_RIS, "complex", Hadamard),
        (TWO_BIT, "power", Adaptive),
        (TWO_BIT, "complex", Hadamard),
    ],
)
@pytest.mark.slow
def test_a_sudden_change_is_mended_with_the_beam_mostly_up(gamma, kind, method):
    scene, tracker = calibrated(gamma, kind, method, snr_db=15)
    scene.h = 0.8 * scene.h + 0.6 * complex_normal(scene.rng, CELLS)
    before = loss_db(scene, tracker.best)
    probes = follow(tracker, scene.measure, 600)
    assert not tracker.searching
    assert loss_db(scene, tracker.best) < min(before / 2, 0.8)
    assert len(probes) < 0.6 * Adaptive(scene.problem()).expected()
    assert loss_db(scene, probes) < 3.5


@pytest.mark.parametrize("groups", [1, 6, CELLS])
def test_a_wholly_new_channel_is_found(groups):
    scene, tracker = calibrated(snr_db=20, groups=groups)
    scene.h = -complex_normal(scene.rng, groups) if groups > 1 else -scene.h
    follow(tracker, scene.measure, 800)
    assert loss_db(scene, tracker.best) < 0.7


def test_a_direct_path_that_turns_is_followed():
    scene, tracker = calibrated()
    scene.h0 *= -1
    follow(tracker, scene.measure, 400)
    assert loss_db(scene, tracker.best) < 0.4


@pytest.mark.parametrize("gain", [0.1, 1e-6, 10])
def test_a_change_that_no_pattern_cures_is_accepted(gain):
    scene, tracker = calibrated()
    scene.h0, scene.h = gain * scene.h0, gain * scene.h
    follow(tracker, scene.measure, 2000)
    assert 1 <= tracker.searches <= 2
    scene.h0, scene.h = scene.h0 / gain, scene.h / gain
    follow(tracker, scene.measure, 500)
    assert not tracker.searching
    assert loss_db(scene, tracker.best) < 0.4


def test_a_silent_receiver_leaves_the_pattern_alone():
    _, tracker = calibrated()
    held = tracker.best
    follow(tracker, lambda batch: np.zeros(len(batch)), 1000)
    assert tracker.searches == 1
    assert np.array_equal(tracker.best, held)


@pytest.mark.slow
def test_it_holds_a_beam_in_a_changing_room():
    tracked, untracked = np.median([losses_in_a_changing_room(seed) for seed in range(3)], axis=0)
    assert tracked < 1.5
    assert untracked > 5


def losses_in_a_changing_room(seed):
    settings = RoomSettings(model="rayleigh", direct=8, coherence=2000, seed=seed)
    room = Room(settings, Layout(8, 16, ONE_BIT), 5.53e9)
    noise, rng = np.sqrt(np.mean(np.abs(room.h) ** 2)), np.random.default_rng(0)

    def read(pattern):
        room.show(pattern)
        return room.channel()

    def measure(batch):
        sums = np.array([read(pattern) for pattern in batch])
        return np.abs(sums + noise * complex_normal(rng, len(batch))) ** 2

    model, _ = run_method(Adaptive(Problem(CELLS, ONE_BIT, "power", 256)), measure)
    tracker, losses = Tracker(model, ONE_BIT), []
    for _ in range(10):
        follow(tracker, measure, 300)
        losses.append(room.loss_db(tracker.best))
    return np.mean(losses), room.loss_db(model.pattern)


@pytest.mark.slow
def test_memory_stays_flat():
    scene, tracker = calibrated(groups=32)

    def memory_after(changes):
        for _ in range(changes):
            scene.h = complex_normal(scene.rng, 32)
            follow(tracker, scene.measure, 300)
        gc.collect()  # also empties the free lists, whose size depends on earlier tests
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = memory_after(2), memory_after(10)
    tracemalloc.stop()
    assert tracker.searches >= 12
    assert late < early + 50_000
