"""Coupling in predictions, searches, stored runs and reports. The models are the room's truth."""

import json
from dataclasses import replace

import numpy as np
import pytest
from beamforming.rigs import calibration_of, open_sim, true_db
from scipy.io import loadmat
from support import cli, cli_json

import irshw
from irshw.arrays import to_db
from irshw.estimation.model import Model, Quality
from irshw.solvers.coupling import Coupling
from irshw.store.writer import save_models

ROWS, COLUMNS = 3, 4
TABLE = np.array([1, -1 + 0j])
EVERY_PATTERN = (np.arange(2**12)[:, None] >> np.arange(12) & 1).astype(np.uint8)
KERNEL = np.zeros((5, 5), complex)
KERNEL[2, 1], KERNEL[2, 3], KERNEL[1, 2], KERNEL[3, 2] = 0.2j, 0.25, -0.1, 0.1j
H = np.random.default_rng(1).standard_normal((2, 13, 2)) @ [1, 1j]
"""For each of two receivers, h0 and then each element's h."""


def truth(patterns, receiver=0):
    """By a dense solve of x = Γ·(1 + K·x)."""
    down, along = (np.subtract.outer(x, x) + 2 for x in np.divmod(np.arange(12), COLUMNS))
    matrix = np.pad(KERNEL, (0, 2))[down, along]
    gamma = TABLE[np.atleast_2d(patterns)][..., None]
    x = np.linalg.solve(np.eye(12) - gamma * matrix, gamma)[..., 0]
    return H[receiver, 0] + x @ H[receiver, 1:]


def open_truth(receivers=1):
    shown = np.zeros(12, int)

    def reader(index):
        return {
            "name": ("desk", "door")[index],
            "driver": lambda: truth(shown, index)[0],
            "readings": "complex",
        }

    def write(states):
        shown[:] = states

    surface = {"driver": write, "rows": ROWS, "columns": COLUMNS}
    receiver = [reader(index) for index in range(receivers)]
    return irshw.open_rig({"frequency": 5.5e9, "surface": surface, "receiver": receiver})


def exact_model(receiver):
    h0, h = H[receiver, 0], H[receiver, 1:]
    coupling = Coupling((ROWS, COLUMNS), TABLE, KERNEL, np.zeros(2))
    quality, steps = Quality(True, 1e-3, expected_loss_db=0.0), np.outer(h, TABLE - 1)
    best = EVERY_PATTERN[np.abs(truth(EVERY_PATTERN, receiver)).argmax()]
    errors = np.full((12, 2), 1e-3) * [0, 1]
    return Model("complex", h0 + h.sum(), steps, errors, 1e-3, quality, best, coupling=coupling)


def stored(folder, receivers):
    with open_truth(receivers) as rig:
        run = irshw.calibrate(rig, method="random", out=folder / "run").run
    path = run / "calibration.json"
    rest = {key: value for key, value in json.loads(path.read_text()).items() if key != "models"}
    save_models(path, [exact_model(index) for index in range(receivers)], rest)
    return irshw.load(run)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("one"), 1)


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("two"), 2)


def levels_db(patterns, receiver=0):
    return to_db(np.abs(truth(patterns, receiver)) ** 2)


def test_a_stored_run_predicts_with_coupling_and_h_stays_the_linear_part(one):
    assert one.coupled
    assert one.predict(EVERY_PATTERN[::37]) == pytest.approx(truth(EVERY_PATTERN[::37]), abs=0.01)
    assert one.h == pytest.approx(H[0, 1:])
    assert one.steps[:, 1] == pytest.approx(-2 * H[0, 1:])
    assert json.loads((one.run / "run.json").read_text())["format"] == 3


def test_the_beam_measures_as_predicted_is_called_a_heuristics_and_has_no_boost(one):
    with open_truth() as rig:
        beam = irshw.beamform(rig, one)
    assert beam.measured_db == pytest.approx(levels_db(EVERY_PATTERN).max(), abs=0.01)
    assert beam.predicted_db == pytest.approx(beam.measured_db, abs=0.01)
    assert (beam.warnings, beam.boost_db, beam.bound_db) == ((), None, None)
    printed = cli("beamform", one.run, "--dry-run").stdout
    assert "heuristic" in printed
    assert "best pattern" not in printed


