"""One VISA connection, whose replies are bounded in length and in time."""

import io
import os
import re
import socket
import time
from contextlib import nullcontext, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, cast

from irshw.errors import DeviceError, InputError, TransientError
from irshw.limits import MAX_REPLY_BYTES
from irshw_drivers.visa.replies import excerpt, missing_bytes

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

EXAMPLE = "TCPIP0::192.168.0.10::5025::SOCKET"
_CHECK_LINK = "Check the resource, the cable, and that the instrument allows remote control."
_CLASS = re.compile(r"::(socket|instr)$", re.IGNORECASE)
_MISSING_SUPPORT = {
    "PyUSB": (
        "USB instruments need PyUSB and libusb, and one of them is missing",
        'Install both with: pip install "irshw[usb]"',
    ),
    "gpib-ctypes": (
        "GPIB instruments need a GPIB library, and none was found",
        'Install linux-gpib or gpib-ctypes, or use a vendor\'s VISA with backend = "ivi".',
    ),
}
"""By a word in pyvisa-py's complaint."""
_OPEN_TIMEOUT_MS = 2000
# pyvisa-py looks at its timeout only while a socket is silent. Short, small reads keep the
# deadline in our hands when a peer trickles bytes without end.
_SLICE_MS = 10
_SLICE_BYTES = 256


def canonical(resource: str, backend: str) -> str:
    """One spelling for each resource, so that two rigs on one instrument are seen to clash."""
    from pyvisa import rname

    fix = f'Write it like "{EXAMPLE}".'
    try:
        # VISA ignores case, but pyvisa needs the resource class in capitals.
        parsed = rname.parse_resource_name(_CLASS.sub(lambda word: word[0].upper(), resource))
    except ValueError as error:
        if backend == "ivi":
            return resource  # A vendor library has aliases of its own.
        raise InputError(f"{resource!r} is not a VISA resource", fix) from error
    ports = [parsed.port] if isinstance(parsed, rname.TCPIPSocket) else []
    if isinstance(parsed, rname.TCPIPInstr):
        ports = parsed.host_address.split(",", 1)[1:]
        if parsed.lan_device_name.lower().startswith("hislip"):
            ports += parsed.lan_device_name.split(",", 1)[1:]
    for port in ports:
        if not (port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f"{port!r} in {resource!r} is not a TCP port", fix)
    return str(parsed)


