from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.errors import InputError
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


SMALL = Layout(3, 4, even_states(2))
ZEROS = np.zeros((4000, SMALL.size), dtype=np.uint8)


def factors(**flaw):
    """What a flaw multiplies 4,000 readings of one pattern by."""
    flawed = room(SMALL, noise_dbm=-300, power_dbm=0, **flaw)
    return flawed.read(ZEROS) / flawed.response(ZEROS[0])


def test_bursts_have_their_share_and_level():
    clean = room(SMALL)
    added = (factors(bursts=0.1, burst_level=50) - 1) * clean.response(ZEROS[0])
    hit = np.abs(added) > 1e-12
    assert hit.mean() == pytest.approx(0.1, abs=0.015)
    assert db(added[hit]) - db(clean.h) == pytest.approx(34, abs=0.6)


def test_a_short_burst_covers_part_of_a_capture():
    burst = room(bursts=1, burst_dbm=-40, burst_length="0.25 ms").interference(4000, 4e6)
    (hit,) = np.nonzero(burst)
    assert len(hit) == np.ptp(hit) + 1 == 1000
    assert db(burst[hit]) == pytest.approx(-40, abs=0.5)


def test_dropouts_read_only_noise():
    assert (np.abs(factors(dropouts=0.05)) < 1e-6).mean() == pytest.approx(0.05, abs=0.01)


def test_a_passer_by_goes_and_a_step_stays():
    passed = factors(passer_by={"at": 10})
    assert np.flatnonzero(np.abs(passed - 1) > 1e-6).tolist() == list(range(10, 35))
    assert db(passed[10:35]) == pytest.approx(-10)
    stepped = factors(step={"at": 10, "gain_db": -20, "phase": 90})
    assert stepped[[9, 10, -1]] == pytest.approx([1, 0.1j, 0.1j])


def test_jitter_has_its_size():
    jitter = factors(gain_jitter_db=0.5, phase_jitter=10)
    assert np.std(20 * np.log10(np.abs(jitter))) == pytest.approx(0.5, rel=0.05)
    assert np.std(np.angle(jitter, deg=True)) == pytest.approx(10, rel=0.05)


def test_levels_are_rounded_after_the_noise():
    levels = 20 * np.log10(np.abs(room(SMALL, noise_dbm=-60, rounding_db=1).read(ZEROS)))
    assert levels == pytest.approx(np.rint(levels))
    assert np.ptp(levels) > 3


@pytest.mark.parametrize("layout", [SMALL, Layout(3, 2, even_states(4))])
def test_coupling_follows_its_formula_and_its_optimum_is_the_true_one(layout):
    coupled = room(layout, coupling=0.3, model="rayleigh", direct=2)
    patterns = np.array(list(product(range(layout.states), repeat=layout.size)), dtype=np.uint8)
    s, h, step = layout.gamma[patterns], coupled.h, layout.columns
    pairs = (s[:, :-step] * s[:, step:]) @ (h[:-step] + h[step:]) / 2
    sums = coupled.h0 + s @ h + 0.3 * pairs
    assert coupled.response(patterns[77]) == pytest.approx(sums[77])
    assert coupled.loss_db(patterns[np.abs(sums).argmax()]) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("model", ["bench", "rayleigh"])
def test_frequencies_and_places_differ_and_the_centre_is_the_plain_room(model):
    wide = room(model=model, delay_spread="20 ns", scatter=1)
    _, h, _ = wide.truth([5e9, 5.0001e9, 5.1e9], [0, 1])

    def alike(a, b):
        return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)

    assert h[0, 0] == pytest.approx(wide.h)
    assert alike(h[0, 0], h[0, 1]) > 0.99
    assert alike(h[0, 0], h[0, 2]) < 0.9
    assert alike(h[0, 0], h[1, 0]) < 0.1


def test_state_tables_follow_frequency():
    tables = ([4.9e9, 5.1e9], np.array([[1, -1], [1, 1]], dtype=complex))
    wide = Room(RoomSettings(), SMALL, 5e9, tables)
    (change,) = wide.responses(ZEROS[0], tables[0]) - wide.responses(ZEROS[0] + 1, tables[0])
    assert abs(change[0]) > 0 == change[1]


def test_a_turntable_moves_the_receiver_in_azimuth():
    turned = room(SMALL, receiver=(0, 0, 2), scatter=0, direct=0)
    turned.angle = 30
    there = room(SMALL, receiver=(1, 0, np.sqrt(3)), scatter=0, direct=0)
    assert turned.response(ZEROS[0]) == pytest.approx(there.response(ZEROS[0]))
    turned.angle = 120
    assert turned.response(ZEROS[0]) == pytest.approx(0)


def test_an_echo_has_its_share():
    plain, echoing = room(scatter=0), room(scatter=0, echo=0.4)
    assert db(echoing.h - plain.h) - db(plain.h) == pytest.approx(-7.96, abs=0.01)


def every_pattern(layout):
    return np.array(list(product(range(layout.states), repeat=layout.size)), dtype=np.uint8)


def test_a_phase_can_flip_or_be_random():
    flipped = factors(sign_flips=0.2)
    assert np.abs(flipped.real) == pytest.approx(1)
    assert (flipped.real < 0).mean() == pytest.approx(0.2, abs=0.02)
    assert abs(factors(phase_jitter=360).mean()) < 0.04


PATTERNS = every_pattern(SMALL)


