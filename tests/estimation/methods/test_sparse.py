from dataclasses import replace

import numpy as np
import pytest
from estimation.scene import ABSORBING, OPEN_SOURCE_RIS, TWO_BIT
from estimation.waves.line_of_sight import BUDGETS, KINDS, bench, calibrate, read
from support import interrupt_at, true_room, write_rig

import irshw
from irshw.estimation.offline import run_channels, run_method
from irshw.estimation.planning import Plan
from irshw.solvers import solve

pytestmark = pytest.mark.slow


def says_no_fit(model):
    return any(warning.startswith("Waves did not fit") for warning in model.quality.warnings)


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
@pytest.mark.parametrize(
    "room",
    [
        {"direct": 0},
        {"direct": 300, "gamma": OPEN_SOURCE_RIS},
        {"gamma": TWO_BIT},
        {"gamma": ABSORBING, "snr_db": np.inf},
        {"shape": (6, 30), "pitch": None},
    ],
    ids=str,
)
def test_finds_the_beam_and_says_what_it_inferred(kind, budget, room):
    room, snr_db = bench(**room), room.get("snr_db", 0)
    model, readings = calibrate(room, kind, budget)
    quality = model.quality
    assert len(readings) == budget
    assert room.loss_db(model.best()) < 0.35
    assert model.kind == ("complex" if kind == "complex" else "relative")
    assert (quality.effect, quality.warnings, quality.dead) == (True, (), ())
    # Without noise, a second wave may stand for what the first one's shape leaves out.
    assert quality.waves == 1 or (quality.waves == 2 and np.isinf(snr_db))
    assert quality.wave_share > 0.85
    assert quality.inferred_share == pytest.approx(1 - budget / room.layout.size, abs=0.03)
    assert quality.prediction_error_db < 0.7
    assert quality.expected_loss_db < 0.4


def test_a_feed_may_be_nearer_than_the_long_side_is_long():
    room = bench((8, 32), pitch=None, transmitter=(0.05, 0, 0.5), receiver=(0.5, 0.1, 1.2))
    model, _ = calibrate(room, "complex", 32)
    assert room.loss_db(model.best()) < 1


def test_steps_and_their_errors_match_the_truth():
    room = bench(snr_db=10, dead=(7,))
    model, _ = calibrate(room, "complex", 48)
    misses = np.abs(model.steps[:, 1] + 2 * room.h) / model.errors[:, 1]
    assert 0.7 < np.sqrt(np.mean(misses**2)) < 1.5
    assert model.quality.dead == ()


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
def test_counts_an_echo(kind, budget):
    room = bench(echo=0.6, seed=3)  # from powers, a third of the rooms show only one wave
    model, _ = calibrate(room, kind, 2 * budget)
    assert model.quality.waves == 2
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
def test_bears_a_gap_between_two_tiles(kind, budget):
    room = bench((8, 36))
    room.h = room.h.reshape(8, 36)[:, np.r_[:16, 17:33]].ravel()
    whole = bench((8, 32))
    whole.h = room.h
    model, _ = calibrate(whole, kind, 2 * budget)
    assert whole.loss_db(model.best()) < 0.4


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
@pytest.mark.parametrize(
    "flaws",
    [
        {"bursts": 0.06, "dropouts": 0.04},
        {"step": {"at": 20, "gain_db": -5, "phase": 100}, "direct": 60},
        {"passer_by": {"at": 26, "readings": 12}},
        {"coupling": 0.25, "gain_jitter_db": 0.3, "rounding_db": 1, "phase_drift": 0.8},
    ],
    ids=lambda flaws: next(iter(flaws)),
)
def test_withstands_a_real_room(kind, budget, flaws):
    room = bench(**flaws)
    model, _ = calibrate(room, kind, 2 * budget)
    assert room.loss_db(model.best()) < 0.6
    assert not says_no_fit(model)


@pytest.mark.parametrize(("step_db", "direct"), [(1, 200), (0.5, 400), (2, 100)])
@pytest.mark.parametrize("model", ["bench", "rayleigh"])
def test_a_level_that_a_coarse_receiver_repeats_is_not_taken_for_exact(model, step_db, direct):
    room = bench(model=model, snr_db=10, rounding_db=step_db, direct=direct)
    found, _ = calibrate(room, "power", 96)
    loss_db = room.loss_db(found.best())
    assert len(found.quality.set_aside) < 5
    assert found.quality.expected_loss_db == pytest.approx(loss_db, rel=0.5, abs=0.4)
    assert model == "rayleigh" or loss_db < 0.5


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
def test_names_the_readings_that_it_set_aside(kind, budget):
    room, taken = bench(), []

    def measure(patterns):
        hit = np.isin(len(taken) + np.arange(len(patterns)), [3, budget - 2])
        taken.extend(patterns)
        return read(room, kind, patterns) * np.where(hit, 100, 1)

    model, _ = run_method(Plan("sparse", budget).start(room.layout, kind), measure)
    assert model.quality.set_aside == (3, budget - 2)
    assert model.quality.warnings == ()
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cause", ["scattering", "wiring"])
def test_says_when_waves_do_not_fit_and_still_gains(kind, cause):
    room = bench(model="rayleigh" if cause == "scattering" else "bench")
    room.h = np.random.default_rng(0).permutation(room.h)
    model, _ = calibrate(room, kind, 64)
    loss_db = room.loss_db(model.best())
    assert says_no_fit(model)
    assert model.quality.waves == 0
    assert loss_db < 9
    assert model.quality.expected_loss_db == pytest.approx(loss_db, abs=2.5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("budget", [None, 400])
def test_without_waves_it_measures_every_element_if_it_may(kind, budget):
    room = bench((8, 8), model="rayleigh", snr_db=10)
    model, readings = calibrate(room, kind, budget)
    assert says_no_fit(model)
    assert len(readings) <= (budget or 1000)
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_stops_by_itself_without_a_budget(kind):
    room = bench()
    model, readings = calibrate(room, kind, None)
    assert len(readings) <= 96
    assert room.loss_db(model.best()) < 0.3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("direct", "snr_db"), [(0, 0), (100, 0), (100, np.inf), (0, np.inf)])