class Link:
    """Any failure closes it, so that a late reply is never taken for the next."""

    def __init__(self, resource: str, backend: str) -> None:
        self.resource = canonical(resource, backend)
        self._backend = backend
        self._socket = self.resource.endswith("::SOCKET")
        self._sliced = self._socket and backend == "py"
        self._session: MessageBasedResource | None = None

    def open(self) -> None:
        """Connect afresh."""
        import pyvisa
        from pyvisa.constants import InterfaceType, ResourceAttribute

        self.drop()
        library = os.environ.get("PYVISA_LIBRARY") if self._backend == "ivi" else None
        try:
            manager = pyvisa.ResourceManager(library or f"@{self._backend}")
        except Exception as error:
            raise DeviceError(
                f"the VISA library did not load: {excerpt(str(error))}",
                'Install it, set PYVISA_LIBRARY to its path, or use backend = "py".',
            ) from error
        try:
            # pyvisa-py prints a line if a HiSLIP instrument prefers overlapped mode.
            with (
                redirect_stdout(io.StringIO())
                if "hislip" in self.resource.lower()
                else nullcontext()
            ):
                session = manager.open_resource(self.resource, open_timeout=_OPEN_TIMEOUT_MS)
            self._session = cast("MessageBasedResource", session)
            # Other buses mark a reply's end, and each line feed in a block would cost a round trip.
            if self._socket or session.interface_type == InterfaceType.asrl:
                self._session.read_termination = "\n"
            if self._sliced:
                session.timeout = _SLICE_MS
                session.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        except Exception as error:  # pyvisa-py raises even the bare class.
            self.drop()
            raise _missing_support(error) or _unreachable(error) from error
        if not self._socket:
            # On other buses an unread reply waits in the instrument. Not all of them can clear it.
            with suppress(Exception):
                session.clear()

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):
                session.close()

    def drop(self) -> None:
        """Close a connection that may be dead, without waiting for the instrument to agree."""
        session: Any = self._session
        # Over VXI-11, pyvisa-py would wait 5 s for an answer to its destroy_link. An instrument
        # also frees the link when the socket closes. Other kinds of session have no such socket.
        with suppress(Exception):
            session.visalib.sessions[session.session].interface.sock.shutdown(socket.SHUT_RDWR)
        self.close()

    def ask(self, *messages: str, timeout: float) -> bytes:
        """Send messages, of which only the last is a query, and return its reply."""
        session = self._session
        if session is None:
            raise TransientError("the connection is closed", _CHECK_LINK, kind="disconnect")
        deadline = time.monotonic() + timeout
        lines = [f"{message}\n".encode("ascii") for message in messages if message]
        reply = None
        try:
            self._allow(session, timeout)
            # A second write to a socket would wait some 40 ms for the first to be acknowledged.
            for data in [b"".join(lines)] if self._socket else lines:
                session.write_raw(data)
            reply = self._receive(session, deadline)
        except TimeoutError as error:
            raise TransientError(
                f"the instrument gave no complete reply to {messages[-1]!r} within {timeout:.2g} s",
                f"{_CHECK_LINK} If it is only slow, raise timeout in the rig file.",
                kind="lost reply",
            ) from error
        except TransientError:
            raise
        except Exception as error:
            raise _unreachable(error) from error
        finally:
            if reply is None:
                self.drop()
        return reply

    def _allow(self, session: "MessageBasedResource", seconds: float) -> None:
        if not self._sliced:
            session.timeout = max(1000 * seconds, 1)

    def _receive(self, session: "MessageBasedResource", deadline: float) -> bytes:
        reply, start = bytearray(), time.monotonic()
        while missing := missing_bytes(reply):
            if len(reply) + missing > MAX_REPLY_BYTES:
                raise TransientError(
                    f"a reply is longer than {MAX_REPLY_BYTES} bytes",
                    "Check that the resource leads to a SCPI instrument.",
                    kind="garbled reply",
                )
            now = time.monotonic()
            if now >= deadline:
                raise TimeoutError
            self._allow(session, deadline - now)
            count = session.chunk_size
            if self._sliced:  # No more than would arrive in time, at the rate seen so far.
                in_time = len(reply) * (deadline - now) / max(now - start, 1e-6)
                count = min(max(int(in_time), _SLICE_BYTES), count)
            if self._socket and missing > _SLICE_BYTES:
                reply += self._read_block(session, min(count, missing))
            else:
                reply += self._read_some(session, count)
        return bytes(reply[:-1])

    def _read_block(self, session: "MessageBasedResource", count: int) -> bytes:
        """Binary data is full of line feeds, and each of them would end a read."""
        from pyvisa.constants import ResourceAttribute

        session.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        data = self._read_some(session, count)
        session.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        return data

    def _read_some(self, session: "MessageBasedResource", count: int) -> bytes:
        from pyvisa import VisaIOError, constants

        try:
            data = session.read_bytes(count, break_on_termchar=True)
        except VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
            if self._sliced:
                return b""
            raise TimeoutError from error
        if not data and not self._socket:  # The reply has ended too early, and no more will come.
            raise TimeoutError
        return data


def _missing_support(error: Exception) -> DeviceError | None:
    found = [message for word, message in _MISSING_SUPPORT.items() if word in str(error)]
    return DeviceError(*found[0]) if found else None


def _unreachable(error: Exception) -> TransientError:
    reason = excerpt(getattr(error, "strerror", None) or str(error))
    return TransientError(f"the connection failed: {reason}", _CHECK_LINK, kind="disconnect")