def test_the_papers_solvers_are_exact_on_the_linear_part_and_say_so(one):
    states, note = one.choose("binary")
    linear = np.abs(H[0, 0] + TABLE[EVERY_PATTERN] @ H[0, 1:])
    assert np.array_equal(states, EVERY_PATTERN[linear.argmax()])
    assert "only the linear part" in note


def test_a_computed_null_allows_for_coupling(one):
    plain = replace(one, models=(replace(one.model, coupling=None, pattern=None),))
    coupled, linear = (levels_db(c.choose(minimize=True)[0])[0] for c in (one, plain))
    assert coupled < min(np.quantile(levels_db(EVERY_PATTERN), 0.003), linear - 10)


@pytest.mark.parametrize(("objective", "judge"), [("power", np.mean), ("worst", np.min)])
def test_several_channels_are_served_by_their_coupled_models(two, objective, judge):
    beam = cli_json("beamform", two.run, "--dry-run", "--objective", objective)
    powers = [np.abs(truth(EVERY_PATTERN, index)) ** 2 for index in range(2)]
    assert beam["predicted_db"] == pytest.approx(to_db(judge(powers, axis=0).max()), abs=0.05)
    assert beam["bound_db"] is None
    assert "heuristic" in beam["notes"][0]


def test_a_null_beside_a_beam_is_computed_with_coupling(two):
    states = cli_json("beamform", two.run, "--dry-run", "--null", "door", "--budget", 0)["states"]
    assert levels_db(states, 1) < np.median(levels_db(EVERY_PATTERN, 1)) - 15
    assert levels_db(states, 0) > np.median(levels_db(EVERY_PATTERN, 0))


def test_tracking_and_regrouping_start_from_the_steps_at_the_beam(one):
    best = levels_db(EVERY_PATTERN).max()
    with open_truth() as rig:
        assert next(iter(irshw.track(rig, one))).level_db == pytest.approx(best, abs=1)
    (pairs,) = one.regrouped(np.arange(12) // 2)
    expected = truth(pairs.pattern.repeat(2))
    assert pairs.predict(pairs.pattern[None]) == pytest.approx(expected, abs=0.01)


def test_exports_hold_the_coupling(one, two):
    arrays = np.load(irshw.export_run(one, "h.npz"))
    assert arrays["coupling_kernel"] == pytest.approx(KERNEL)
    assert arrays["coupling_table"] == pytest.approx(TABLE)
    assert loadmat(irshw.export_run(two, "h.mat"))["coupling_kernel"].shape == (2, 5, 5)


def test_a_coupling_of_another_size_is_damage(tmp_path):
    path = stored(tmp_path, 1).run / "calibration.json"
    data = json.loads(path.read_text())
    data["models"][0]["coupling"]["shape"] = [4, 4]
    path.write_text(json.dumps(data))
    with pytest.raises(irshw.InputError, match=r"calibration\.json"):
        irshw.load(path.parent)


def test_the_report_draws_the_coupling(one):
    report = irshw.build_report(one)
    shares = report.figures["coupling"].axes[0].images[0].get_array().filled(0)
    assert shares == pytest.approx(200 * np.abs(KERNEL))
    assert "by up to 50 %" in report._summary
    end = report.figures["phasors"].axes[0].lines[2].get_xydata()[-1]
    assert np.hypot(*end) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_band_of_dipoles_is_served_as_predicted(tmp_path):
    keys = {"dipoles": True, "band": {"span": "100 MHz", "points": 3}, "scatter": 1.0}
    calibration = calibration_of(tmp_path, "random", **keys)
    assert calibration.coupled
    with open_sim(**keys) as rig:
        beam = irshw.beamform(rig, calibration, objective="worst")
        assert beam.predicted_db == pytest.approx(true_db(rig, beam.states).min(), abs=1)
