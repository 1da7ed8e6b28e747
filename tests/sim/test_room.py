import numpy as np
import pytest

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

LAYOUT = Layout(40, 50, even_states(2))
PAPER = {"transmitter": (50, -200, 20), "surface": (-2, -1, 0), "receiver": (0, 0, 0)}


def room(layout=LAYOUT, **settings):
    return Room(RoomSettings(**settings), layout, 5e9)


def db(amplitudes):
    return 10 * np.log10(np.mean(np.abs(amplitudes) ** 2))


def test_path_loss_of_the_paper():
    # 30 + 22·log10(206.65 m) + 30 + 22·log10(2.236 m), and 32.6 + 36.7·log10(207.12 m)
    assert db(room(model="rayleigh", **PAPER).h) == pytest.approx(-118.62, abs=0.3)
    one = Layout(1, 1, even_states(2))
    direct = [room(one, model="rayleigh", seed=seed, **PAPER).h0 for seed in range(1000)]
    assert db(direct) == pytest.approx(-117.61, abs=0.4)


def test_one_element_follows_the_radar_equation():
    cell = Layout(1, 1, even_states(2), (0.02, 0.01))
    h = room(cell, transmitter=(0, 0, 1), receiver=(0, 0, 2), scatter=0, antenna_gain_db=0).h
    assert abs(h[0]) == pytest.approx(0.02 * 0.01 / (4 * np.pi * 1 * 2))


def test_seed_fixes_channel_and_noise():
    first, again, other = room(seed=1), room(seed=1), room(seed=2)
    assert (first.h0, first.noise()[0]) == (again.h0, again.noise()[0])
    assert first.h0 != other.h0


def test_noise_grows_with_bandwidth():
    assert db(room(noise_dbm=-100).noise(10_000, 1e5)) == pytest.approx(-80, abs=0.2)


def test_drift_per_reading():
    drifting = room(phase_drift=2, gain_drift_db=0.1)
    first, second = drifting.channel(), drifting.channel()
    assert second / first == pytest.approx(10 ** (0.1 / 20) * np.exp(2j * np.pi / 180))


def test_dead_elements_do_nothing():
    broken = room(dead=(3,))
    flip = np.eye(5, LAYOUT.size, dtype=np.uint8)
    assert broken.response(flip[3]) == broken.response(0 * flip[3]) != broken.response(flip[4])
