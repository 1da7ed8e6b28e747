"""irshw as others get it and build on it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from browser import chromium, reach_a_beam
from support import BOARD, PLUTO, ROOT, SURFACES, emulated, needs_libiio, needs_program, write_rig

from irshw_drivers.loopback import LoopbackServer

pytestmark = pytest.mark.slow


def python(*arguments, site="", status=0):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(Path(site).absolute())},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def install(what):
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    python("-m", "pip", "install", *offline, "--target", "site", what)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)  # by way of the sdist
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_both_commands_work_once_installed(origin, request):
    if origin == "wheel":
        install(request.getfixturevalue("wheel"))
    elif (ROOT / ".git").exists():
        install(f"git+{ROOT.as_uri()}")
    else:
        pytest.skip("this is not a git checkout")
    where = "import irshw.config.rigfile as r; print(r.bundled_rigs()['sim'])"
    assert Path(python("-c", where, site="site").strip()).is_relative_to(Path("site").absolute())
    packages = sorted(marker.parent.name for marker in Path("site").glob("*/py.typed"))
    assert packages == ["irshw", "irshw_drivers", "irshw_protocol"]
    python("site/bin/irshw", "calibrate", site="site")
    assert json.loads(python("site/bin/irshw", "beamform", "--json", site="site"))["gain_db"] > 10


@needs_libiio
def test_a_wheel_calibrates_an_emulated_board_and_pluto(wheel, tmp_path):
    install(wheel)
    with emulated(tmp_path, receiver=PLUTO) as bench:
        for command in ("calibrate", "beamform"):
            python("site/bin/irshw", command, "--rig", bench.path, site="site")
    assert bench.room.loss_db(bench.room.states) < 0.1


@needs_program("chromium", "chromium")
def test_a_wheel_serves_a_page_that_leads_to_a_beam(wheel):
    install(wheel)
    command = [sys.executable, "site/bin/irshw", "serve", "--rig", "sim", "--port", "0"]
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = next(line.strip() for line in server.stdout if "http://" in line)
            with chromium() as browser:
                (page := browser.new_page()).goto(address)
                assert reach_a_beam(page) > 10
        finally:
            server.terminate()


def test_a_labs_own_driver(tmp_path):
    install(ROOT / "examples" / "lab-meter")
    with emulated(tmp_path) as bench:

        def meter(client):
            assert client.recv(100) == b"READ\n"
            client.sendall(b"%.3f\n" % (20 * np.log10(abs(0.1 * bench.room.channel()))))

        server = LoopbackServer(meter)
        receiver = {"driver": "lab-meter", "host": "127.0.0.1", "port": server.port}
        write_rig("rig.toml", surface=BOARD | bench.surfaces[0].keys, receiver=receiver)
        try:
            for command in ("calibrate", "beamform"):
                python("-m", "irshw", command, site="site")
        finally:
            server.stop()
    assert bench.room.loss_db(bench.room.states) < 0.1


def test_the_rig_fixture_simulates_unless_told_otherwise():
    Path("rig.toml").write_text("not to be opened")
    Path("test_lab.py").write_text("def test_it(rig):\n    assert rig.layout.states == 2\n")
    assert "1 passed" in python("-m", "pytest", "test_lab.py")
    assert "4 == 2" in python("-m", "pytest", "test_lab.py", "--irshw-rig", "sim-2bit", status=1)


def test_the_contract_suite_can_be_pointed_at_a_rig_and_can_fail(tmp_path):
    suite = ["-m", "pytest", "--pyargs", "irshw.testing.contract", "--irshw-rig", "emulated.toml"]
    with emulated(tmp_path, surface=SURFACES["irshw"]) as bench:
        assert "7 passed" in python(*suite)
        bench.receiver.stale = True
        assert "test_each_reading_is_of_its_own_pattern" in python(*suite, status=1)
