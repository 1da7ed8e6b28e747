from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, emulated, true_room, write_rig
from typer.testing import CliRunner

import irshw
from irshw.cli import app
from irshw.files.places import as_places
from irshw.report.sweeps import sweep_results
from irshw.store.run import Run

RIG = {
    "frequency": "5.53 GHz",
    "surface": {"driver": "sim", "rows": 2, "columns": 4},
    "receiver": {"driver": "sim"},
    "room": {"noise_dbm": -170, "power_dbm": 0, "direct": 1},
}
PLACES = [("desk", -1.0, 0.0, 2.0), ("door", 1.5, 0.0, 3.0), ("sofa", 0.2, 0.0, 1.0)]
TABLE = "name,x,y,z\ndesk,-1,0,2\ndoor,1.5,0,3\nsofa,0.2,0,1\n"
EVERY = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)


def true_db(patterns):
    """(places, patterns)"""
    room, levels = true_room(RIG), []
    for _, *position in PLACES:
        room.move(tuple(position))
        levels.append(20 * np.log10(np.abs(room.h0 + room.layout.gamma[patterns] @ room.h)))
    return np.array(levels)


def stopping_at(name):
    """Progress that presses Ctrl-C after the first reading at a place."""

    def progress(*_):
        if list(Run("run").readings())[-1].place == name:
            raise KeyboardInterrupt

    return progress


def test_a_sweep_finds_each_places_best_and_begins_an_unfinished_place_anew():
    patterns, visited = EVERY[::50], []
    with irshw.open_rig(RIG) as rig, pytest.raises(KeyboardInterrupt):
        irshw.sweep(rig, patterns, places=PLACES, out="run", progress=stopping_at("door"))
    assert [place["name"] for place in sweep_results("run")["places"]] == ["desk"]
    with irshw.open_rig(RIG) as rig:

        def move(place):
            visited.append(place.name)
            rig.hardware.rig.receiver.device.room.move((place.x, place.y, place.z))

        results = sweep_results(irshw.resume_sweep(rig, "run", move=move))
    truth = true_db(patterns)
    assert visited == ["door", "sofa"]
    assert [place["strongest"] for place in results["places"]] == truth.argmax(axis=1).tolist()
    assert irshw.load_readings("run").levels_db == pytest.approx(truth.ravel(), abs=0.01)
    assert [level["mean_db"] for level in results["levels"]] == pytest.approx(
        truth.T.ravel(), abs=0.01
    )
    assert len(Path("run/abandoned.jsonl").read_text().splitlines()) == 1
    with pytest.raises(irshw.InputError, match="--where place=desk"):
        irshw.fit("run")


@pytest.mark.slow
def test_a_calibration_takes_places_as_receivers_and_resumes():
    with irshw.open_rig(RIG) as rig, pytest.raises(KeyboardInterrupt):
        irshw.calibrate(rig, places=PLACES, out="run", progress=stopping_at("sofa"))
    with irshw.open_rig(RIG) as rig:
        calibration = irshw.resume(rig, "run")
    truth = true_db(EVERY)
    assert [channel.receiver for channel in calibration.channels] == ["desk", "door", "sofa"]
    assert pytest.approx(truth, abs=0.1) == calibration.predict_db(EVERY).T
    with irshw.open_rig(RIG) as rig:
        assert irshw.beamform(rig, calibration, objective="worst").measured_db is None
        wide = rig.hardware.rig.receiver.device.room.states
    assert true_db(np.array([wide])).min() == pytest.approx(truth.min(axis=0).max())
    irshw.export_run(calibration, "beams.csv", codebook=True)
    rows = [line.split(",") for line in Path("beams.csv").read_text().splitlines()[1:]]
    assert [(name, int(text, 16)) for name, text, _ in rows] == [
        (place[0], best) for place, best in zip(PLACES, truth.argmax(axis=1), strict=True)
    ]


@pytest.mark.slow
def test_powers_at_places_give_models_that_hold_for_every_pattern():
    write_rig("rig.toml", **RIG | {"receiver": {"readings": "power"}})
    Path("places.csv").write_text(TABLE)
    answer = cli_json("calibrate", "--places", "places.csv", "--budget", 100, "--out", "run")
    assert answer["readings"] == 300
    truth = true_db(EVERY)
    assert irshw.load("run").predict_db(EVERY).max(axis=0) == pytest.approx(truth.max(axis=1), 0.01)
    assert list(irshw.build_report("run").figures) == ["coverage"]
    one = irshw.fit("run", where={"place": "door"})
    assert one.predict_db(EVERY[truth[1].argmax()]) == pytest.approx(truth[1].max(), abs=0.1)


@pytest.mark.slow
def test_on_a_bench_each_place_waits_for_an_enter_of_its_own(tmp_path):
    Path("places.csv").write_text(TABLE)
    Path("list.txt").write_text("0x" + "0" * 64)
    with emulated(tmp_path) as bench:
        words = ["sweep", "list.txt", "--rig", str(bench.path), "--places", "places.csv"]
        stopped = CliRunner().invoke(app, [*words, "--out", "run"], input="\n")
        assert "Put the receiver at door (1.5, 0, 3 m)" in stopped.stderr
        assert "irshw sweep --resume run" in stopped.stderr
        assert irshw.load_readings("run").places.tolist() == ["desk"]
        resumed = CliRunner().invoke(app, ["sweep", "--resume", "run"], input="\n\n")
    assert resumed.exit_code == 0 and "desk" not in resumed.stderr
    assert "SIMULATED" in cli("report", "run").stdout


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\ndesk,-1.5,2\n",
        "My places\n\nY (cm);X (cm);Place;remark\n200;-150,0;desk;by the wall\n",
        "name\tx_m\ty\tz\ndesk\t−1.5\t2000 mm\t\n",
    ],
)
def test_tables_of_places(text):
    Path("places.csv").write_text(text, encoding="utf-8")
    assert as_places("places.csv") == as_places({"desk": (-1.5, 2)}) == (("desk", -1.5, 2, None),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("name,x\ndesk,1\n", "no column y"),
        ("name,x,y\ndesk,1,2\ndesk,2,3\n", "2 places named 'desk'"),
        ("name,x,y\ndesk,1,2\n,2,3\n", "line 3: the place has no name"),
        ("name,x,y,z\na,1,2,3\nb,1,2,\n", "line 3"),
        ("name,x (ft),y (ft)\ndesk,1,2\n", "m, cm or mm"),
        ("name,x,y\ndesk,1,5,2,5\n", "decimal commas"),
    ],
)
def test_bad_tables_of_places(text, message):
    Path("places.csv").write_text(text)
    with pytest.raises(irshw.InputError, match=message):
        as_places("places.csv")


@pytest.mark.parametrize("given", [[(1, 2)], [(1, 2, 3)], [("a", 1, np.nan)], {"a": 1}, 5, []])
def test_bad_lists_of_places(given):
    with pytest.raises(irshw.InputError, match="place"):
        as_places(given)
