from pathlib import Path

import numpy as np
import pytest
from support import BOARD, GENERATOR, VNA, write_rig

import irshw
from irshw.config.rigfile import bundled_rigs, load_rig

SIM = 'frequency = "5 GHz"\n[surface]\ndriver = "sim"\n[receiver]\ndriver = "sim"\n'


def refusal(path):
    with pytest.raises(irshw.InputError) as caught:
        load_rig(path)
    assert Path(path).name in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", bundled_rigs())
def test_bundled_rigs_load(name):
    assert load_rig(name).simulated == (name in ("sim", "sim-2bit", "paper"))


def test_lookup_order(monkeypatch):
    assert load_rig().name == "sim"
    write_rig("rig.toml", "1 GHz")
    assert load_rig().frequency == 1e9
    monkeypatch.setenv("IRSHW_RIG", str(write_rig("other.toml", "2 GHz")))
    assert load_rig().frequency == 2e9
    assert load_rig("paper").name == "paper"


@pytest.mark.parametrize(
    "text", [5.53e9, 5530000000, "5.53 GHz", "5530MHz", "5,53 ghz", "5.53e6 kHz", "5.53e9"]
)
def test_quantities(text):
    assert load_rig(write_rig("rig.toml", text)).frequency == 5.53e9


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"frequency": "5 ms"}, ["frequency", "GHz"]),
        ({"frequency": 5.53}, ["frequency", "unit"]),
        ({"frequency": True}, ["frequency", "GHz"]),
        ({"frequency": "5,530 MHz"}, ["frequency", "ambiguous"]),
        ({"frequency": "1e999 GHz"}, ["frequency", "too large"]),
        ({"recever": {}}, ["recever", "'receiver'"]),
        ({"surface": {"driver": "opensource_ris"}}, ["surface.driver", "'opensource-ris'"]),
        ({"surface": {"driver": "opensource-ris", "prot": "x"}}, ["surface.prot", "'port'"]),
        ({"surface": {"driver": "opensource-ris"}}, ["surface.port", "missing", "/dev/tty"]),
        ({"surface": {"grup": "rows"}}, ["surface.grup", "'group'"]),
        ({"surface": {"group": "column"}}, ["surface.group", '"columns"']),
        ({"surface": {"settle": "-2 ms"}}, ["surface.settle", "greater"]),
        ({"surface": {"settle": "2 GHz"}}, ["surface.settle", "2 ms"]),
        ({"surface": {"rows": 1000, "columns": 1000}}, ["surface", "65,536"]),
        ({"surface": {"wiring": {"serpentin": True}}}, ["wiring.serpentin", "'serpentine'"]),
        ({"surface": {"wiring": {"permutation": [0, 1]}}}, ["permutation", "0 to 255"]),
        ({"surface": {"wiring": {"codes": [0, 2]}}}, ["code 2", "1 bit"]),
        ({"surface": {"states": {"phases": [0, 90, 180]}}}, ["code 2", "surface.states"]),
        ({"surface": {"states": {"phases": [0, 360]}}}, ["surface.states", "alike"]),
        (
            {"surface": {"states": {"phases": [0, 9], "magnitudes": [1]}}},
            ["one entry for each phase"],
        ),
        ({"surface": {"tiles": [{}, {"at": [1, 1]}]}}, ["surface.tiles", "gap"]),
        ({"surface": {"tiles": [{}, {"row": 3}]}}, ["surface.tiles.1.row", "'rows'"]),
        ({"room": {"noise": -90}}, ["room.noise", "'noise_dbm'"]),
        ({"room": {"dead": [256]}}, ["room.dead", "0 to 255"]),
        ({"receiver": VNA}, ["sim", "irshw emulate"]),
        ({"surface": BOARD, "receiver": VNA, "source": GENERATOR}, ["source", "own signal"]),
        ({"surface": BOARD, "receiver": VNA, "frequency": "2.4 GHz"}, ["5.15 to 5.875"]),
        ({"surface": BOARD | {"tiles": [{}, {}]}, "receiver": VNA}, ["two devices"]),
    ],
)
def test_mistakes_name_file_key_and_fix(tables, expected):
    message = refusal(write_rig("bench.toml", **tables))
    assert all(part in message for part in expected), message


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (r'port = "C:\Users\lab"', "single quotes"),
        ("settle = 2 ms", "in quotes"),
        ("settle = 0,5", "decimal point"),
        ("port = “COM7”", "straight quotes"),
    ],
)
def test_toml_slips_get_a_hint(line, hint):
    Path("rig.toml").write_text(f"{SIM}{line}\n", encoding="utf-8")
    message = refusal("rig.toml")
    assert hint in message
    assert "line 6" in message


def test_backslash_that_toml_accepts_gets_the_hint_too():
    Path("rig.toml").write_text(SIM + '[surface.states]\ntouchstone = ["a\\new.s1p", "b.s1p"]\n')
    assert "single quotes" in refusal("rig.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_rig_as_windows_saves_it(encoding, ending):
    text = f'# Köln\n{SIM}[room]\nnoise_dbm = –95\nsettle = "2 µs"\n'.replace("\n", ending)
    Path("rig.toml").write_bytes(text.encode(encoding))
    room = load_rig("rig.toml").top.room
    assert (room.noise_dbm, room.settle) == (-95, 2e-6)


def test_oversized_rig_is_refused():
    Path("rig.toml").write_text(SIM + "#" * 2**20)
    assert "larger than 1 MiB" in refusal("rig.toml")


def test_touchstone_paths_are_relative_to_the_rig_file():
    Path("lab/cells").mkdir(parents=True)
    Path("lab/cells/off.s1p").write_text("# GHz S MA R 50\n5 1.0 170\n6 0.5 -170\n")
    Path("lab/cells/on.s1p").write_text("# MHz S DB R 50\n5000 -20 0\n6000 -20 40\n")
    states = {"touchstone": ["cells/off.s1p", "cells\\on.s1p"]}
    layout, _ = load_rig(write_rig("lab/rig.toml", "5.5 GHz", surface={"states": states})).arrange()
    assert layout.gamma == pytest.approx([-0.75, 0.1 * np.exp(1j * np.radians(20))])
