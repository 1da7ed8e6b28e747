import io
import json
import os
import subprocess
import sys

import pytest
from support import cli, emulated, spawn, with_keys

from irshw.store.run import Run


@pytest.fixture
def sweep(tmp_path):
    with emulated(tmp_path) as bench:
        (tmp_path / "list.txt").write_text("0x" + "0" * 64)
        rig = with_keys(bench, "positioner", driver="manual")
        yield "sweep", "list.txt", "--rig", rig, "--angles", "0:10:10", "--out", "run"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_each_angle_waits_for_an_enter_of_its_own(sweep):
    keyboard, terminal = os.openpty()
    process = spawn(*sweep, "--json", stdin=terminal)
    try:
        assert "Turn the table to 0°" in process.stderr.readline()
        os.write(keyboard, b"\n\n")
        assert "Turn the table to 10°" in process.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        assert {reading.angle for reading in Run("run").readings()} == {0}
        os.write(keyboard, b"\n")
        assert json.loads(process.communicate(timeout=60)[0])["readings"] == 2
    finally:
        process.kill()
        os.close(keyboard)
        os.close(terminal)


def test_without_a_keyboard_nothing_is_measured(sweep, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    assert "no keyboard input" in cli(*sweep, status=1).stderr
    assert Run("run").count() == 0
