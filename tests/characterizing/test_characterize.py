import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, emulated, interrupt_at, slow, write_rig

import irshw
from irshw.characterizing import cost

pytestmark = pytest.mark.usefixtures("quick_doctor")

SMALL = {"rows": 8, "columns": 12}
MIRRORED = {"transmitter": [-0.3, 0, 2], "receiver": [0.3, 0, 2]}
VARACTOR = [[0, 0.9, 150], [100, 0.8, 90], [150, 0.5, -40], [255, 0.9, -160]]


def rig_of(surface=SMALL, kind="complex", band=None, **room):
    tables = {
        "surface": {"driver": "sim"} | surface,
        "receiver": {"driver": "sim", "readings": kind},
    }
    return {"frequency": "5.53 GHz", "room": room, **tables} | ({"band": band} if band else {})


def sheet_of(rig, **options):
    with irshw.open_rig(rig) as opened:
        return irshw.characterize(opened, **options)


def findings(sheet):
    return {fault.element: fault.finding for fault in sheet.elements}


def references(rig):
    """A plate reflects −1 in every state, and an empty bench nothing."""
    runs = {}
    for name, reflection in (("plate", [1, 180]), ("empty", [0, 0])):
        room = rig["room"] | {"reflections": [reflection] * 2, "bias": []}
        with irshw.open_rig(rig | {"room": room}) as opened:
            runs[name] = irshw.sweep(opened, np.zeros((8, opened.layout.size), dtype=int))
    return runs


@pytest.mark.parametrize("kind", ["complex", "power"])
def test_it_names_each_fault_and_the_parts_that_fail_whole(kind):
    column, register = list(range(3, 96, 12)), list(range(64, 72))
    detuned = [{"elements": [30], "phase": 80}, {"elements": [43], "gain_db": -11}]
    sheet = sheet_of(
        rig_of(kind=kind, dead=[17, *register], inverted=column, detuned=detuned, scatter=0.1)
    )
    faults = dict.fromkeys([17, *register], "dead") | dict.fromkeys(column, "inverted")
    assert findings(sheet) == faults | {30: "off-phase", 43: "weak"}
    parts = {fault.element: fault.part for fault in sheet.elements}
    assert (parts[15], parts[65], parts[17]) == ("column 3", "shift register 8", None)
    assert (sheet.wiring, sheet.unseen) == (None, [])
    assert sheet.beam.exponent == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("kind", ["complex", *slow("power")])
def test_two_bits_tell_a_stuck_bit_from_a_dead_element_beside_a_strong_direct_path(kind):
    stuck = [{"elements": [5], "bit": 0, "value": 1}, {"elements": [50], "bit": 1}]
    sheet = sheet_of(
        rig_of(
            {"rows": 8, "columns": 8, "bits": 2},
            kind,
            direct=30,
            stuck=stuck,
            dead=[9],
            inverted=[20],
        )
    )
    assert findings(sheet) == {5: "stuck-bit", 9: "dead", 20: "inverted", 50: "stuck-bit"}
    assert [fault.bit for fault in sheet.elements if fault.finding == "stuck-bit"] == [0, 1]
    assert sheet.wiring_verdict == "right"


@pytest.mark.slow
def test_coupling_and_edges_are_no_faults():
    assert findings(sheet_of(rig_of({}, dipoles=True, dead=[70]))) == {70: "dead"}


def test_a_large_inverted_block_is_not_taken_for_an_echo():
    assert findings(sheet_of(rig_of(inverted=list(range(36))))) == dict.fromkeys(
        range(36), "inverted"
    )


def test_a_noisy_bench_says_what_it_could_not_see():
    sheet = sheet_of(rig_of(noise_dbm=-62))
    assert {"weak", "dead"} <= set(sheet.unseen)
    assert not sheet.elements


def test_rich_scattering_cannot_tell_the_wiring():
    sheet = sheet_of(rig_of(model="rayleigh", direct=10, noise_dbm=-140))
    assert (sheet.wiring, sheet.wiring_verdict, sheet.wavefront) == (None, "unknown", None)
    assert {"inverted", "off-phase"} <= set(sheet.unseen)
    assert "fault map" in sheet.skipped


@pytest.mark.parametrize("kind", ["complex", *slow("power")])
def test_the_side_of_the_receiver_settles_the_mirror(kind):
    wiring = {"origin": "bottom-right", "order": "columns", "serpentine": True}
    antennas = {"transmitter": [0, 0, 0.5], "receiver": [1, 0.5, 1.5]}
    sheet = sheet_of(
        rig_of({"rows": 10, "columns": 10}, kind, wiring=wiring, dead=[99], **antennas)
    )
    assert sheet.wiring["serpentine"]
    assert any("mirror" in note for note in sheet.notes)
    settled = irshw.characterize(None, resume=sheet.run, side="right,above")
    assert (settled.wiring, settled.notes) == (wiring, [])
    assert [(fault.element, fault.chain) for fault in settled.elements] == [(99, 0)]


