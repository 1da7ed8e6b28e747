"""The solvers against references that share no code with them."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

from irshw.arrays import even_states
from irshw.errors import InputError
from irshw.sim.channels import complex_normal
from irshw.solvers import SOLVERS, exact, solve


def lattice(rng, shape):
    """Small Gaussian integers, which are full of zeros, repeats, ties and straight lines."""
    return rng.integers(-2, 3, shape) + 1j * rng.integers(-2, 3, shape)


CHANNELS = {
    "rayleigh": complex_normal,
    "lattice": lattice,
    "collinear": lambda rng, n: rng.normal(size=n) * np.exp(0.7j),
    "specular": lambda rng, n: np.exp(1j * rng.normal(1, 0.02, n)),
    "on-sector-edges": lambda rng, n: even_states(24)[rng.integers(24, size=n)],
}
TABLES = {
    "even": lambda rng, n, k: even_states(k),
    "shuffled": lambda rng, n, k: 0.3 + 0.5j * rng.permutation(even_states(k)),
    "uneven": lambda rng, n, k: complex_normal(rng, k),
    "per-element": lambda rng, n, k: complex_normal(rng, (n, k)),
    "lattice": lambda rng, n, k: lattice(rng, (n, k)),
    "rotated-lattice": lambda rng, n, k: lattice(rng, (n, k)) * complex_normal(rng, (n, 1)),
    "collinear": lambda rng, n, k: 1j + rng.normal(size=(n, k)) * complex_normal(rng, (n, 1)),
    "interior": lambda rng, n, k: np.append(0, even_states(k - 1)),
    "all-equal": lambda rng, n, k: np.full(k, 1 - 1j),
    "steps": lambda rng, n, k: complex_normal(rng, (n, 1)) * (even_states(k) - 1),
    "almost-repeated": lambda rng, n, k: lattice(rng, (n, k)) + 3e-16 * lattice(rng, (n, k)),
}


def cases(channels, trials, most=6):
    """Seeded (rng, h0, h), from no background to a dominant one."""
    rng = np.random.default_rng(1)
    for trial in range(trials):
        values = CHANNELS[channels](rng, rng.integers(2, most + 2))
        yield rng, values[0] * (0, 0.1, 1, 10)[trial % 4], values[1:]


def every_level(h0, h, table):
    terms = h[:, None] * table
    patterns = np.array(list(itertools.product(range(terms.shape[1]), repeat=len(h))))
    return np.abs(h0 + terms[np.arange(len(h)), patterns].sum(axis=1))


def level(h0, h, states, method="exact", **options):
    """|channel|, once the solution's states are seen to give it."""
    solution = solve(h0, h, states, method, **options)
    terms = h[:, None] * (even_states(states) if np.isscalar(states) else states)
    channel = h0 + terms[np.arange(len(h)), solution.states].sum()
    assert solution.states.min() >= 0
    assert solution.channel == pytest.approx(channel, abs=1e-12 * np.abs(terms).sum())
    return abs(channel)


@pytest.mark.parametrize("channels", CHANNELS)
@pytest.mark.parametrize("tables", TABLES)
def test_exact_binary_and_brute_force_find_the_optimum_of_any_table(channels, tables):
    for rng, h0, h in cases(channels, 24, most=5):
        count = rng.integers(2, 6)
        table = TABLES[tables](rng, len(h), count)
        best = every_level(h0, h, table).max()
        for method in ("exact", "brute-force", "binary")[: 3 if count == 2 else 2]:
            assert level(h0, h, table, method) == pytest.approx(best, rel=1e-10), method


@pytest.mark.parametrize("channels", CHANNELS)
@pytest.mark.parametrize("count", [2, 3, 4, 8])
def test_each_solver_keeps_its_guarantee(channels, count):
    floors = {
        "exact": 1,
        "sector-search": 1,
        "apx": (1 + np.cos(np.pi / count)) / 2,
        "cpp": np.cos(np.pi / count) ** 2,
        "semidefinite": (count * np.sin(np.pi / count)) ** 2 / (4 * np.pi),
    } | ({"binary": 1} if count == 2 else {})
    for _, h0, h in cases(channels, 20, most=int(12 / np.log2(count))):
        best = every_level(h0, h, even_states(count)).max() ** 2
        for method, floor in floors.items():
            assert level(h0, h, count, method) ** 2 >= floor * best - 1e-9, method


