"""Helpers that several test files share."""

import ctypes.util
import json
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from subprocess import PIPE

import pytest
import tomli_w
from typer.testing import CliRunner

import irshw
from irshw.cli import app
from irshw.config.rigfile import load_rig
from irshw.sim.bench import simulate

ROOT = Path(__file__).parent.parent


def needs_package(package, present):
    """Skip unless a Debian package is installed. CI turns such a skip into a failure."""
    return pytest.mark.skipif(not present, reason=f"needs the system package {package}")


def needs_program(program, package):
    return needs_package(package, shutil.which(program))


needs_libiio = needs_package("libiio0", ctypes.util.find_library("iio"))
needs_soapy = needs_package(
    "libsoapysdr-dev, with g++",
    ctypes.util.find_library("SoapySDR")
    and shutil.which("c++")
    and any(Path(prefix, "include/SoapySDR").exists() for prefix in ("/usr", "/usr/local")),
)


def slow(*values):
    """Further values of one parameter, which only the slow run takes."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def lab_file(name):
    """A real lab's file. These carry no open licence, so they live outside the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the lab file {name} is not on this machine")
    return path


def write_rig(path, frequency="5.53 GHz", **tables):
    """A rig file whose surface and receiver are `sim`, unless their tables say otherwise."""
    for role in ("surface", "receiver"):
        if not isinstance(tables.get(role), list):
            tables[role] = {"driver": "sim"} | tables.get(role, {})
    Path(path).write_text(tomli_w.dumps({"frequency": frequency, **tables}), encoding="utf-8")
    return Path(path)


def true_room(rig):
    """The room that a simulated rig file describes."""
    return simulate(load_rig(rig))


def cli(*arguments, status=0):
    """Run a command in this process, and check its exit status."""
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def cli_json(*arguments, status=0):
    return json.loads(cli(*arguments, "--json", status=status).stdout)


def spawn(*arguments, **options):
    """Start the real command."""
    command = [sys.executable, "-m", "irshw", *map(str, arguments)]
    return subprocess.Popen(command, text=True, stdout=PIPE, stderr=PIPE, **options)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def interrupt_at(count):
    """A progress callback that presses Ctrl-C once `count` readings are stored."""

    def progress(taken, _):
        if taken == count:
            signal.raise_signal(signal.SIGINT)

    return progress


BOARD = {"driver": "opensource-ris", "port": "emulated"}
PLUTO = {"driver": "pluto", "uri": "ip:127.0.0.1:1"}
VNA = {"driver": "vna", "resource": "TCPIP0::127.0.0.1::1::SOCKET"}
GENERATOR = {"driver": "signal-generator", "resource": "TCPIP0::127.0.0.1::2::SOCKET"}
USRP = {"driver": "soapy", "device": "driver=uhd,type=b200,serial=0"}
METER = {"driver": "text-meter", "port": "meter"}
GRBL = {"driver": "grbl", "port": "table"}

SURFACES = {
    "opensource-ris": BOARD,
    "irshw": {"driver": "irshw", "port": "emulated", "rows": 4, "columns": 6, "bits": 2},
    "serial-text": {
        "driver": "serial-text",
        "port": "emulated",
        "rows": 5,
        "columns": 6,
        "boot_time": 0.3,
        "wiring": {"origin": "bottom-right", "serpentine": True, "invert": True},
    },
}
RECEIVERS = {
    "vna": {"receiver": VNA},
    "spectrum-analyzer": {"receiver": VNA | {"driver": "spectrum-analyzer"}, "source": GENERATOR},
    "power-sensor": {"receiver": VNA | {"driver": "power-sensor"}, "source": GENERATOR},
    "pluto": {"receiver": PLUTO},
    "pluto-reference": {"receiver": PLUTO | {"mode": "reference"}, "source": GENERATOR},
    "two-plutos": {
        "receiver": PLUTO | {"mode": "power"},
        "source": PLUTO | {"uri": "ip:127.0.0.1:2"},
    },
    "soapy": {"receiver": USRP | {"device": "driver=hackrf,serial=0"}, "source": GENERATOR},
    "soapy-reference": {"receiver": USRP | {"mode": "reference"}, "source": USRP | {"gain_db": 60}},
    "text-meter": {"receiver": METER | {"query": "POW?", "lag": 0}, "source": GENERATOR},
}
COARSE_METERS = {
    "modem": {"receiver": METER | {"preset": "quectel-5g"}},
    "esp32": {"receiver": METER | {"preset": "esp32", "lag": 0}},
}
"""Their readings are whole dB."""
BAND = {"span": "100 MHz", "points": 2}
SECOND_VNA = VNA | {"resource": "TCPIP0::127.0.0.1::3::SOCKET"}
CHANNELS = {
    "vna-band": {"band": BAND | {"points": 5}, "receiver": VNA | {"parameters": ["S21", "S31"]}},
    "two-vnas": {"receiver": [VNA | {"name": "desk"}, SECOND_VNA | {"name": "door"}]},
    "stepped-band": {
        "band": BAND,
        "receiver": [
            VNA | {"name": "desk", "driver": "spectrum-analyzer"},
            SECOND_VNA | {"name": "door", "driver": "power-sensor"},
        ],
        "source": GENERATOR,
    },
    "pluto-band": {"band": BAND, "receiver": PLUTO},
}
"""Rigs with a band, several receivers, or both."""
PLAYER = {"driver": "irshw", "port": "emulated", "rows": 5, "columns": 6, "bits": 1}
PLAYER |= {"dwell": "200 us", "wiring": {"origin": "bottom-left", "serpentine": True}}
PLAYBACK = {
    f"played-{name}": RECEIVERS[name] | {"surface": PLAYER}
    for name in ("vna", "pluto", "two-plutos", "soapy", "soapy-reference")
} | {
    "played-pna": {"receiver": VNA | {"dialect": "pna"}, "surface": PLAYER | {"bits": 2}},
    "played-ena": {"receiver": VNA | {"dialect": "ena"}, "surface": PLAYER | {"dwell": "500 us"}},
}


def with_marks(receiver, *values):
    """Parameters for a test, skipped if the receiver's system package is missing."""
    needs = {"pluto": needs_libiio, "soapy": needs_soapy}
    return pytest.param(receiver, *values, marks=[needs[key] for key in needs if key in receiver])


EVERY_RECEIVER = [with_marks(name) for name in RECEIVERS]


def emulated(folder, **tables):
    """Emulators for a rig: by default an Open Source RIS and a VNA."""
    rig = write_rig(folder / "real.toml", **{"surface": BOARD, "receiver": VNA} | tables)
    return irshw.emulate(rig, folder / "emulated.toml")


def with_keys(bench, role, **keys):
    """Change the rig file that reaches the emulators, behind their backs."""
    document = tomllib.loads(bench.path.read_text(encoding="utf-8"))
    document[role] = document.get(role, {}) | keys
    bench.path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return bench.path


def transmitting(bench):
    return any(part.transmitting for part in (*bench.receivers, bench.source) if part)