@pytest.mark.slow
def test_it_finds_the_order_and_the_rotation_of_tiles(tmp_path):
    board = {"driver": "irshw", "rows": 8, "columns": 8, "bits": 1}
    true = [{"port": "a", "at": [0, 1], "rotation": 180}, {"port": "b", "at": [0, 0]}]
    room = {"transmitter": [0, 0, 0.5], "receiver": [1, 0.5, 1.5]}
    with emulated(tmp_path, surface=board | {"tiles": true}, room=room) as bench:
        rig = tomllib.loads(bench.path.read_text())
        rig["surface"]["tiles"] = [{"port": tile["port"]} for tile in rig["surface"]["tiles"]]
        sheet = sheet_of(rig, side="right,above")
        rig["surface"]["wiring"] = sheet.wiring
        for tile, placed in zip(rig["surface"]["tiles"], sheet.tiles, strict=True):
            tile.update(placed)
        with irshw.open_rig(rig) as opened:
            opened.apply(pattern := np.random.default_rng(0).integers(2, size=128))
        assert (bench.room.states == pattern).all()


@pytest.mark.slow
def test_references_give_absolute_states_that_the_rig_file_takes(blank_images):
    true = [[0.8, -100], [0.6, 50]]
    rig = rig_of(band={"span": "200 MHz", "points": 3}, reflections=true, **MIRRORED)
    sheet = sheet_of(rig)
    assert (sheet.states.absolute, sheet.states.gamma) == (False, None)
    sheet = irshw.characterize(None, resume=sheet.run, **references(rig))
    lines = tomllib.loads(sheet.notes[-1].partition("\n")[2])
    with irshw.open_rig(rig | {"surface": rig["surface"] | lines["surface"]}) as opened:
        for channel in opened.channels:
            assert np.abs(channel.gamma) == pytest.approx([0.8, 0.6], abs=0.02)
            assert np.angle(channel.gamma, deg=True) == pytest.approx([-100, 50], abs=1.5)
    figures = {"faults", "states", "contrast", "growth", "beam_band"}
    assert irshw.build_report(sheet.run).figures.keys() == figures


def test_references_that_cannot_be_told_apart_are_not_used():
    rig = rig_of()
    empty = references(rig)["empty"]
    sheet = sheet_of(rig, plate=empty, empty=empty)
    assert not sheet.states.absolute
    assert "too much like the empty bench" in sheet.skipped["absolute states"]


@pytest.mark.parametrize("kind", ["complex", *slow("power")])
def test_a_bias_sweep_finds_the_codes_that_lie_furthest_apart(kind, blank_images):
    surface = SMALL | {"bits": 8, "wiring": {"codes": [20, 120]}}
    rig = rig_of(surface, kind, bias=VARACTOR, direct=30, **MIRRORED)
    sheet = sheet_of(
        rig,
        bias=(0, 255),
        **(references(rig_of(direct=30, **MIRRORED)) if kind == "complex" else {}),
    )
    codes, magnitudes, phases = np.transpose(VARACTOR)
    true = np.exp(np.interp(sheet.bias.codes, codes, np.log(magnitudes) + 1j * np.radians(phases)))
    low, high = true[np.searchsorted(sheet.bias.codes, sheet.bias.best)]
    assert abs(high - low) > 0.97 * np.abs(true - true[:, None]).max()
    if kind == "complex":
        assert np.array(sheet.bias.gamma) @ [1, 1j] == pytest.approx(true, abs=0.03)
    assert "bias" in irshw.build_report(sheet.run).figures


@pytest.mark.slow
def test_a_slow_surface_gets_its_time_and_the_rig_keeps_its_own():
    with irshw.open_rig(rig_of({"rows": 6, "columns": 6}, settle="1.5 ms")) as rig:
        sheet = irshw.characterize(rig)
        assert rig.hardware.settle == 0
    assert sheet.settle > 1.4e-3
    assert [warning[:25] for warning in sheet.warnings] == ["The surface settles more "]
    assert not sheet.elements


@pytest.mark.parametrize("stop", [100, 300])
def test_a_stopped_run_resumes_and_is_a_calibration_too(stop):
    path = write_rig("rig.toml", surface=SMALL, room={"dead": [7]})
    with irshw.open_rig(path) as rig, pytest.raises(KeyboardInterrupt) as stopped:
        irshw.characterize(rig, out="run", progress=interrupt_at(stop))
    assert "irshw characterize --resume run" in stopped.value.__notes__[0]
    assert "characterize --resume" in cli("calibrate", "--resume", "run", status=2).stderr
    answer = cli_json("characterize", "--resume", "run")
    assert [(fault["element"], fault["finding"]) for fault in answer["elements"]] == [(7, "dead")]
    assert answer["wiring"] is None
    assert json.loads(Path("run/datasheet.json").read_text())["elements"] == answer["elements"]
    assert len(irshw.load_readings("run").patterns) == 3 * 96
    assert cli_json("beamform", "run")["gain_db"] > 3


@pytest.mark.parametrize(("kind", "most"), [("complex", 4), ("power", 12)])
def test_the_cost_that_is_told_is_what_it_takes(kind, most):
    with irshw.open_rig(rig_of({}, kind)) as rig:
        assert cost(rig) <= most * 256
    with irshw.open_rig(rig_of({"rows": 2, "columns": 3}, kind)) as rig:
        irshw.characterize(rig)
        assert 0.9 * cost(rig) < rig.hardware.rig.receiver.device.room.readings <= cost(rig)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--side", "rigth"], "is no side"),
        (["--side", "left,right"], "is no side"),
        (["--bias", "0-255"], "not a range of codes"),
        (["--bias", "0:255"], "board of 1 bit"),
        (["--plate", "runs/plate"], "Give both"),
        (["--plate", "a", "--empty", "b"], "not a run folder"),
    ],
)
def test_a_slip_is_refused_before_a_run_begins(arguments, message):
    assert message in cli("characterize", *arguments, status=2).stderr
    assert not Path("runs").exists()
