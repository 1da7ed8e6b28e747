"""Several channels, against a search that shares no code with the solvers."""

import itertools

import numpy as np
import pytest

import irshw
from irshw.arrays import even_states
from irshw.sim.channels import complex_normal

OBJECTIVES = ("power", "worst", "rate")
NOISE = 5.0


def draw(rng, *shape):
    return complex_normal(rng, int(np.prod(shape))).reshape(shape)


def level_db(channels, objective):
    powers = np.abs(channels) ** 2 + 1e-12
    if objective == "rate":
        return 10 * np.log10(NOISE * (2 ** np.log2(1 + powers / NOISE).mean(axis=-1) - 1))
    return 10 * np.log10(powers.mean(axis=-1) if objective == "power" else powers.min(axis=-1))


def every_sum(h0, h, table):
    """(K^N, C)"""
    terms = h[..., None] * table
    _, elements, count = terms.shape
    patterns = np.array(list(itertools.product(range(count), repeat=elements)))
    return h0 + terms[:, range(elements), patterns].sum(axis=2).T


def tables(rng, channels):
    """(N, table) of every kind."""
    yield 10, even_states(2)
    yield 5, even_states(4)
    yield 5, even_states(4) + 0.02 * draw(rng, channels, 5, 4)
    yield 6, draw(rng, 6, 3)
    yield 6, draw(rng, channels, 1, 3)
    yield 5, np.array([0, 1, 1, 1j])
    yield 1, draw(rng, 7)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("channels", "direct"), [(2, 0), (3, 10), (9, 2)])
@pytest.mark.slow
def test_the_bound_is_never_below_the_best_pattern(objective, channels, direct):
    rng = np.random.default_rng([channels, len(objective), ord(objective[0])])
    for elements, table in tables(rng, channels):
        h0, h = direct * draw(rng, channels), draw(rng, channels, elements)
        best = level_db(every_sum(h0, h, table), objective).max()
        found = irshw.solve(h0, h, table, objective=objective, noise=NOISE)
        assert found.bound_db >= best
        assert best - 0.05 < found.level_db < best + 1e-9
        assert found.level_db == pytest.approx(level_db(found.channel, objective))
        assert found.method == "heuristic"
        assert "heuristic" in found.note
        brute = irshw.solve(h0, h, table, "brute-force", objective=objective, noise=NOISE)
        assert brute.level_db == pytest.approx(best)


@pytest.mark.slow
def test_the_bound_holds_for_unequal_channels_and_beside_a_null():
    for rng in np.random.default_rng(7).spawn(12):
        sizes, noise = 10 ** rng.uniform(-2, 2, (2, 4))
        h0, h, table = sizes * draw(rng, 4), sizes[:, None] * draw(rng, 4, 6), draw(rng, 3)
        powers = np.abs(every_sum(h0, h, table)[:, :3]) ** 2
        rates = np.log2(1 + powers / noise[:3]).mean(axis=1)
        typical = np.prod(noise[:3]) ** (1 / 3)
        levels = powers.mean(axis=1), powers.min(axis=1), typical * (2**rates - 1)
        for objective, level in zip(OBJECTIVES, levels, strict=True):
            found = irshw.solve(h0, h, table, objective=objective, noise=noise, null=[3])
            assert found.level_db - 1e-9 <= 10 * np.log10(level.max()) <= found.bound_db


@pytest.mark.parametrize("objective", ["power", "worst"])
def test_sixteen_elements_come_close_to_brute_force(objective):
    losses = []
    for rng in np.random.default_rng(1).spawn(5):
        h0, h = 4 * draw(rng, 8), draw(rng, 8, 16)
        found, best = (
            irshw.solve(h0, h, 2, m, objective=objective) for m in ("exact", "brute-force")
        )
        losses.append(best.level_db - found.level_db)
    assert np.mean(losses) < 0.02


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_copies_of_one_channel_reach_its_optimum_and_the_bound_says_so(objective):
    rng = np.random.default_rng(2)
    h, turns = draw(rng, 200), np.exp(1j * rng.uniform(0, 6, 4))
    found = irshw.solve(3 * turns, np.outer(turns, h), 4, objective=objective, noise=NOISE)
    assert found.level_db == pytest.approx(irshw.solve(3, h, 4).level_db, abs=1e-3)
    assert found.bound_db - found.level_db < 1e-3


def test_the_bound_is_close_even_for_noisy_steps():
    rng = np.random.default_rng(3)
    steps = draw(rng, 6, 128, 1) * even_states(4) + 0.05 * draw(rng, 6, 128, 4)
    found = irshw.solve(draw(rng, 6), np.ones((6, 128)), steps)
    assert found.bound_db - found.level_db < 1.5


def test_one_channel_in_rows_stays_exact():
    h = draw(np.random.default_rng(4), 1, 50)
    found = irshw.solve([2j], h, objective="worst")
    assert (found.method, found.channel.shape, found.bound_db) == ("exact", (1,), found.level_db)
    assert np.array_equal(found.states, irshw.solve(2j, h[0]).states)


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_a_null_costs_the_other_receiver_little(scale):
    rng = np.random.default_rng(5)
    h0, h = 16 * scale * draw(rng, 2), scale * draw(rng, 2, 256)
    found, alone = irshw.solve(h0, h, null=[0]), irshw.solve(h0[1], h[1])
    assert abs(found.channel[0]) < 16 * scale * 10 ** (-45 / 20)
    assert 0 <= alone.level_db - found.level_db < 0.5
    assert found.bound_db == pytest.approx(alone.level_db, abs=1e-4)


def test_minimize_silences_every_channel():
    rng = np.random.default_rng(6)
    found = irshw.solve(8 * draw(rng, 2), draw(rng, 2, 256), minimize=True)
    assert found.level_db < 20 * np.log10(16) - 35
    assert found.bound_db is None


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("null", [(), [0]])
def test_channels_that_are_zero(objective, null):
    for h in (np.zeros((3, 4)), np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 1j, 2, 0]])):
        found = irshw.solve(np.zeros(3), h, objective=objective, noise=1, null=null)
        assert found.bound_db >= found.level_db


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"objective": "wrost"}, "worst"),
        ({"objective": "rate"}, "needs the noise"),
        ({"objective": "rate", "noise": -90}, "above 0"),
        ({"objective": "rate", "noise": [1, 2]}, "one for each channel"),
        ({"null": [3]}, "from 0 to 2"),
        ({"null": ["door"]}, "by number"),
        ({"null": [True, False, False]}, "by number"),
        ({"null": [0], "minimize": True}, "both"),
        ({"minimize": True, "objective": "worst"}, "no channel is left"),
        ({"method": "cpp"}, "one channel"),
        ({"h": np.ones((5, 3))}, r"\(C, N\)"),
        ({"states": np.ones((3, 2))}, "None"),
        ({"states": np.ones((2, 5, 2))}, r"\(3, 1, K\)"),
    ],
)
def test_bad_input_is_named(change, said):
    with pytest.raises(irshw.InputError, match=said):
        irshw.solve(**{"h0": np.ones(3), "h": np.ones((3, 5))} | change)
