"""The bench behind a page and an HTTP API.

The calling thread owns the devices, so that Ctrl-C and its like end the work as in any command.
HTTP is served from a second thread.
"""

import os
import re
import secrets
import socket
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

import uvicorn

from irshw.acquisition.interrupts import terminate_gently
from irshw.config.rigfile import RigName
from irshw.errors import InputError, whole_number
from irshw.server.api import make_app
from irshw.server.bench import Bench
from irshw.server.guard import Guard


@dataclass(frozen=True)
class Server:
    bench: Bench
    address: str
    token: str = field(repr=False)

    @property
    def url(self) -> str:
        """A browser does not send what follows the #, so the token reaches no log."""
        return f"{self.address}/#token={self.token}"


def serve(
    rig: RigName = None, *, port: int = 8750, host: str = "127.0.0.1", idle: float = 600
) -> None:
    """Print the page's address, and serve until Ctrl-C. `idle` is in seconds."""
    with serving(rig, port, host, idle) as server:
        print(server.url, flush=True)
        server.bench.run()


@contextmanager
def serving(rig: RigName, port: int, host: str, idle: float) -> Iterator[Server]:
    """Requests that need a device wait for `bench.run`. Ctrl-C ends the block quietly."""
    if not idle > 0:
        raise InputError(f"the idle time is {idle:g} s", "Give one above 0.")
    token = _token()
    with ExitStack() as stack:
        stack.enter_context(terminate_gently())
        listener = stack.enter_context(_listen(host, port))  # first, so that a slip sends no RF
        bound, port = listener.getsockname()[:2]
        name, is_local = reached_as(host, bound)
        with closing(Bench(rig, idle)) as bench:  # inside, so that RF goes off first
            app = Guard(make_app(bench), token, name, is_local, bench.note_client)
            stack.enter_context(_answering(app, listener))
            with suppress(KeyboardInterrupt):
                yield Server(bench, f"http://{name}:{port}", token)


def reached_as(host: str, bound: str) -> tuple[str, bool]:
    """The host in the page's address, and whether only this computer can reach it."""
    address = ip_address(bound)
    if not address.is_loopback:
        warnings.warn(
            "The link is not encrypted, so anyone who can read this network's traffic can take "
            "the token and switch RF on. On a network that you do not trust, use an SSH tunnel.",
            stacklevel=2,
        )
    name = socket.gethostname() if address.is_unspecified else host
    return f"[{name}]" if ":" in name else name, address.is_loopback


def _token() -> str:
    token = os.environ.get("IRSHW_TOKEN") or secrets.token_urlsafe(16)
    if not re.fullmatch(r"[\w.~+/=-]+", token, re.ASCII):
        fix = "Use only letters, digits and . _ ~ + / = -"
        raise InputError("IRSHW_TOKEN has a character that an address cannot carry", fix)
    return token


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host or not 0 <= (port := whole_number(port, "port")) < 2**16:
        raise InputError(f"{host}:{port} is no address", "Give a host, and a port up to 65535.")
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port} of {host}: {error.strerror}",
            "Choose another --port, or 0 for any. --host must be an address of this computer.",
        ) from error
    # Otherwise a reply's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _answering(app: Guard, listener: socket.socket) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        http="h11",  # which limits the size of headers
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
