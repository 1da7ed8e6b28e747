"""The loaded multiport, the dipoles' impedances, and both against `nec2c`."""

import importlib
from itertools import product

import numpy as np
import pytest
from support import ROOT, VNA, emulated, needs_program, true_room, write_rig

import irshw
from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.sim.channels import complex_normal
from irshw.sim.dipoles import _mutual, impedances
from irshw.sim.network import Network, scattering
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

needs_nec = needs_program("nec2c", "nec2c")


def loaded(z, gamma, z_rs, z_st):
    """−z_rs·(Z + diag(load))⁻¹·z_st for each row of reflections."""
    common = z.sum(axis=1).mean()
    loads = common.real * (1 + gamma) / (1 - gamma) - 1j * common.imag
    return np.array([-z_rs @ np.linalg.solve(z + np.diag(load), z_st) for load in loads])


@pytest.fixture
def nec(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    module = importlib.import_module("nec")
    monkeypatch.setattr(module, "CACHE", tmp_path)
    return module


def test_half_wave_dipoles_have_the_textbook_impedances():
    own, beside = _mutual(np.zeros(1), np.array([[0], [0.5]]), 0.25).ravel()
    assert beside == pytest.approx(-12.5 - 29.9j, abs=0.1)
    assert own.real == pytest.approx(73.1, abs=0.1)


@pytest.mark.parametrize("layout", [Layout(3, 4, even_states(2)), Layout(2, 3, even_states(4))])
def test_the_network_is_the_loaded_multiport_and_finds_its_best_pattern(layout):
    patterns = np.array(list(product(range(layout.states), repeat=layout.size)), dtype=np.uint8)
    z, gamma = impedances(layout, 5e9), 0.9 * layout.gamma
    z_rs, z_st = complex_normal(np.random.default_rng(0), (2, layout.size))
    expected = loaded(z, gamma[patterns], z_rs, z_st)
    s = scattering(z)
    network = Network(s, np.tile(gamma, (layout.size, 1)), z_st - s @ z_st)
    u = (z_rs - z_rs @ s) / (2 * z.sum(axis=1).mean().real)
    assert network.reflected(patterns) @ u - u @ z_st == pytest.approx(expected)
    assert network.best(-u @ z_st, u).tolist() == patterns[np.abs(expected).argmax()].tolist()


@needs_nec
def test_the_benchmarks_rooms_agree_with_a_run_that_holds_both_antennas(nec):
    board, room = nec.BOARDS["dense"], nec.room("dense", 0, side=4)
    centres = np.vstack([board.centres(4), np.array([room.receiver, room.feed]) / nec.WAVELENGTH])
    z = np.linalg.inv(nec.currents(centres, [board.length] * 16 + [0.5, 0.5])[:, :, 2])
    patterns = np.random.default_rng(0).integers(2, size=(100, 16), dtype=np.uint8)
    whole = loaded(z[:16, :16], room.layout.gamma[patterns], z[16, :16], z[:16, 17])
    assert abs(np.corrcoef(whole, room.responses(patterns))[0, 1]) > 0.9999


@needs_nec
@pytest.mark.parametrize("board", ["half-wave", "dense"])
def test_dipoles_couple_as_in_nec2c(nec, board):
    truth = nec.room(board, 0, side=6)
    patterns = np.random.default_rng(0).integers(2, size=(300, 36), dtype=np.uint8)

    def unexplained(**keys):
        keys |= {"transmitter": tuple(truth.feed), "receiver": tuple(truth.receiver)}
        room = Room(RoomSettings(scatter=0, noise_dbm=-300, **keys), truth.layout, nec.FREQUENCY)
        return 1 - abs(np.corrcoef(room.read(patterns), truth.responses(patterns))[0, 1]) ** 2

    assert unexplained(dipoles=True) < 0.005 < 0.05 < unexplained()


def test_sim_devices_read_dipoles_at_each_frequency_and_receiver():
    receivers = [{"name": name, "driver": "sim"} for name in ("desk", "door")]
    tables = {"surface": {"rows": 4, "columns": 4}, "band": {"span": "400 MHz", "points": 3}}
    room = {"dipoles": True, "noise_dbm": -200, "power_dbm": 0}
    rig = write_rig("rig.toml", "5.5 GHz", receiver=receivers, room=room, **tables)
    pattern, truth = np.arange(16, dtype=np.uint8) % 3 % 2, true_room(rig)
    each = [
        truth.responses(pattern, [f], [p]).item() for p in (0, 1) for f in (5.3e9, 5.5e9, 5.7e9)
    ]
    with irshw.open_rig(rig) as opened:
        assert opened.measure(pattern[None])[0] == pytest.approx(each, rel=1e-4)


def test_an_emulated_analyser_reads_dipoles(tmp_path):
    pattern = np.arange(256, dtype=np.uint8) % 3 % 2
    with (
        emulated(tmp_path, receiver=VNA, room={"dipoles": True, "noise_dbm": -200}) as bench,
        irshw.open_rig(bench.path) as rig,
    ):
        assert rig.measure(pattern[None])[0] == pytest.approx(
            bench.room.response(pattern), rel=1e-3
        )
