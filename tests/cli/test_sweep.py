from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, write_rig

import irshw
from irshw.report.run_report import build_report

FEED = ("--feed", "0,0,0.4")
RANGE = {"transmitter": [0, 0, 0.4], "receiver": [0, 0, 10], "direct": 0, "power_dbm": 10}
AIMS = {"desk": -20, "door": 30, "window": 0}
SMALL = {"rows": 3, "columns": 4}


def star(figure):
    (line,) = (line for line in figure.axes[0].lines if line.get_marker() == "*")
    return line.get_xdata()[0]


def test_a_patterns_number_is_the_same_in_the_terminal_the_json_and_the_plot():
    write_rig("rig.toml", surface=SMALL)
    np.savetxt("list.txt", np.random.default_rng(0).integers(2, size=(20, 12)), "%d")
    number = cli_json("sweep", "list.txt", "--out", "run")["strongest"]
    assert number == np.argmax(irshw.load_readings("run").levels_db)
    assert f"pattern {number} (counted from 0)" in cli("sweep", "list.txt").stdout
    assert star(build_report("run").figures["patterns"]) == number


def test_a_codebooks_names_and_azimuths_reach_the_terminal_and_the_plot():
    write_rig("rig.toml", room=RANGE | {"receiver": [5, 0, 8.66]})
    rows = [f"{n},{a},{cli_json('steer', '--toward', a, *FEED)['hex']}" for n, a in AIMS.items()]
    Path("book.csv").write_text("\n".join(["name,azimuth (deg),pattern", *rows]))
    assert "named door, aimed at 30°" in cli("sweep", "book.csv", "--out", "run").stdout
    figure = build_report("run").figures["patterns"]
    assert star(figure) == 30
    assert "door" in figure.legends[0].get_texts()[0].get_text()


@pytest.mark.parametrize("angles", ["-50:50:2", "50:−50:2"])
def test_a_steered_codebook_peaks_where_it_was_aimed(angles):
    write_rig("rig.toml", positioner={"driver": "sim"}, room=RANGE)
    cli("steer", "--codebook", "-30:30:30", *FEED)
    answer = cli_json("sweep", "codebook.csv", "--angles", angles, "--out", "run")
    assert (answer["readings"], answer["strongest"], answer["strongest_angle"]) == (153, 1, 0)
    assert [lobes["azimuth"] for lobes in answer["lobes"]] == [-30, 0, 30]
    for lobes in answer["lobes"]:
        assert lobes["peak_deg"] == pytest.approx(lobes["azimuth"], abs=1.5)
        assert 6 < lobes["beamwidth_deg"] < 8
        assert -16 < lobes["side_lobe_db"] < -8
    assert not any("peak away" in note for note in answer["notes"])


def test_a_table_that_is_not_at_zero_is_noticed():
    room = RANGE | {"receiver": [2.6, 0, 9.66]}
    write_rig("rig.toml", positioner={"driver": "sim"}, room=room)
    cli("steer", "--codebook", "0:0:1", *FEED)
    printed = cli("sweep", "codebook.csv", "--angles", "-30:30:2").stdout
    assert "1 of 1 patterns peak away" in printed


def test_a_stopped_sweep_shows_the_angles_that_it_finished_and_resumes():
    path = write_rig("rig.toml", surface=SMALL, positioner={"driver": "sim"})

    def stop_at_the_fourth_angle(*_):
        if rig.hardware.rig.receiver.device.room.angle == 3:
            raise KeyboardInterrupt

    with irshw.open_rig(path) as rig, pytest.raises(KeyboardInterrupt):
        irshw.sweep(
            rig, np.eye(2, 12), angles=range(10), out="run", progress=stop_at_the_fourth_angle
        )
    report = build_report("run")
    assert "irshw sweep --resume run" in report.warnings[0]
    assert list(report.figures) == ["polar", "cartesian"]
    assert list(report.figures["cartesian"].axes[0].lines[0].get_xdata()) == [0, 1, 2]
    assert len(cli_json("sweep", "--resume", "run")["lobes"]) == 2
    assert list(irshw.load_readings("run").angles) == list(np.repeat(range(10), 2))


def test_a_band_at_two_receivers_is_shown_for_each():
    Path("rig.toml").write_text(
        'frequency = 5.5e9\nband = { span = 4e8, points = 3 }\nsurface = { driver = "sim" }\n'
        'receiver = [{ name = "desk", driver = "sim" }, { name = "door", driver = "sim" }]'
    )
    np.savetxt("list.txt", np.random.default_rng(0).integers(2, size=(9, 256)), "%d")
    lines = cli("sweep", "list.txt", "--out", "run").stdout.splitlines()
    powers = (abs(irshw.load_readings("run").values) ** 2).reshape(9, 2, 3).mean(axis=2)
    for name, best in zip(("desk", "door"), powers.argmax(axis=0), strict=True):
        assert any(f"strongest at {name}  pattern {best} " in line for line in lines)
    assert list(build_report("run").figures) == ["patterns", "band", "band_1"]


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ("10", "FROM:TO:STEP"),
        ("0:10:0", "other than 0"),
        ("0:nan:1", "finite"),
        ("0:90:1e-9", "larger step"),
        ("-100:0:10", "outside the positioner's limits"),
    ],
)
def test_bad_angles_move_nothing(angles, message):
    write_rig("rig.toml", surface=SMALL, positioner={"driver": "sim"})
    Path("list.txt").write_text("0x000\n")
    assert message in cli("sweep", "list.txt", "--angles", angles, status=2).stderr
    assert not Path("runs").exists()
