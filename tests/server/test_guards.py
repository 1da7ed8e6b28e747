"""The server can switch a transmitter on, so each guard has a test."""

import http.client
import json
import os
import signal
import socket
from pathlib import Path

import pytest
from support import cli, emulated, spawn, transmitting, wait_until, write_rig

from irshw.server import reached_as
from irshw.server.guard import Guard


def test_every_route_needs_the_token(serve):
    client = serve()
    paths = client.get("/openapi.json").json()["paths"] | {"/openapi.json": ["get"]}
    token = client.headers.pop("Authorization").split()[1]
    for path, methods in paths.items():
        assert {client.request(method, path).status_code for method in methods} == {401}
    for wrong in ["Bearer", f"Bearer {token[:-1]}", f"Bearer {token}x", f"Basic {token}", b"\xe9"]:
        assert client.get("/api/rig", headers={"Authorization": wrong}).status_code == 401
    assert client.get("/api/rig", params={"token": token}).status_code == 401
    page = client.get("/")
    assert page.is_success and token not in page.text
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


def test_host_and_origin(serve):
    client = serve()
    ours = client.server.address
    for name, value, status in [
        ("Host", "localhost:9000", 200),  # the near end of an SSH tunnel
        ("Host", "[::1]:9000", 200),
        ("Host", "other.example", 403),
        ("Host", "127.0.0.1.other.example", 403),
        ("Host", "192.0.2.7", 403),
        ("Origin", ours, 200),
        ("Origin", "http://other.example", 403),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "null", 403),
    ]:
        for path in ("/", "/api/rig"):
            assert client.get(path, headers={name: value}).status_code == status, value


def test_beyond_loopback_there_is_a_warning_and_still_no_foreign_name():
    assert reached_as("::1", "::1") == ("[::1]", True)
    with pytest.warns(UserWarning, match="not encrypted"):
        assert reached_as("0.0.0.0", "0.0.0.0") == (socket.gethostname(), False)
    guard = Guard(None, "token", "bench", False, None)
    hosts = ["192.0.2.7:8750", "bench:8750", "bench.local", "other.example"]
    assert [bool(guard._refusal("/", {"host": host})) for host in hosts] == [0, 0, 0, 1]


@pytest.mark.slow
def test_no_request_names_a_path_or_code(serve, tmp_path):
    client = serve()
    for folder in ("outside", "runs/inside"):
        Path(folder).mkdir(parents=True)
        Path(folder, "run.json").write_text("{}")
    bodies = [{"job": "calibrate", key: "x()"} for key in ("out", "rig", "method")]
    for path in ("../outside", "outside", "runs/../outside", str(tmp_path / "outside"), "\0"):
        bodies += [{"job": "beamform", "run": path}, {"job": "characterize", "plate": path}]
        bodies += [{"job": "calibrate", key: path} for key in ("resume", "start_from")]
    assert {client.post("/api/jobs", json=body).status_code for body in bodies} == {422}
    assert "damaged" in client.get("/api/runs/inside/report").text
    assert "there is no run" in client.get("/api/runs/%2E%2E/report").text
    for path in ("/api/runs/..%2Foutside/report", "/..%2Fapi.py", "/%2E%2E/rig.toml"):
        assert client.get(path).status_code == 404


def test_limits(serve):
    client = serve()
    link = http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=20)
    link.request("POST", "/api/measure", headers={**client.headers, "Content-Length": 2**23 + 1})
    assert link.getresponse().status == 413  # before any of the body has been sent
    link.close()
    assert client.post("/api/measure", content=iter([b" " * 2**20] * 9)).status_code == 413
    refused = client.post("/api/measure", json={"patterns": [[0] * 6] * 10_001})
    assert refused.status_code == 413 and "10,000" in refused.text
    assert client.state()["readings"] < 2


def test_what_will_not_do_is_refused_before_a_device_opens(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "--port" in cli("serve", "--rig", "absent", "--port", port, status=2).stderr
    assert "65535" in cli("serve", "--port", 70_000, status=2).stderr
    assert "above 0" in cli("serve", "--port", 0, "--idle", 0, status=2).stderr
    monkeypatch.setenv("IRSHW_TOKEN", "two words")
    assert "two words" not in cli("serve", "--port", 0, status=2).output


@pytest.mark.slow
def test_rf_goes_off_with_no_client_and_no_job(serve, tmp_path):
    bench = serve.stack.enter_context(emulated(tmp_path))
    client = serve(bench.path, idle=1.5)
    assert client.run("calibrate", budget=48)["state"] == "done"
    assert client.run("track", duration=2)["state"] == "done"  # with no request meanwhile
    pattern = client.state()["pattern"]
    assert transmitting(bench)
    # Requests without the token do not count.
    wait_until(lambda: client.get("/") and not transmitting(bench), 20)
    wait_until(lambda: client.state()["rf"] == "off")
    refused = client.post("/api/measure", json={"patterns": [[0] * 256]})
    assert refused.status_code == 409 and "1.5 s" in refused.text and not transmitting(bench)
    assert client.put("/api/rf", json={"on": True}).json()["pattern"] == pattern
    assert transmitting(bench)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_rf_goes_off_at_exit_and_the_token_is_printed_once(tmp_path, ending):
    import httpx

    token, environment = "s3cr3t-t0ken", os.environ | {"IRSHW_TOKEN": "s3cr3t-t0ken"}
    with emulated(tmp_path) as bench:
        process = spawn("serve", "--rig", bench.path, "--port", 0, "--json", env=environment)
        try:
            address = json.loads(process.stdout.readline())["address"]
            assert address.startswith("http://127.0.0.1:") and transmitting(bench)
            order = {"job": "calibrate", "method": "random", "budget": 100_000}
            headers = {"Authorization": f"Bearer {token}"}
            httpx.post(f"{address}/api/jobs", json=order, headers=headers, trust_env=False)
            wait_until(lambda: bench.room.states.any())
        finally:
            process.send_signal(ending)
            _, said = process.communicate(timeout=30)
        assert process.returncode == 0 and not transmitting(bench)
    assert said.count(token) == 1 and "Traceback" not in said and "encrypted" not in said
    stored = list(Path("runs").glob("*/*"))
    assert stored and not [path for path in stored if token in path.read_text()]


@pytest.mark.slow
def test_a_batch_of_many_channels_is_smaller(serve):
    band = {"span": "100 MHz", "points": 201}
    client = serve(write_rig("rig.toml", band=band, surface={"rows": 2, "columns": 3}))
    assert "4,975" in client.post("/api/measure", json={"patterns": [[0] * 6] * 5000}).text
    (levels,) = client.post("/api/measure", json={"patterns": [[0] * 6]}).json()["levels_db"]
    assert len(levels) == 201
