import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, write_rig

import irshw

SMALL = {"rows": 4, "columns": 4}


def page(*options):
    cli("report", "run", "--out", "page.html", *options)
    return Path("page.html").read_text(encoding="utf-8")


def figures(html):
    return re.findall(r'<img alt="(\w+)"', html)


def test_the_page_is_whole_and_leads_with_the_verdict():
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate", "--out", "run")
    gain = cli_json("beamform", "run")["gain_db"]
    html = page()
    assert f"<h1>Gain of {gain:+.1f} dB" in html
    assert html.index("SIMULATED") < html.index("<h1>") < html.index("<img")
    assert figures(html) == [
        "channel",
        "pattern",
        "spectrum",
        "phasors",
        "prediction",
        "solvers",
        "readings",
    ]
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="(.{9})', html))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rig", "method", "extension", "start"),
    [
        ({}, "auto", "pdf", b"%PDF"),
        ({"receiver": {"readings": "power"}}, "greedy", "svg", b"<?xml"),
        ({"surface": SMALL, "receiver": {"readings": "power"}}, "random", "svg", b"<?xml"),
        (
            {"surface": {"rows": 8, "columns": 8}, "room": {"dipoles": True}},
            "auto",
            "png",
            b"\x89P",
        ),
    ],
)
def test_every_figure_is_saved_beside_the_page(rig, method, extension, start):
    write_rig("rig.toml", **rig)
    cli("calibrate", "--out", "run", "--method", method)
    cli("beamform", "run")
    names = figures(page("--figures", extension))
    assert "channel" in names
    assert all(Path(f"page-{name}.{extension}").read_bytes().startswith(start) for name in names)


@pytest.mark.parametrize("method", ["on-off", "greedy"])
def test_no_phase_is_drawn_that_was_not_measured(method):
    write_rig("rig.toml", surface=SMALL, receiver={"readings": "power"})
    cli("calibrate", "--out", "run", "--method", method)
    drawn = irshw.build_report("run").figures
    assert "solvers" not in drawn
    drawn["channel"].savefig("channel.svg")
    drawing = Path("channel.svg").read_text(encoding="utf-8")
    assert "no phase measured" in drawing
    assert "Phase of" not in drawing


def test_an_incomplete_run_shows_its_readings_and_how_to_resume():
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate", "--out", "run")
    Path("run/complete.json").unlink()
    html = page()
    assert "irshw calibrate --resume run" in html
    assert figures(html) == ["readings"]


def test_text_from_devices_stays_text():
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate", "--out", "run")
    header = json.loads(Path("run/run.json").read_text())
    header["devices"]["receiver"]["model"] = header["rig_name"] = "<script>alert(1)</script>"
    header["channels"][0]["unit"] = header["rig"]["receiver"]["driver"] = r"$\x$<script>"
    Path("run/run.json").write_text(json.dumps(header))
    html = page()
    assert "<script" not in html
    assert "&lt;script&gt;alert(1)" in html


@pytest.mark.usefixtures("blank_images")
def test_a_later_beam_or_null_leaves_the_headline_and_is_listed_with_its_date():
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate", "--out", "run")
    first = cli_json("beamform", "run")["gain_db"]
    write_rig("moved.toml", surface=SMALL, room={"receiver": [-1, 0, 2]})
    later = cli_json("beamform", "run", "--rig", "moved.toml")["gain_db"]
    null = cli_json("beamform", "run", "--minimize")["gain_db"]
    assert abs(first - later) > 0.5
    html = page()
    assert f"<h1>Gain of {first:+.1f} dB" in html
    listed = re.findall(r"UTC</td><td[^>]*>(\w+)</td>.*?>([-+][\d.]+) dB ± [\d.]+ dB<", html)
    assert listed == [
        ("beam", f"{first:+.2f}"),
        ("beam", f"{later:+.2f}"),
        ("null", f"{null:+.2f}"),
    ]
    listing = re.sub(r" ± [\d.]+ dB", "", cli("runs", ".").stdout)
    assert f"{first:+.2f} dB  SIMULATED (latest null: {null:+.2f} dB on" in listing


@pytest.mark.parametrize(("rows", "columns"), [(1, 8), (8, 1), (2, 32)])
@pytest.mark.slow
def test_a_thin_surface_has_colour_bars_that_can_be_read(rows, columns):
    write_rig("rig.toml", surface={"rows": rows, "columns": columns})
    cli("calibrate", "--out", "run")
    figure = irshw.build_report("run").figures["channel"]
    figure.draw_without_rendering()
    for axes in figure.axes[:2]:
        inches = sorted(axes.images[0].colorbar.ax.get_window_extent().size / figure.dpi)
        assert inches[0] > 0.08
        assert inches[1] > 2


@pytest.mark.usefixtures("blank_images")
def test_waves_are_counted_and_the_spectrum_peaks_where_the_antennas_stand():
    room = {"transmitter": [0, 0, 20], "receiver": [10, -4, 16.85], "power_dbm": 40, "direct": 3}
    write_rig("rig.toml", room=room)
    printed = cli("calibrate", "--out", "run", "--budget", 32).stdout
    assert re.search(r"waves +1 wave explains 9\d %", printed)
    assert re.search(r"inferred +\d\d % of the model", printed)
    report = irshw.build_report("run")
    assert "follows from the fitted waves" in report._repr_html_()
    (mesh,) = report.figures["spectrum"].axes[0].collections
    peak = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert mesh.get_coordinates()[peak].tolist() == pytest.approx([0.5, -0.2], abs=0.03)


def test_readings_that_were_set_aside_are_listed_and_marked():
    write_rig("rig.toml", surface={"rows": 8, "columns": 8}, room={"bursts": 0.04})
    printed = cli("calibrate", "--out", "run", "--budget", 150).stdout
    aside = irshw.load("run").quality.set_aside
    assert re.search(rf"set aside +{len(aside)} disturbed readings: {aside[0]}\b", printed)
    assert "expected loss" in printed
    marks = irshw.build_report("run").figures["readings"].axes[0].lines[1]
    assert tuple(marks.get_xdata()) == aside


def test_a_signal_that_is_too_weak_is_not_called_no_effect():
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate", "--out", "run")
    calibration = irshw.load("run")
    weak = replace(calibration.quality, effect=False, readings_needed=2400, warnings=("Mind it.",))
    weak = replace(calibration, models=(replace(calibration.model, quality=weak),))
    for words in ("too weak", "about 2,400", "Mind it."):
        assert words in weak._repr_html_()


def test_the_gain_is_drawn_against_frequency_for_each_receiver():
    receivers = [{"name": name, "driver": "sim"} for name in ("desk", "door")]
    write_rig("rig.toml", surface=SMALL, receiver=receivers, band={"span": 4e8, "points": 3})
    cli("calibrate", "--out", "run")
    channels = cli_json("beamform", "run", "--null", "door")["channels"]
    gains = np.reshape([c["measured_db"] - c["all_zero_db"] for c in channels], (2, 3))
    report = irshw.build_report("run")
    dots = [line.get_ydata() for line in report.figures["band"].axes[1].lines[1::2]]
    assert np.array(dots) == pytest.approx(gains)
    for words in ("beam, with a null at door", "silenced", "noise at desk"):
        assert words in report._summary
