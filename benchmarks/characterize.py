"""How well `characterize` names faults, tells the wiring and measures the states."""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from itertools import product

import nec
import numpy as np
from harness import FIRST_SEED, TABLES, noisy_room, print_table

import irshw
from irshw.characterizing import cost
from irshw.characterizing.inspection import inspect
from irshw.characterizing.states import References, absolute_states, uniform_patterns
from irshw.config.panel import Mounting, PanelSettings, arrange
from irshw.config.wiring import Wiring
from irshw.estimation.method import Problem, Readings
from irshw.estimation.methods.random_patterns import Survey
from irshw.sim.channels import complex_normal
from irshw.sim.network import Network, scattering
from irshw.sim.room import Room
from irshw.surface.geometry import Layout, direction

SIDE, SNR_DB, FREQUENCY = 16, 10, nec.FREQUENCY
SIZE = SIDE**2
KINDS = ("complex", "power")
HARD = ("dead", "inverted", "stuck-bit")
PHASES = (30, 45, 60, 90)
ORIGINS = ("top-left", "top-right", "bottom-left", "bottom-right")
ONE_BOARD = (Mounting(),)
NEC_BOARDS = ("dense", "half-wave", "half-wave, 2 bits")


def draw_faults(seed, states):
    """Each faulty element's finding and size. One board in five has a whole column at fault."""
    rng = np.random.default_rng([seed, 1])
    singles = [("dead", 0), ("inverted", 0)] * 2 + [("stuck-bit", 0), ("stuck-bit", 1)] * (
        states > 2
    )
    singles += [("weak", -12), *(("off-phase", phase * rng.choice([-1, 1])) for phase in PHASES)]
    faults = dict(zip(rng.choice(SIZE, len(singles), replace=False).tolist(), singles, strict=True))
    if seed % 5 == 0:
        faults |= dict.fromkeys(range(rng.integers(SIDE), SIZE, SIDE), (HARD[seed % 2], 0))
    return faults


def plain_room(seed, table, faults, **keys):
    """Antennas at random places within ±50° by ±25°, as on the NEC-2 boards."""
    rng, of = (
        np.random.default_rng([seed, 2]),
        lambda name: [n for n, f in faults.items() if f[0] == name],
    )
    for key, metres in (("transmitter", (0.6, 1.5)), ("receiver", (1.5, 4))):
        keys.setdefault(
            key, tuple(rng.uniform(*metres) * direction(rng.uniform(-50, 50), rng.uniform(-25, 25)))
        )
    keys |= {
        "seed": seed,
        "direct": (4, 16, 60)[seed % 3],
        "dead": of("dead"),
        "inverted": of("inverted"),
    }
    keys["stuck"] = [
        {"elements": [n], "bit": faults[n][1], "value": n % 2} for n in of("stuck-bit")
    ]
    keys["detuned"] = [
        {"elements": [n], key: float(faults[n][1])}
        for name, key in (("weak", "gain_db"), ("off-phase", "phase"))
        for n in of(name)
    ]
    return noisy_room(keys, Layout(SIDE, SIDE, TABLES[table], (0.02, 0.013)), FREQUENCY, SNR_DB)


def nec_room(seed, name, faults):
    gamma = np.array(nec.BOARDS[name].gamma)
    states, reflections = np.arange(len(gamma)), np.tile(gamma, (SIZE, 1))
    for n, (finding, size) in faults.items():
        reflections[n] = {
            "dead": lambda _, n=n: gamma[n % len(gamma)],
            "inverted": lambda _: gamma[::-1],
            "stuck-bit": lambda bit, n=n: gamma[
                states | 1 << bit if n % 2 else states & ~(1 << bit)
            ],
            "weak": lambda level: gamma * 10 ** (level / 20),
            "off-phase": lambda phase: gamma * np.exp(1j * np.radians(phase)),
        }[finding](size)
    return nec.NecRoom(nec.BOARDS[name], seed, SNR_DB, SIDE, reflections, scatter=0.2)


def room_of(board, seed, faulty, **keys):
    states = len(nec.BOARDS[board].gamma if board in nec.BOARDS else TABLES[board])
    faults = draw_faults(seed, states) if faulty else {}
    make = nec_room if board in nec.BOARDS else plain_room
    return make(seed, board, faults, **keys), faults


def chains_of(mountings):
    side = SIDE // round(len(mountings) ** 0.5)
    boards = [irshw.Board(side, side)] * len(mountings)
    return np.array([c.elements for c in arrange(PanelSettings(), mountings, boards, FREQUENCY)[1]])


def sheet_of(room, kind, seed, given=ONE_BOARD, true=None):
    method = Survey(Problem(SIZE, room.layout.gamma, kind, seed=seed))
    patterns = np.array([method._pattern(turn) for turn in range(method.expected())])
    shown = np.empty_like(patterns)
    shown[:, chains_of(true or given)] = patterns[:, chains_of(given)]
    values = room.read(shown) if kind == "complex" else np.abs(room.read(shown)) ** 2
    readings = Readings(patterns, values, np.zeros(len(values), dtype=np.intp))
    return inspect(readings, room.layout, FREQUENCY, given)


