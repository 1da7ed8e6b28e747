"""The instrument's side of the three LAN protocols: a raw socket, VXI-11 and HiSLIP.

Each listens on one port, which the resource names. There is no portmapper and no discovery.
"""

import re
import socket
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from irshw.limits import MAX_REPLY_BYTES


@dataclass(frozen=True)
class Connection:
    client: socket.socket
    stream: BinaryIO
    answer: Callable[[bytes], bytes]
    """Runs one SCPI message, and gives its reply or nothing."""
    is_dead: Callable[[], bool]
    """Whether the network has begun to lose this connection's packets, without closing it."""

    def read(self, count: int) -> bytes:
        data = self.stream.read(min(count, MAX_REPLY_BYTES))
        return self._arrived(data, len(data) == count)

    def read_line(self) -> bytes:
        line = self.stream.readline(MAX_REPLY_BYTES)
        return self._arrived(line, line.endswith(b"\n"))

    def _arrived(self, data: bytes, whole: bool) -> bytes:
        while whole and self.is_dead():
            whole = bool(self.stream.read(1))
        if not whole:
            raise ConnectionAbortedError
        return data


def _serve_socket(connection: Connection) -> None:
    while True:
        connection.client.sendall(connection.answer(connection.read_line()))


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _opaque(data: bytes) -> bytes:
    """XDR's byte string: a length, the bytes, and zeros up to a multiple of four."""
    return _words(len(data)) + data + bytes(-len(data) % 4)


class _Vxi11:
    """The core channel: ONC RPC calls, each in one record. It serves one link."""

    PROGRAM = (0x0607AF, 1)
    LINK = 7
    MAX_WRITE = 1024
    """The least that the standard allows."""
    LAST_FRAGMENT = 1 << 31
    END_FLAG, TERMCHAR_FLAG = 8, 128
    COUNT_REASON, TERMCHAR_REASON, END_REASON = 1, 2, 4
    INVALID_LINK, IO_TIMEOUT = 4, 15

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._linked = False
        self._input = self._output = b""

    def serve(self) -> None:
        procedures = {
            10: self._create_link,
            11: self._write,
            12: self._read,
            15: self._clear,
            23: self._destroy_link,
        }
        while True:
            call = self._record()
            xid, _, _, program, version, number = struct.unpack_from(">6I", call)
            accepted = _words(xid, 1, 0, 0, 0)
            if (program, version) != self.PROGRAM:
                reply = accepted + _words(1)
            elif number not in procedures:
                reply = accepted + _words(3)
            else:  # The arguments follow an empty credential and an empty verifier.
                reply = accepted + _words(0) + procedures[number](call[40:])
            self._connection.client.sendall(_words(self.LAST_FRAGMENT | len(reply)) + reply)

    def _record(self) -> bytes:
        record, mark = b"", 0
        while not mark & self.LAST_FRAGMENT:
            (mark,) = struct.unpack(">I", self._connection.read(4))
            record += self._connection.read(mark & ~self.LAST_FRAGMENT)
        return record

    def _link_error(self, arguments: bytes) -> int:
        return 0 if self._linked and arguments[:4] == _words(self.LINK) else self.INVALID_LINK

    def _create_link(self, arguments: bytes) -> bytes:
        self._linked = True
        return _words(0, self.LINK, 0, self.MAX_WRITE)

    def _write(self, arguments: bytes) -> bytes:
        if error := self._link_error(arguments):
            return _words(error, 0)
        *_, flags, size = struct.unpack_from(">5I", arguments)
        self._input += arguments[20 : 20 + size]
        if flags & self.END_FLAG:
            message, self._input = self._input, b""
            self._output = self._connection.answer(message)  # An unread reply is lost.
        return _words(0, size)

    def _read(self, arguments: bytes) -> bytes:
        _, count, timeout_ms, _, flags, termchar = struct.unpack_from(">6I", arguments)
        if error := self._link_error(arguments):
            return _words(error, 0) + _opaque(b"")
        if not self._output:
            time.sleep(timeout_ms / 1000)
            return _words(self.IO_TIMEOUT, 0) + _opaque(b"")
        data, reason = self._output[:count], 0
        if flags & self.TERMCHAR_FLAG and termchar in data:
            data, reason = data[: data.index(termchar) + 1], self.TERMCHAR_REASON
        self._output = self._output[len(data) :]
        reason |= self.COUNT_REASON * (len(data) == count) | self.END_REASON * (not self._output)
        return _words(0, reason) + _opaque(data)

    def _clear(self, arguments: bytes) -> bytes:
        self._input = self._output = b""
        return _words(self._link_error(arguments))

    def _destroy_link(self, arguments: bytes) -> bytes:
        error, self._linked = self._link_error(arguments), False
        return _words(error)


