"""What HTTP and open pages cost, beside the same work without them. It needs Chromium."""

import http.client
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
from harness import print_table

import irshw

sys.path.append(str(Path(__file__).absolute().parent.parent / "tests"))
from browser import chromium

PAIRS = 7
LIVE_READINGS = 100_000
PATTERNS = np.random.default_rng(1000).integers(2, size=(1000, 256))


@contextmanager
def running(*arguments, before=""):
    """A command in a process of its own, and its JSON."""
    code = f"{before}\nfrom irshw.cli import main; main()"
    command = [sys.executable, "-c", code, *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.terminate()


class Client:
    def __init__(self, process, where):
        self.pid, self.url = process.pid, where["url"]
        self.link = http.client.HTTPConnection(where["address"].removeprefix("http://"))
        self.headers = {"Authorization": f"Bearer {where['token']}"}
        self.headers["Content-Type"] = "application/json"

    def __call__(self, method, path, body=None):
        self.link.request(method, f"/api/{path}", body and json.dumps(body).encode(), self.headers)
        reply = self.link.getresponse()
        assert reply.status == 200, reply.read()
        return json.load(reply)

    def timed(self, *request):
        self.link.close()  # the server has dropped a connection that stood idle
        self("GET", "rig")
        return seconds(self, *request)


@contextmanager
def served(rig, before=""):
    with running("serve", "--rig", rig, "--port", "0", before=before) as started:
        yield Client(*started)


@contextmanager
def emulated(rig, name, *flags):
    with running("emulate", "--rig", rig, "--out", name, *flags):
        yield name


def seconds(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def pairs(measured, reference, count):
    """(count, 2) seconds. The two take turns to go first, so that other load hits both alike."""
    return np.array(
        [
            (measured(), reference()) if n % 2 else (reference(), measured())[::-1]
            for n in range(count)
        ]
    )


def ratio_row(what, times, limit):
    ratios = times[:, 0] / times[:, 1]
    spread = f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
    cells = [what, *(f"{t:.2f} s" for t in np.median(times, axis=0)), spread]
    return [*cells, f"≤ {limit}" if limit else "none"], not limit or np.median(ratios) <= limit


def measuring(rig_name, served_name, patterns, count):
    """The client's own time for making and reading JSON counts against the server."""
    with irshw.open_rig(rig_name) as rig, served(served_name) as client:
        body = {"patterns": patterns.tolist()}
        return pairs(
            lambda: client.timed("POST", "measure", body),
            lambda: seconds(rig.measure, patterns),
            count,
        )


def requests():
    with emulated("vna", "a.toml") as first, emulated("vna", "b.toml") as second:
        times = measuring(first, second, PATTERNS, PAIRS)
    yield ratio_row("1,000 patterns, emulated board and VNA", times, 1.1)
    yield ratio_row("1,000 patterns, `sim`", measuring("sim", "sim", PATTERNS, PAIRS), None)
    times = 1e3 * measuring("sim", "sim", PATTERNS[:1], 300)
    added = np.median(times[:, 0] - times[:, 1])
    cells = [f"{t:.2f} ms" for t in np.median(times, axis=0)]
    yield ["One pattern, `sim`", *cells, f"+{added:.2f} ms", "< 3 ms"], added < 3


def pages():
    with (
        emulated("pluto", "paced.toml", "--paced") as rig,
        served(rig) as client,
        chromium() as browser,
    ):
        tabs = [browser.new_page() for _ in range(5)]

        def calibrate():
            path = f"jobs/{client('POST', 'jobs', {'job': 'calibrate'})['id']}"
            while (job := client("GET", path))["state"] == "running":
                time.sleep(0.02)
            assert job["state"] == "done", job

        def with_tabs(url):
            for tab in tabs:
                tab.goto(url)
                tab.wait_for_selector("#starters:not([disabled])" if url == client.url else "html")
            time.sleep(0.5)
            client.link.close()
            return seconds(calibrate)

        calibrate()  # the first one imports
        times = pairs(lambda: with_tabs(client.url), lambda: with_tabs("about:blank"), PAIRS)
    return ratio_row("Paced calibration, five pages against none", times, 1.05)


def memory():
    """Live readings come as fast as they can, where ten a second would take three hours."""
    with served("sim", "import irshw.server.bench as b; b.PERIOD = 0") as client:
        client("PUT", "pattern/named", {"name": "checker"})
        sizes = []
        while (count := client("GET", "state")["readings"]) < LIVE_READINGS:
            resident = int(Path(f"/proc/{client.pid}/statm").read_text().split()[1])
            sizes.append((count, resident * os.sysconf("SC_PAGE_SIZE") / 1e6))
            time.sleep(0.05)
    first = statistics.median(size for count, size in sizes if count < LIVE_READINGS / 10)
    last = statistics.median(size for count, size in sizes if count > LIVE_READINGS * 0.9)
    cells = [f"{last:.1f} MB", f"{first:.1f} MB", f"{last / first:.3f}", "≤ 1.01"]
    return ["100,000 live readings, last tenth against first", *cells], last / first <= 1.01


def rows():
    yield from requests()
    yield pages()
    yield memory()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        met = print_table(
            "The server", ["", "Measured", "Reference", "Ratio or difference"], rows()
        )
    sys.exit(not met)