@pytest.mark.parametrize("channels", CHANNELS)
@pytest.mark.parametrize("tables", ["even", "uneven", "lattice"])
def test_merging_stretches_loses_nothing_against_a_full_sort(channels, tables, monkeypatch):
    rng = np.random.default_rng(2)
    for size, count, h0 in itertools.product([1, 7, 60, 3000], [2, 3, 5], [0, 40j]):
        h, table = CHANNELS[channels](rng, size), TABLES[tables](rng, size, count)
        monkeypatch.setattr(exact, "SORT_BELOW", 1)
        merged = level(h0, h, table)
        monkeypatch.setattr(exact, "SORT_BELOW", np.inf)
        assert merged == pytest.approx(level(h0, h, table), rel=1e-11)


def test_a_corner_that_bulges_between_two_low_stretch_ends_is_found(monkeypatch):
    monkeypatch.setattr(exact, "SORT_BELOW", 1)
    rng = np.random.default_rng(3)
    for _ in range(300):
        # With equal magnitudes and no background, many corners come close to winning.
        h, table = np.exp(2j * np.pi * rng.random(4)), even_states(5) + 0.01 * rng.random(5)
        assert level(0, h, table) == pytest.approx(level(0, h, table, "brute-force"), rel=1e-11)


def test_example_1_collapses_closest_point_projection_alone():
    h = 0.1 * np.exp(1j * (np.pi / 2 - 1e-6) * np.resize([1, -1], 100))
    assert solve(1, h, 2, "cpp").boost_db == pytest.approx(0, abs=1e-3)
    for method in ("exact", "binary", "apx", "semidefinite"):
        assert solve(1, h, 2, method).boost_db == pytest.approx(10 * np.log10(101), abs=1e-3)


def test_apx_tries_three_directions_and_no_more():
    h = complex_normal(np.random.default_rng(4), 200)
    towards = [solve(np.exp(1j * turn), h, 4, "cpp").states for turn in (-np.pi / 4, 0, np.pi / 4)]
    best = max(abs(1 + h @ even_states(4)[states]) for states in towards)
    assert level(1, h, 4, "apx") == pytest.approx(best)
    assert best < level(1, h, 4) * (1 - 1e-6)


@pytest.mark.parametrize("method", SOLVERS)
class TestEverySolver:
    def test_rank_one_channels_take_their_signs(self, method):
        solution = solve(2j, [1j, -3j, 0, 0.5j], method=method)
        assert solution.states.tolist() == [0, 1, 0, 0]
        assert solution.boost_db == pytest.approx(20 * np.log10(6.5 / 2))
        assert (solution.method, solution.note) == (method, "")

    @pytest.mark.parametrize("scale", [1e-9, 1e-200, 1e200])
    def test_scale_does_not_matter(self, method, scale):
        h = complex_normal(np.random.default_rng(5), 10)
        plain, scaled = solve(1j, h, 2, method), solve(1j * scale, h * scale, 2, method)
        assert np.array_equal(plain.states, scaled.states)
        assert scaled.boost_db == pytest.approx(plain.boost_db)

    def test_no_background_is_an_infinite_boost(self, method):
        assert solve(0, [1j], 2, method).boost_db == np.inf
        assert solve(0, [0, 0], 2, method).states.tolist() == [0, 0]

    def test_the_input_is_left_alone(self, method):
        h, table = np.array([1j, -1]), np.array([0.5j, 1])
        solve(1, h, table, method)
        assert (h.tolist(), table.tolist()) == ([1j, -1], [0.5j, 1])


@pytest.mark.parametrize("method", ["apx", "cpp", "semidefinite", "sector-search"])
def test_solvers_for_even_states_say_what_they_did_with_other_tables(method):
    h = complex_normal(np.random.default_rng(6), 12)
    even = solve(1, h, 4, method)
    gray = solve(1, h, [1, 1j, -1j, -1], method)
    assert (gray.channel, gray.note) == (pytest.approx(even.channel), "")

    steps = solve(1 + h.sum(), np.ones(12), h[:, None] * (even_states(4) - 1), method)
    assert np.array_equal(steps.states, even.states)
    assert "part of the background" in steps.note

    uneven = np.array([1, 0.7j, -1, -1j])
    assert "guarantee does not hold" in solve(1, h, uneven, method).note
    assert level(1, h, uneven, method) > 0.9 * level(1, h, uneven)
    assert solve(1, h, uneven).note == ""