def readings_per_element(states, kind):
    surface = {"driver": "sim", "bits": states.bit_length() - 1}
    tables = {"surface": surface, "receiver": {"driver": "sim", "readings": kind}}
    with irshw.open_rig({"frequency": FREQUENCY, **tables}) as rig:
        return cost(rig) / SIZE


def fault_rows(seeds):
    groups = {
        "plain sum": ("Open Source RIS", "ideal"),
        "plain sum, 2 bits": ("ideal 2-bit",),
        "NEC-2": NEC_BOARDS[:2],
        "NEC-2, 2 bits": NEC_BOARDS[2:],
    }
    for (name, boards), kind in product(groups.items(), KINDS):
        hits, counts, false, rewired, stated = Counter(), Counter(), 0, 0, []
        own = seeds[: len(seeds) // {"NEC-2": 2, "NEC-2, 2 bits": 5}.get(name, 1)]  # these are slow
        for seed in own:
            room, faults = room_of(boards[seed // 2 % len(boards)], seed, faulty=True)
            sheet = sheet_of(room, kind, seed)
            found = {fault.element: fault.finding for fault in sheet.elements}
            false, rewired = false + len(found.keys() - faults), rewired + bool(sheet.wiring)
            stated.append(sheet.least_phase_deg or 180)
            for n, (finding, size) in faults.items():
                key = "hard" if finding in HARD else abs(size)
                counts[key] += 1
                hits[key] += found.get(n) == finding
        each = readings_per_element(room.layout.states, kind)
        shares = [hits[key] / counts[key] for key in ("hard", 12, *PHASES)]
        cells = [
            name,
            kind,
            len(own),
            f"{each:.1f} N",
            f"{shares[0]:.1%}",
            f"{false / len(own):.2f}",
        ]
        cells += [*(f"{share:.0%}" for share in shares[1:]), f"{np.median(stated):.0f}°", rewired]
        is_few = room.layout.states > 2 or each <= (4 if kind == "complex" else 12)
        met = shares[0] >= 0.95 and false < 0.2 * len(own) and is_few and not rewired
        yield [*cells, "≥ 95 %, < 0.2 false, none rewired"], met


def draw_mountings(seed, tiles):
    rng = np.random.default_rng([seed, 3])
    order, is_serpentine = str(rng.choice(["rows", "columns"])), bool(tiles == 1 or rng.integers(2))
    wiring = Wiring(origin=str(rng.choice(ORIGINS)), order=order, serpentine=is_serpentine)
    places = [divmod(int(place), 2) for place in rng.permutation(tiles)]
    return [Mounting(wiring=wiring, at=at, rotation=90 * int(rng.integers(4))) for at in places]


def is_mirrored(one, other):
    grid = np.arange(SIZE).reshape(SIDE, SIDE)
    images = (np.rot90(each, turns).ravel() for each in (grid, grid.T) for turns in range(4))
    return any((image[chains_of(one)] == chains_of(other)).all() for image in images)


def wiring_rows(seeds):
    """Half of the wrongly wired boards have faulty elements too."""
    cases = [("plain sum", ("ideal",), kind, tiles) for tiles in (1, 4) for kind in KINDS]
    for name, boards, kind, tiles in [*cases, ("NEC-2", NEC_BOARDS[:2], "complex", 1)]:
        given, right, unknown = [Mounting(at=divmod(place, 2)) for place in range(tiles)], 0, 0
        own = seeds[: len(seeds) // (2 if name == "NEC-2" or (tiles, kind) == (4, "power") else 1)]
        for seed in own:
            room, _ = room_of(boards[seed // 2 % len(boards)], seed, faulty=seed % 2)
            sheet = sheet_of(room, kind, seed, given, true := draw_mountings(seed, tiles))
            placed = sheet.tiles or [{"at": mounting.at} for mounting in given]
            wiring = Wiring(**sheet.wiring or {})
            right += (is_right := is_mirrored([Mounting(wiring=wiring, **t) for t in placed], true))
            unknown += not is_right and sheet.wiring_verdict == "unknown"
        text = f"right in {right} of {len(own)}" + f", unknown in {unknown}" * bool(unknown)
        yield [name, kind, f"{tiles} wrongly wired", text, "≥ 95 %"], right >= 0.95 * len(own)
    yield from sound_rows(seeds)


def sound_rows(seeds):
    for name, keys, tiles in (
        ("plain sum", {}, 4),
        ("NEC-2", {}, 1),
        ("with an echo of 0.4", {"echo": 0.4}, 1),
        ("rich scattering", {"model": "rayleigh"}, 1),
    ):
        given = [Mounting(at=divmod(place, 2)) for place in range(tiles)]
        boards, own = (
            (NEC_BOARDS, seeds[: len(seeds) // 3]) if name == "NEC-2" else (["ideal"], seeds)
        )
        rooms = {s: room_of(boards[s // 2 % 2 % len(boards)], s, False, **keys)[0] for s in own}
        sheets = [sheet_of(room, KINDS[seed % 2], seed, given) for seed, room in rooms.items()]
        said = Counter(sheet.wiring_verdict for sheet in sheets)
        false = np.mean([len(sheet.elements) for sheet in sheets])
        text = ", ".join(f"{verdict} in {count}" for verdict, count in said.most_common())
        met = not said["wrong"] and false < 0.2 and not ("model" in keys and said["right"])
        cells = [name, "in turn", f"{tiles} sound", f"{text}; {false:.2f} false faults a board"]
        yield [*cells, "none wrong"], met


def mirrored_antennas(seed):
    """The receiver stands where a plate mirrors the feed."""
    rng = np.random.default_rng([seed, 4])
    way = direction(rng.uniform(5, 20), 0)
    return way * (-1, 1, 1) * rng.uniform(1.5, 3), way * rng.uniform(1.5, 3)


def plain_runs(seed):
    """The band, the true states, and the readings of the surface, the plate and the empty bench."""
    band, (feed, receiver) = np.linspace(5.3e9, 5.8e9, 11), mirrored_antennas(seed)
    tables = np.exp(np.linspace([-0.2 - 1j, -0.55 + 0.8j], [-0.6 - 3j, -0.2 + 0.2j], len(band)))
    first, runs = (
        plain_room(seed, "ideal", {}, transmitter=tuple(feed), receiver=tuple(receiver)),
        [],
    )
    for gamma in (tables, -np.ones_like(tables), 0 * tables):
        room = Room(first.settings, replace(first.layout, gamma=gamma[5]), FREQUENCY, (band, gamma))
        room.noise(1000 * len(runs))
        gains = [room.responses(pattern, band)[0] for pattern in uniform_patterns(SIZE, 2)]
        runs.append(room.received(np.array(gains)))
    return band, tables, runs


def nec_runs(seed):
    """At one frequency. The plate is the lattice with loads of Γ = −1, and the bench with 0."""
    board, rng = nec.BOARDS[NEC_BOARDS[seed % 2]], np.random.default_rng(seed)
    s = scattering(nec.solved(board, SIDE)[0])
    ways = (nec.transfer(board, SIDE, at / nec.WAVELENGTH) for at in mirrored_antennas(seed))
    incident, outgoing = (z - s @ z for z in ways)
    outgoing *= 1 + 0.2 * complex_normal(rng, SIZE)
    outgoing /= np.sqrt(np.mean(np.abs(incident * outgoing) ** 2))
    network, runs = Network(s, np.tile([*board.gamma, -1, 0], (SIZE, 1)), incident), []
    for states in ([0, 1], [2, 2], [3, 3]):
        sums = network.reflected(np.tile(np.array(states)[:, None], SIZE)) @ outgoing
        runs.append(np.tile(sums, 8)[:, None] + 10 ** (-SNR_DB / 20) * complex_normal(rng, (16, 1)))
    return np.array([FREQUENCY]), np.array([board.gamma]), runs


def state_rows(seeds):
    for name, make in (("plain sum", plain_runs), ("NEC-2", nec_runs)):
        errors = []
        for band, true, (surface, plate, empty) in map(make, seeds):
            found = absolute_states(surface, References(plate[:8], empty[:8]), band)
            errors.append(np.log(np.array(found.gamma) @ [1, 1j] / true))
        level, phase = 8.686 * np.abs(np.real(errors)), np.degrees(np.abs(np.imag(errors)))
        cells = [name, len(errors), f"{level.max():.2f} dB", f"{phase.max():.1f}°"]
        yield [*cells, "≤ 0.3 dB, 3°"], level.max() <= 0.3 and phase.max() <= 3


PARTS = {
    "faults": (
        "Faults that are found and named rightly",
        [
            "Board",
            "Kind",
            "Boards",
            "Readings",
            "Dead, inverted, stuck bit",
            "False, per board",
            "Weak",
            *(f"{phase}°" for phase in PHASES),
            "Stated least phase",
            "Told to rewire",
        ],
        fault_rows,
    ),
    "wiring": ("The wiring, up to its mirror", ["Board", "Kind", "Tiles", "Result"], wiring_rows),
    "states": (
        "The largest error of a state over the band",
        ["Board", "Boards", "Level", "Phase"],
        state_rows,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--boards", type=int, default=50)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="lower for tuning")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.boards)
    parts = [PARTS[name] for name in options.only or PARTS]
    met = [print_table(title, header, rows(seeds)) for title, header, rows in parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