def test_finds_no_effect_where_there_is_none(kind, direct, snr_db):
    room = bench((8, 8), snr_db=snr_db, direct=direct, phase_drift=0.3, gain_drift_db=0.01)
    room.h = 0 * room.h
    assert not calibrate(room, kind, 32)[0].quality.effect


@pytest.mark.parametrize("kind", KINDS)
def test_a_silent_receiver_shows_no_effect(kind):
    method = Plan("sparse", 24).start(bench((4, 4)).layout, kind)
    model, _ = run_method(
        method, lambda patterns: np.zeros(len(patterns), (kind == "complex" and complex) or float)
    )
    assert not model.quality.effect


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 2), (7, 1)])
def test_solves_a_few_elements(kind, shape):
    room = bench(shape, snr_db=np.inf, direct=3)
    model, _ = calibrate(room, kind, 24)
    assert model.quality.effect
    assert room.loss_db(model.best()) < 0.2


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
def test_a_fresh_instance_carries_on_alike_and_at_any_scale(kind, budget):
    room = bench()
    model, readings = calibrate(room, kind, budget)
    start = Plan("sparse", budget).start
    for taken in (5, budget - 6, budget - 2):
        batch = start(room.layout, kind).propose(readings[:taken], budget - taken)
        assert len(batch)
        assert np.array_equal(batch, readings.patterns[taken : taken + len(batch)])
    for scale in (1e-12, 1e9):
        values = readings.values * scale ** (1 if kind == "complex" else 2)
        again = start(room.layout, kind).fit(replace(readings, values=values))[0]
        assert np.abs(again.steps / scale - model.steps).max() < 0.1 * np.abs(model.steps).max()


@pytest.mark.parametrize(("kind", "budget"), BUDGETS)
def test_serves_a_band_at_two_receivers(kind, budget):
    receivers = [{"driver": "sim", "name": name, "readings": kind} for name in ("desk", "door")]
    path = write_rig("rig.toml", receiver=receivers, band={"span": "200 MHz", "points": 3})
    with irshw.open_rig(path) as rig:
        calibration = irshw.calibrate(rig, budget=2 * budget)
    assert calibration.method == "sparse"
    assert calibration.warnings == ()
    h0, h, tables = true_room(path).truth(calibration.metadata.frequencies, [0, 1])
    for model, direct, elements in zip(calibration.models, h0.flat, h.reshape(6, -1), strict=True):
        reached = abs(direct + tables[0][model.best()] @ elements)
        assert reached > 0.96 * abs(solve(direct, elements, tables[0]).channel)


def test_several_power_receivers_without_waves_get_every_element_measured():
    rooms = [bench((5, 5), snr_db=20, model="rayleigh", direct=5, seed=seed) for seed in (0, 1)]
    method = Plan("sparse").start(rooms[0].layout, "power", receivers=(0, 1))
    models, _ = run_channels(
        method, lambda patterns: np.column_stack([read(room, "power", patterns) for room in rooms])
    )
    for room, model in zip(rooms, models, strict=True):
        assert room.loss_db(model.best()) < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_budget_short_of_the_elements_is_spent_where_waves_fail(kind):
    room = bench((30, 30), snr_db=0, model="rayleigh", direct=60)
    model, readings = calibrate(room, kind, 750)
    assert len(readings) == 750
    assert room.loss_db(model.best()) < 2.5


def test_a_large_budget_is_not_spent_once_waves_have_given_all():
    room = bench((30, 30))
    model, readings = calibrate(room, "complex", 750)
    assert len(readings) == 512
    assert room.loss_db(model.best()) < 0.2


def test_interruptions_that_leave_the_successor_short_do_not_stop_it_from_ending():
    room = {"model": "rayleigh", "direct": 16, "power_dbm": 10}
    path = write_rig("rig.toml", surface={"rows": 8, "columns": 8}, room=room)
    with pytest.raises(KeyboardInterrupt), irshw.open_rig(path) as rig:
        irshw.calibrate(rig, method="sparse", budget=130, out="run", progress=interrupt_at(50))
    for stop in (70, 90):
        with pytest.raises(KeyboardInterrupt), irshw.open_rig(path) as rig:
            irshw.resume(rig, "run", progress=interrupt_at(stop))
    with irshw.open_rig(path) as rig:
        calibration = irshw.resume(rig, "run")
    assert calibration.readings <= 130
    assert true_room(path).loss_db(calibration.choose()[0]) < 0.5
