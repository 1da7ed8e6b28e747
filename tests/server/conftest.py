import threading
from contextlib import ExitStack

import pytest
from support import wait_until, write_rig


@pytest.fixture
def serve(monkeypatch):
    """Starts a server on a free port, and gives a client with its token."""
    import httpx

    from irshw.server import serving

    class Client(httpx.Client):
        def state(self):
            return self.get("/api/state").json()

        def start(self, job, **options):
            return self.post("/api/jobs", json={"job": job, **options}).json()["id"]

        def outcome(self, id):
            wait_until(lambda: self.server.bench.jobs[id].state != "running")
            return self.get(f"/api/jobs/{id}").json()

        def run(self, job, **options):
            return self.outcome(self.start(job, **options))

    def start(rig=None, idle=600):
        rig = rig or write_rig("rig.toml", surface={"rows": 2, "columns": 3})
        server = stack.enter_context(serving(rig, 0, "127.0.0.1", idle))
        (thread := threading.Thread(target=server.bench.run)).start()
        stack.callback(thread.join)
        stack.callback(setattr, server.bench, "is_serving", False)
        stack.callback(server.bench.switch, False)
        headers = {"Authorization": f"Bearer {server.token}"}
        # There is no TLS, and loading the certificates would take longer than most tests.
        options = {"verify": False, "trust_env": False, "timeout": 60}
        client = stack.enter_context(Client(base_url=server.address, headers=headers, **options))
        client.server = server
        return client

    monkeypatch.delenv("IRSHW_TOKEN", raising=False)
    with ExitStack() as stack:
        start.stack = stack  # for emulators, which must outlive the server
        yield start