def greedy_null(h0, terms, rng):
    """Steepest descent, one element at a time, from 20 random starts."""
    rows, best = np.arange(len(terms)), np.inf
    for states in rng.integers(terms.shape[1], size=(20, len(terms))):
        while True:
            channel = h0 + terms[rows, states].sum()
            levels = np.abs(channel + terms - terms[rows, states][:, None])
            if levels.min() > abs(channel) - 1e-12:
                break
            element, state = np.unravel_index(levels.argmin(), levels.shape)
            states[element] = state
        best = min(best, abs(channel))
    return best


@pytest.mark.parametrize("channels", ["rayleigh", "specular", "lattice"])
@pytest.mark.parametrize(("size", "tables", "count"), [(128, "even", 2), (40, "uneven", 4)])
@pytest.mark.parametrize("background", [0.1, 0.8, 2])
@pytest.mark.slow
def test_a_null_is_no_worse_than_greedy_descent(channels, size, tables, count, background):
    rng = np.random.default_rng(7)
    h, table = CHANNELS[channels](rng, size), TABLES[tables](rng, size, count)
    h0 = background * level(0, h, table) * np.exp(2j)
    greedy = greedy_null(h0, h[:, None] * table, rng)
    assert level(h0, h, table, minimize=True) <= greedy + 1e-9


@pytest.mark.parametrize("tables", TABLES)
@pytest.mark.parametrize("method", ["exact", "brute-force"])
def test_a_small_null_is_the_true_minimum(tables, method):
    for rng, h0, h in cases("lattice", 12):
        table = TABLES[tables](rng, len(h), 3)
        lowest = every_level(h0, h, table).min()
        assert level(h0, h, table, method, minimize=True) == pytest.approx(lowest, abs=1e-10)


def test_a_null_is_labelled_a_heuristic_and_follows_its_seed():
    h = complex_normal(np.random.default_rng(8), 64)
    first, again, other = (solve(1, h, minimize=True, seed=seed) for seed in (1, 1, 2))
    assert first.method == "heuristic"
    assert "heuristic" in first.note
    assert first.channel == again.channel != other.channel


def test_a_perfect_null_is_minus_infinity():
    assert solve(2, np.ones(40), [0, -1], minimize=True).boost_db == -np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h0": np.nan}, "h0 is NaN"),
        ({"h0": [1, 2]}, r"h0 has shape \(2,\)"),
        ({"h0": None}, "h0 is not numeric"),
        ({"h": [1, np.inf]}, r"h\[1\] is NaN or infinite"),
        ({"h": []}, "h has shape"),
        ({"h": [[1, 2]]}, "h has shape"),
        ({"h": ["1", "2"]}, "h is not numeric"),
        ({"h": [1e308, 1e308]}, "too large"),
        ({"h": [1e200, 1], "states": [1e200, 1]}, "too large"),
        ({"states": 1}, "number of states is 1"),
        ({"states": 10**12}, "number of states is"),
        ({"states": 2.5}, "states is 2.5"),
        ({"states": [1]}, "number of states is 1"),
        ({"states": np.ones((3, 2))}, r"shape \(3, 2\).*\(2, K\)"),
        ({"states": [[1, 2], [1]]}, "rows differ"),
        ({"states": [[1, 2], [np.nan, 1]]}, r"states\[1, 0\] is NaN"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"method": "binary", "states": 4}, "takes 2 states, not 4"),
        ({"method": "cpp", "minimize": True}, "only maximises"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "brute-force", "h": np.ones(15), "states": 4}, r"4\^15 patterns"),
        ({"method": "sector-search", "h": np.exp(1j * np.arange(256))}, "limit is"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"h0": 1, "h": [1, 1j]} | arguments)


def test_solving_needs_only_numpy():
    script = "import sys, irshw.solvers as s; s.solve(1, [1j]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "matplotlib", "pydantic", "serial"} & set(loaded)