class _Hislip(IntEnum):
    """Message types."""

    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    ERROR = 3
    DATA = 6
    DATA_END = 7
    DEVICE_CLEAR_COMPLETE = 8
    DEVICE_CLEAR_ACKNOWLEDGE = 9
    ASYNC_MAXIMUM_SIZE = 15
    ASYNC_MAXIMUM_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    ASYNC_DEVICE_CLEAR = 19
    ASYNC_DEVICE_CLEAR_ACKNOWLEDGE = 23


_HISLIP_HEADER = struct.Struct(">2sBBIQ")
_PREFERS_OVERLAP = 1
_HISLIP_HANDSHAKES: dict[int, tuple[_Hislip, int, int, bytes]] = {
    # Version 1.0 and session 1.
    _Hislip.INITIALIZE: (_Hislip.INITIALIZE_RESPONSE, _PREFERS_OVERLAP, 0x0100_0001, b""),
    _Hislip.ASYNC_INITIALIZE: (_Hislip.ASYNC_INITIALIZE_RESPONSE, 0, 0, b""),
    _Hislip.ASYNC_MAXIMUM_SIZE: (_Hislip.ASYNC_MAXIMUM_SIZE_RESPONSE, 0, 0, _words(0, 2**20)),
    _Hislip.ASYNC_DEVICE_CLEAR: (_Hislip.ASYNC_DEVICE_CLEAR_ACKNOWLEDGE, _PREFERS_OVERLAP, 0, b""),
    # A clear leaves it in synchronised mode, in which a reply carries the number of its query.
    _Hislip.DEVICE_CLEAR_COMPLETE: (_Hislip.DEVICE_CLEAR_ACKNOWLEDGE, 0, 0, b""),
}
"""Each request's reply: type, control code, parameter and payload."""


def _serve_hislip(connection: Connection) -> None:
    """Either of a session's two connections."""

    def send(kind: _Hislip, control: int, parameter: int, payload: bytes) -> None:
        header = _HISLIP_HEADER.pack(b"HS", kind, control, parameter, len(payload))
        connection.client.sendall(header + payload)

    message = b""
    while True:
        header = connection.read(_HISLIP_HEADER.size)
        prologue, kind, _, parameter, size = _HISLIP_HEADER.unpack(header)
        if prologue != b"HS":
            return
        payload = connection.read(size)
        if kind == _Hislip.DATA:
            message += payload
        elif kind == _Hislip.DATA_END:
            reply, message = connection.answer(message + payload), b""
            if reply:
                send(_Hislip.DATA_END, 0, parameter, reply)
        else:
            send(*_HISLIP_HANDSHAKES.get(kind, (_Hislip.ERROR, 1, 0, b"unknown message type")))


class Transport(NamedTuple):
    resource: str
    """With a placeholder for the port."""
    serve: Callable[[Connection], None]


def transport_for(resource: str) -> Transport:
    """The protocol that a rig file's resource asks for. A socket stands in for USB and GPIB."""
    if re.match(r"TCPIP.*::hislip", resource, re.IGNORECASE):
        return Transport("TCPIP0::127.0.0.1::hislip0,{port}::INSTR", _serve_hislip)
    if re.match(r"TCPIP(?!.*::SOCKET$)", resource, re.IGNORECASE):
        return Transport("TCPIP0::127.0.0.1,{port}::inst0::INSTR", lambda c: _Vxi11(c).serve())
    return Transport("TCPIP0::127.0.0.1::{port}::SOCKET", _serve_socket)
