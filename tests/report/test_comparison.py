import json
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, write_rig

import irshw
from irshw.report.comparison import compare

SMALL = {"rows": 3, "columns": 4}


def measured(name, method="greedy", beamform=True, **tables):
    tables = {"surface": SMALL, "receiver": {"readings": "power"}} | tables
    with irshw.open_rig(write_rig("rig.toml", **tables)) as rig:
        calibration = irshw.calibrate(rig, method=method, budget=80, out=name)
        return calibration, irshw.beamform(rig, calibration) if beamform else None


def edit(path, change):
    """Change the only record of a file."""
    record = json.loads(Path(path).read_text())
    change(record)
    Path(path).write_text(json.dumps(record) + "\n")


def test_the_table_and_the_curves_hold_what_was_measured():
    (one, beam), (two, _) = measured("a"), measured("b", "csm")
    cli("beamform", "a", "--solver", "cpp")
    comparison = compare(one, "b")
    assert (comparison.comparable, comparison.warnings) == (True, ())
    first, second = comparison.table
    assert (first["label"], second["label"]) == ("greedy", "csm")
    assert (first["readings"], second["readings"]) == (one.readings, two.readings)
    assert (first["gain_db"], first["measured_db"]) == (beam.gain_db, beam.measured_db)
    assert first["gain_error_db"] == beam.gain_error_db
    assert comparison.rows[1][-1].startswith(f"{beam.random_gain_db:+.2f} dB ± ")
    readings = irshw.load_readings(one)
    assert first["seconds"] == pytest.approx(np.ptp(readings.times), abs=1e-4)
    taken, best = comparison.figures["levels"].axes[0].lines[0].get_data()
    assert list(taken) == list(range(1, one.readings + 1))
    assert best == pytest.approx(np.maximum.accumulate(readings.levels_db))


def test_a_reading_that_was_set_aside_is_not_the_best():
    measured("a"), measured("b")
    lines = Path("a/readings.jsonl").read_text().splitlines()
    lines[5] = json.dumps(json.loads(lines[5]) | {"values": [1.0]})
    Path("a/readings.jsonl").write_text("\n".join(lines) + "\n")
    assert compare("a", "b").table[0]["best_reading_db"] == 0
    edit("a/calibration.json", lambda data: data["models"][0]["quality"].update(set_aside=[5]))
    assert compare("a", "b").table[0]["best_reading_db"] < -40


@pytest.mark.slow
def test_the_command_writes_a_page_and_figures_for_a_paper():
    measured("a"), measured("b", beamform=False)
    Path("comparison.html").write_text("my notes")
    labels = ("--label", "_ours $\\x$ <b>", "--label", "theirs")
    answer = cli_json("compare", "a", "b", *labels, "--figures", "pdf")
    assert answer["figures"] == ["comparison-levels.pdf", "comparison-gains.pdf"]
    assert (answer["comparable"], answer["runs"][1]["gain_db"]) == (True, None)
    assert answer["notes"][-1].endswith("irshw beamform b")
    assert "&lt;b&gt;" in Path("comparison.html").read_text(encoding="utf-8")
    assert b"/Type3" not in Path("comparison-levels.pdf").read_bytes()
    assert Path("comparison.backup.html").read_text() == "my notes"


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"frequency": "5.8 GHz"}, "frequency was 5.53 GHz and is 5.8 GHz"),
        ({"surface": {"rows": 4, "columns": 4}}, "4×4 elements"),
        ({"room": {"seed": 1}}, "differ in seed"),
    ],
)
def test_runs_from_other_setups_are_not_comparable(tables, reason):
    measured("a"), measured("b", **tables)
    comparison = compare(["a", "b"])
    assert [row["label"] for row in comparison.table] == ["greedy (a)", "greedy (b)"]
    assert not comparison.comparable
    assert reason in comparison.warnings[0]
    assert "not be comparable" in comparison.figures["levels"].get_suptitle()


def test_a_room_that_changed_or_a_run_that_stopped_is_named():
    measured("a"), measured("b")
    edit("b/beamform.jsonl", lambda beam: beam.update(all_zero_db=beam["all_zero_db"] + 4))
    Path("a/complete.json").unlink()
    stopped, changed = compare("a", "b").warnings
    assert "greedy (a) is incomplete" in stopped
    assert "4.0 dB higher for greedy (b)" in changed
    edit("a/run.json", lambda run: run.update(simulated=False, created="2020-01-01T00:00:00+00:00"))
    assert "greedy (b) is simulated, but greedy (a)" in compare("a", "b").warnings[-1]
    edit("b/run.json", lambda run: run.update(simulated=False))
    assert any("began on 2020-01-01" in warning for warning in compare("a", "b").warnings)


@pytest.mark.slow
def test_bands_and_radiation_patterns_are_overlaid():
    tables = {"band": {"span": "400 MHz", "points": 3}, "positioner": {"driver": "sim"}}
    with irshw.open_rig(write_rig("rig.toml", surface=SMALL, **tables)) as rig:
        calibration = irshw.calibrate(rig)
        beams = [irshw.beamform(rig, calibration, at=at) for at in (None, "5.33 GHz")]
        cuts = [irshw.sweep(rig, [b.states], angles=[20, 0, -20]) for b in beams]
    figures = compare(calibration, *cuts, labels=["ours", "a", "b"]).figures
    lines = figures["band"].axes[0].lines
    assert [line.get_label() for line in lines] == [
        "ours, beam",
        "ours, beam for 5.33 GHz",
        "a",
        "b",
    ]
    assert list(lines[1].get_ydata()) == [channel.measured_db for channel in beams[1].channels]
    angles, levels = figures["radiation"].axes[0].lines[1].get_data()
    powers = np.abs(irshw.load_readings(cuts[1]).values[::-1]) ** 2
    assert list(angles) == [-20, 0, 20]
    assert levels == pytest.approx(10 * np.log10(powers.mean(axis=1)))


def test_bad_input_is_refused():
    measured("a")
    assert "at least two" in cli("compare", "a", status=2).stderr
    assert "one for each run" in cli("compare", "a", "a", "--label", "x", status=2).stderr
    assert "not a run folder" in cli("compare", "a", "b", status=2).stderr
    assert "png" in cli("compare", "a", "a", "--figures", "jpg", status=2).stderr
    assert not list(Path().glob("comparison*"))
