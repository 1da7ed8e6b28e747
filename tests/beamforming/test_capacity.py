"""MIMO links, judged by the definition of their capacity."""

from dataclasses import replace

import numpy as np
import pytest
from beamforming.rigs import calibration_of, open_sim, room_of
from support import slow

import irshw
from irshw.beamforming import from_json
from irshw.store.run import Run

RIG = {
    "names": ("S31", "S42", "S41", "S32"),
    "surface": {"rows": 3, "columns": 3},
    "band": {"span": "100 MHz", "points": 2},
    "phase_drift": 0.3,
    "direct": 2,
    "scatter": 1.0,
}
SIGNS = 1 - 2 * (np.arange(2**9)[:, None] >> np.arange(9) & 1)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibration_of(tmp_path_factory.mktemp("capacity"), **RIG)


def capacities(h0, h, noise):
    """Of every pattern, for (R, T, F) and (R, T, F, 9)."""
    links = np.moveaxis(h0[..., None] + h @ SIGNS.T, (3, 2), (0, 1))
    gram = links @ links.conj().swapaxes(-1, -2) / (h.shape[1] * noise)
    return np.log2(np.linalg.det(np.eye(len(h)) + gram).real).mean(axis=1)


def number(states):
    return states.astype(int) @ 2 ** np.arange(9)


@pytest.mark.parametrize("shape", [(2, 2, 1), (3, 2, 2), *slow((1, 3, 2), (3, 4, 1))], ids=str)
@pytest.mark.parametrize("method", ["exact", "brute-force"])
def test_the_solver_finds_the_highest_capacity(shape, method):
    h = np.random.default_rng(0).normal(size=(*shape, 20)).view(complex)
    found = irshw.solve(h[..., 9], h[..., :9], method=method, objective="capacity", noise=0.5)
    every = capacities(h[..., 9], h[..., :9], 0.5)
    assert number(found.states) == every.argmax()
    stream = np.log2(1 + 10 ** (found.level_db / 10) / 0.5)
    assert (min(shape[:2]) * stream, found.channel.shape) == (pytest.approx(every.max()), shape)


@pytest.mark.slow
def test_the_phases_between_the_paths_outlast_drift_and_any_order_of_receivers(calibration):
    with open_sim(**RIG) as rig:
        beam = irshw.beamform(rig, calibration, objective="capacity", noise_db=-90)
        h0, h, _ = room_of(rig).truth(rig.metadata.frequencies, [0, 3, 2, 1])
    h0, h = h0.reshape(2, 2, 2) / 10, h.reshape(2, 2, 2, 9) / 10  # at −20 dBm
    every, (before, after) = capacities(h0, h, 1e-9), beam.mimo
    assert every[number(beam.states)] > every.max() - 0.02
    assert (before.capacity, after.capacity) == pytest.approx(every[[0, number(beam.states)]], 0.01)
    values = np.linalg.svd(np.moveaxis(h0 + h @ SIGNS[number(beam.states)], 2, 0))[1]
    assert after.singular_db == pytest.approx(10 * np.log10((values**2).mean(axis=0)), abs=0.1)
    shares = values / values.sum(axis=1, keepdims=True)
    assert after.rank == pytest.approx(np.prod(shares**-shares, axis=1).mean(), abs=0.01)
    assert (beam.warnings, beam.measured_db) == ((), pytest.approx(beam.predicted_db, abs=0.1))
    assert f"{after.capacity:.2f} bit/s/Hz" in beam._repr_html_()
    assert from_json(Run(calibration.run).beams()[-1]).mimo == beam.mimo


@pytest.mark.slow
def test_what_is_no_mimo_link_or_has_no_phase_is_refused(calibration):
    powers = replace(calibration, models=[replace(m, kind="relative") for m in calibration.models])
    with open_sim(**RIG, readings="power") as rig:
        for made, names, said in (
            (calibration, ("S31", "S42"), "every path"),
            (powers, (), "this calibration lacks"),
            (calibration, (), "readings have no phase"),
        ):
            with pytest.raises(irshw.InputError, match=said):
                irshw.beamform(rig, made, objective="capacity", receivers=names)
    with pytest.raises(irshw.InputError, match=r"\(R, T\)"):
        irshw.solve(np.ones(4), np.ones((4, 9)), objective="capacity", noise=1)
