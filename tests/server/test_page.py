"""The page in Chromium, on an emulated board and Pluto.

If IRSHW_SCREENSHOTS names a folder, each state is saved there at two widths.
"""

import os
import re
from pathlib import Path

import pytest
from browser import chromium, press, reach_a_beam
from support import (
    PLUTO,
    emulated,
    needs_libiio,
    needs_program,
    transmitting,
    wait_until,
    with_keys,
)

import irshw

pytestmark = [pytest.mark.slow, needs_libiio, needs_program("chromium", "chromium")]
PHONE, LAPTOP = {"width": 375, "height": 740}, {"width": 1366, "height": 768}


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def bench(serve, tmp_path):
    return serve.stack.enter_context(emulated(tmp_path, receiver=PLUTO))


@pytest.fixture
def client(serve, bench):
    return serve(bench.path)


@pytest.fixture
def page(browser, client):
    errors, addresses = [], []
    opened = browser.new_page(viewport=LAPTOP)
    opened.on("pageerror", lambda error: errors.append(error))
    opened.on("request", lambda request: addresses.append(request.url))
    opened.goto(client.server.url)
    yield opened
    opened.close()
    assert not errors
    assert all(a.startswith(client.server.address) for a in addresses)


def sees(page, selector, text):
    page.locator(selector, has_text=re.compile(text)).first.wait_for(timeout=60_000)


def look(page, state):
    """Nothing may stick out sideways."""
    for size in (PHONE, LAPTOP):
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        if folder := os.environ.get("IRSHW_SCREENSHOTS"):
            page.evaluate("scrollTo(0, 0)")
            is_covered = state in ("report", "enlarged")
            page.screenshot(path=f"{folder}/{state}-{size['width']}.png", full_page=not is_covered)


def test_a_newcomer_reaches_a_beam_and_its_report(page, bench, client):
    sees(page, "#level", r"\d")
    sees(page, "#rf", "RF on")
    assert page.is_visible("#simulated") and client.server.token not in page.url
    look(page, "first")
    assert reach_a_beam(page) > 10 and bench.room.loss_db(bench.room.states) < 0.1
    assert client.state()["pattern"] == "".join(map(str, bench.room.states))
    look(page, "beam")
    press(page, "Enlarge")
    look(page, "enlarged")
    press(page, "Shrink")
    page.get_by_role("button", name="Report").click()
    sees(page.frame_locator("#report"), "h1", "dB")
    look(page, "report")
    press(page, "Close")
    press(page, "Track")
    sees(page, "#count", r"\d s")
    page.click("#rf")
    sees(page, "#rf", "RF off")
    sees(page, "#job-title", "Track was stopped")
    assert not transmitting(bench)
    look(page, "off")


def test_a_job_outlasts_a_reload_and_is_stopped_and_resumed(page, bench):
    bench.surfaces[0].wire.byte_time = 3e-4  # slow enough to press buttons meanwhile
    press(page, "Calibrate")
    sees(page, "#count", r"\d+ of")
    page.reload()
    sees(page, "#count", r"\d+ of")
    press(page, "Stop")
    sees(page, "#runs", "incomplete")
    look(page, "stopped")
    before = irshw.load_readings().times
    press(page, "Resume")
    sees(page, "#count", r"\d+ of")
    look(page, "running")
    sees(page, "#job-title", "Calibrated")
    look(page, "calibrated")
    after = irshw.load_readings().times
    assert len(after) > len(before) and (after[: len(before)] == before).all()
    assert len(list(Path("runs").iterdir())) == 1


def test_a_lost_device_is_named_and_the_bench_opens_again(page, bench, monkeypatch):
    monkeypatch.setattr("irshw.acquisition.hardware.PATIENCE", 1.5)
    press(page, "Calibrate")
    sees(page, "#count", r"\d+ of")
    bench.receiver.stop()
    sees(page, "#notice", "Waiting for the receiver")
    sees(page, "#notice", r"pluto.*did not come back.*\. \w")
    sees(page, "#rf", "RF may be on")
    sees(page, "#job-title", "Calibrate failed")
    look(page, "lost")
    bench.receiver.start()
    with_keys(bench, "receiver", **bench.receiver.keys)  # it is back at another address
    press(page, "Open the bench again")
    sees(page, "#rf", "RF on")
    press(page, "Resume")
    sees(page, "#job-title", "Calibrated")


def test_mouse_and_keyboard_set_patterns(page, bench, client):
    def shows(pattern):
        wait_until(lambda: page.title() and bench.room.states.tolist() == pattern, 20)

    press(page, "All one")
    shows([1] * 256)
    press(page, "All zero")
    sees(page, "#level", r"\d")
    shows([0] * 256)
    page.wait_for_timeout(600)
    page.click("#grid", position={"x": 60, "y": 30})  # row 1, column 2
    for key in ("ArrowDown", "Space", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    shows([int(n in (18, 34, 33)) for n in range(256)])
    page.fill("#azimuth", "25")
    shows(irshw.steer(client.server.bench.rig.layout, 5.53e9, (25, 0)).tolist())
    page.fill("#feed", "95, 0")
    page.keyboard.press("Enter")
    sees(page, "#notice", "no place in front of the surface")
    page.focus("#grid")
    look(page, "steered")


def test_text_stays_text_and_the_token_is_needed(page, browser, client):
    name = "<img src=x onerror=alert(1)>"
    with irshw.open_rig("sim") as rig:
        irshw.sweep(rig, [[0] * 256], out=f"runs/{name}")
    page.reload()
    sees(page, "#runs", re.escape(name))
    press(page, f"Report {name}")
    sees(page.frame_locator("#report"), "body", re.escape(name))
    assert page.locator("img").count() == 0
    stranger = browser.new_page()
    stranger.goto(client.server.address)
    sees(stranger, "#notice", "token is missing")
    assert not stranger.is_visible("main")
    look(stranger, "no-token")
    stranger.close()