def misread(**flaw):
    """What every pattern truly gives and what it reads, over the best one's amplitude."""
    true, read = (room(SMALL, noise_dbm=-300, direct=1, **keys) for keys in ({}, flaw))
    values = true.read(PATTERNS)
    pieces = [read.read(piece) for piece in np.split(PATTERNS, [1, 100])]
    return values / np.abs(values).max(), np.concatenate(pieces) / np.abs(values).max()


@pytest.mark.parametrize(
    ("flaw", "size"),
    [
        ({"overload": {"level_db": -20}}, lambda a: np.minimum(a, 0.1)),
        ({"overload": {"level_db": -20, "sharpness": 4}}, lambda a: a / (1 + 1e4 * a**4) ** 0.25),
        (
            {"overload": {"level_db": -30, "step_db": 20}},
            lambda a: a / 10.0 ** np.digitize(a, [10**-1.5, 10**-0.5]),
        ),
        ({"floor_db": -20}, lambda a: np.maximum(a, 0.1)),
    ],
)
def test_levels_are_distorted_and_phases_are_not(flaw, size):
    true, read = misread(**flaw)
    assert read == pytest.approx(size(np.abs(true)) * true / np.abs(true))


def test_less_power_relieves_an_overload():
    clipping = room(SMALL, noise_dbm=-300, power_dbm=0, overload={"level_db": -19})
    clipping.carrier.power_dbm = -20
    assert clipping.read(PATTERNS[-1:]) == pytest.approx(0.1 * clipping.response(PATTERNS[-1]))


def test_late_and_smoothed_readings():
    true, read = misread(late=2)
    assert read == pytest.approx(np.append(true[[0, 0]], true[:-2]))
    _, read = misread(smoothing={"share": 0.25})
    assert read[1:] == pytest.approx(0.25 * read[:-1] + 0.75 * true[1:])
    powers = np.abs(misread(smoothing={"of": "power"})[1]) ** 2
    assert powers[1:] == pytest.approx((powers[:-1] + np.abs(true[1:]) ** 2) / 2)


def test_each_receiver_lags_behind_itself():
    late = room(SMALL, noise_dbm=-300, power_dbm=0, late=1)
    read = [late.received(np.array([[gain + 0j]]), gain % 2).item() for gain in range(6)]
    assert read == pytest.approx([0, 1, 0, 1, 2, 3])


FOUR_STATES = Layout(2, 2, even_states(4))
SQUEEZED = [(1, 0), (0.5, 60), (1, 120), (1, 180)]
STUCK = [{"elements": [0, 1], "bit": 1, "value": 1}, {"elements": [1, 2]}]


def test_true_reflections_replace_the_table_at_every_frequency():
    squeezed = room(FOUR_STATES, reflections=SQUEEZED)
    (h0,), (h,), _ = squeezed.truth([5e9, 5.1e9])
    expected = h0 + h.sum(axis=1) * 0.5 * np.exp(1j * np.pi / 3)
    assert squeezed.responses(np.ones(4, np.uint8), [5e9, 5.1e9])[0] == pytest.approx(expected)


def test_stuck_bits_change_the_state_that_is_taken():
    stuck, sound = room(FOUR_STATES, stuck=STUCK), room(FOUR_STATES)
    assert stuck.response(np.uint8([1, 1, 3, 3])) == sound.response(np.uint8([3, 2, 2, 3]))


@pytest.mark.parametrize("coupled", [{}, {"coupling": 0.3}, {"dipoles": True}])
def test_readings_and_the_loss_go_by_the_true_board(coupled):
    keys = {"reflections": SQUEEZED, "stuck": STUCK, "noise_dbm": -300, "power_dbm": 0}
    flawed, patterns = room(FOUR_STATES, direct=1, **keys, **coupled), every_pattern(FOUR_STATES)
    levels = 20 * np.log10(np.abs(flawed.read(patterns)))
    assert flawed.loss_db(patterns[77]) == pytest.approx(levels.max() - levels[77], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reflections": SQUEEZED}, "there are 4, for 2 states"),
        ({"stuck": [{"elements": [2000]}]}, "no element 2000"),
        ({"stuck": STUCK}, "bit 1 does not pair up the 2 states"),
        ({"dipoles": True}, "2000 elements are too many"),
        ({"dipoles": True, "coupling": 0.1}, "Give only one"),
        ({"overload": {"level_db": 0, "sharpness": 2, "step_db": 6}}, "Give only one"),
    ],
)
def test_impossible_rooms_are_refused(keys, message):
    with pytest.raises((InputError, ValidationError), match=message):
        room(**keys)


def room_with(**keys):
    return Room(RoomSettings(**keys), Layout(8, 8, even_states(2)), 5.53e9)


def test_a_free_space_direct_path_follows_the_distance_and_the_wall():
    room = room_with(direct="free-space", transmitter=(-3, 0, 1), receiver=(3, 0, 1))
    assert 20 * np.log10(abs(room.h0)) == pytest.approx(-62.87, abs=0.01)  # Friis, over 6 m
    behind = room_with(
        direct="free-space", transmitter=(-3, 0, 1), receiver=(9, 0, 1), wall_loss_db=20
    )
    assert abs(behind.h0 / room.h0) == pytest.approx(0.05)


def test_a_receiver_that_walks_ends_as_if_it_had_stood_there():
    room = room_with(receiver=(0, 0, 2), walk={"step": 1, "through": -30, "at": 5})
    start, patterns = room.h.copy(), np.zeros((6, 64), dtype=np.uint8)
    room.read(patterns)
    assert (room.h == start).all()
    room.read(np.tile(patterns, (10, 1)))
    assert room.h == pytest.approx(room_with(receiver=(-1, 0, 3**0.5)).h)
