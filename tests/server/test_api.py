"""The HTTP API, through a real socket."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import (
    PLUTO,
    cli_json,
    emulated,
    interrupt_at,
    needs_libiio,
    transmitting,
    wait_until,
    write_rig,
)

import irshw

slow = pytest.mark.slow


def own_rig(read, **top):
    surface = {"driver": lambda states: None, "rows": 2, "columns": 3}
    receiver = {"driver": read, "readings": "power"}
    return {"frequency": 5e9, "surface": surface, "receiver": receiver, **top}


def test_readings_are_those_of_python(serve):
    client, patterns = serve(), np.eye(6, dtype=int).tolist()
    facts = {"rows": 2, "columns": 3, "states": 2, "frequency": 5.53e9, "simulated": True}
    assert client.get("/api/rig").json().items() >= facts.items()
    answer = client.post("/api/measure", json={"patterns": patterns}).json()
    with irshw.open_rig("rig.toml") as rig:
        expected = rig.measure(patterns)
    np.testing.assert_allclose(answer["real"] + 1j * np.array(answer["imag"]), expected)
    np.testing.assert_allclose(answer["levels_db"], 20 * np.log10(abs(expected)))
    assert len(client.post("/api/measure", json={"patterns": patterns[0]}).json()["real"]) == 1
    for path, body, pattern in [
        ("", {"states": [1, 1, 0, 0, 0, 1]}, "110001"),
        ("/named", {"name": "checker"}, "010101"),
    ]:
        assert client.put(f"/api/pattern{path}", json=body).is_success
        assert client.state()["pattern"] == pattern
    steered = client.put("/api/pattern/steered", json={"toward": [40, 0]}).json()["states"]
    assert steered == irshw.steer(rig.layout, rig.frequency, (40, 0)).tolist()
    for wrong, cause in [([0, 1], "do not fit"), ([2] * 6, "lacks"), (["a"] * 6, "states.0")]:
        refused = client.put("/api/pattern", json={"states": wrong})
        assert refused.status_code == 422 and cause in refused.json()["cause"]


def test_powers_have_no_phase_and_a_foreign_transmitter_is_not_called_off(serve):
    client = serve(own_rig(lambda: 0.01))
    assert client.post("/api/measure", json={"patterns": [[0] * 6]}).json() == {"levels_db": [-20]}
    assert client.get("/api/rig").json()["transmits"] is False


@slow
def test_jobs_answer_as_their_commands_do(serve, quick_doctor):
    client = serve(write_rig("rig.toml", surface={"rows": 6, "columns": 6}))
    assert "there is no run" in client.run("beamform")["error"]["cause"]
    assert "Did you mean" in client.run("calibrate", method="hadamart")["error"]["fix"]
    jobs = {"doctor": {}, "characterize": {}, "calibrate": {"budget": 64}, "beamform": {}}
    jobs["track"] = {"duration": 0.1}
    done = {name: client.run(name, **options) for name, options in jobs.items()}
    assert done["calibrate"]["result"]["readings"] == done["calibrate"]["done"] <= 64
    assert done["beamform"]["result"]["run"] == done["calibrate"]["result"]["run"]
    listed = client.get("/api/runs").json()["runs"]
    assert {run["run"] for run in listed} == {run["run"] for run in cli_json("runs")["runs"]}
    for name, options in jobs.items():
        flags = [f"--{key}={value}" for key, value in options.items()]
        assert done[name]["state"] == "done", done[name]
        assert done[name]["result"].keys() ^ cli_json(name, *flags).keys() <= {"warnings"}


@slow
def test_a_run_of_places_is_left_to_the_terminal(serve):
    Path("places.csv").write_text("name,x,y,z\ndesk,1,0,3\ndoor,2,0,3\n")
    client = serve()
    with irshw.open_rig() as rig, pytest.raises(KeyboardInterrupt):
        irshw.calibrate(rig, places="places.csv", out="runs/a", progress=interrupt_at(3))
    assert "--resume runs/a" in client.run("calibrate", resume="a")["error"]["fix"]


@slow
@pytest.mark.parametrize("job", ["doctor", "track"])
def test_a_job_without_progress_stops_too_and_keeps_others_out(serve, job):
    client = serve()
    best = client.run("calibrate") and client.run("beamform")["result"]["states"]
    before, id = client.state()["readings"], client.start(job)
    wait_until(lambda: client.state()["readings"] > before + 20)
    assert client.post("/api/jobs", json={"job": "calibrate"}).status_code == 409
    assert client.post("/api/measure", json={"patterns": [best]}).status_code == 409
    assert client.put("/api/rf", json={"on": True}).json()["job"]["state"] == "running"
    client.delete(f"/api/jobs/{id}")
    assert client.outcome(id)["state"] == "stopped"
    assert client.post("/api/measure", json={"patterns": [best]}).is_success


@slow
@needs_libiio
def test_rf_goes_off_at_once_while_a_job_waits_for_a_lost_board(serve, tmp_path):
    bench = serve.stack.enter_context(emulated(tmp_path, receiver=PLUTO))
    client = serve(bench.path)
    id = client.start("calibrate", method="random", budget=100_000)
    wait_until(lambda: client.state()["job"]["done"] > 3)
    bench.surfaces[0].wire.unplug(600)
    wait_until(lambda: client.state()["waiting_for"])
    assert transmitting(bench)
    assert client.put("/api/rf", json={"on": False}).json()["rf"] == "off"
    assert not transmitting(bench)
    assert client.outcome(id)["state"] == "stopped"  # had it waited for the board, it had failed
    assert client.put("/api/rf", json={"on": True}).status_code == 503
    assert (client.state()["rf"], transmitting(bench)) == ("off", False)


@slow
@needs_libiio
def test_a_lost_transmitter_is_not_called_off(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("irshw.acquisition.hardware.PATIENCE", 0.1)
    bench = serve.stack.enter_context(emulated(tmp_path, receiver=PLUTO))
    client = serve(bench.path)
    bench.receiver.stop()
    lost = client.post("/api/measure", json={"patterns": [[0] * 256]})
    assert lost.status_code == 503 and "pluto" in lost.json()["cause"] and lost.json()["fix"]
    assert client.state()["rf"] == "unknown"
    assert client.put("/api/rf", json={"on": True}).status_code == 503
    assert client.state()["rf"] == "unknown"


@slow
def test_schemathesis_finds_no_server_error(serve):
    """Jobs and the switch come last, since either makes the bench refuse most requests."""
    client = serve()
    run = Path(client.run("calibrate")["result"]["run"])
    client.run("beamform", run=run.name)
    command = [Path(sys.executable).with_name("schemathesis"), "run", "--seed=1", "--no-color"]
    command += [f"{client.server.address}/openapi.json", "--max-examples=20"]
    command += ["--header", f"Authorization: Bearer {client.server.token}"]
    command += ["--checks=not_a_server_error,response_schema_conformance,status_code_conformance"]
    for part in ("--exclude-path-regex=jobs|rf", "--include-path-regex=jobs|rf"):
        done = subprocess.run([*command, "--phases=coverage,fuzzing", part], capture_output=True)
        assert done.returncode == 0, done.stdout.decode()
    errors = [job.error.cause for job in client.server.bench.jobs.values() if job.error]
    assert not [cause for cause in errors if cause.startswith("unexpected")]
