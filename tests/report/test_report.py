import json
import re
from pathlib import Path

import pytest
from support import cli, cli_json, write_rig

SMALL = {"rows": 4, "columns": 4}


def page(*options):
    cli("report", "run", "--out", "page.html", *options)
    return Path("page.html").read_text(encoding="utf-8")


def figures(html):
    return re.findall(r'<img alt="(\w+)"', html)


def test_the_page_is_whole_and_leads_with_the_verdict():
    cli("calibrate", "--out", "run")
    gain = cli_json("beamform", "run")["gain_db"]
    html = page("--figures", "pdf")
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
    assert Path("page-channel.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("method", ["on-off", "greedy"])
def test_no_phase_is_drawn_that_was_not_measured(method):
    write_rig("rig.toml", surface=SMALL, receiver={"readings": "power"})
    cli("calibrate", "--out", "run", "--method", method)
    assert "solvers" not in figures(page("--figures", "svg"))
    drawing = Path("page-channel.svg").read_text(encoding="utf-8")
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
