"""What frames carry: their kinds, the board's description, and patterns."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from irshw_protocol.frames import MAX_FRAME, OVERHEAD

VERSION = 1
OFFSET = struct.Struct("<H")
CHANGE = struct.Struct("<HB")
_DESCRIPTION = struct.Struct("<BHHBBI")

States = NDArray[np.uint8]


class Kind(IntEnum):
    HELLO = 0x01
    SET = 0x02
    STAGE = 0x03
    CHANGE = 0x04
    READ = 0x05
    LOAD = 0x06
    PLAY = 0x07
    STOP = 0x08
    DONE = 0x80
    DESCRIPTION = 0x81
    PATTERN = 0x82
    PLAYED = 0x83
    ERROR = 0xFF


class Error(IntEnum):
    DAMAGED = 1
    REBOOTED = 2
    UNKNOWN_REQUEST = 3
    BAD_LENGTH = 4
    OUT_OF_RANGE = 5


Request = tuple[Kind, bytes]


class ProtocolError(ValueError):
    """A description breaks the specification, or follows another version of it."""


@dataclass(frozen=True)
class Description:
    """What a board says of itself."""

    rows: int
    columns: int
    bits: int
    capacity: int = MAX_FRAME
    """The longest frame that the board takes or sends, in bytes on the wire."""
    settle_us: int = 0
    identity: str = ""

    def __post_init__(self) -> None:
        for name, value, least, most in (
            ("elements", self.elements, 1, 65_536),
            ("rows", self.rows, 1, 65_535),
            ("columns", self.columns, 1, 65_535),
            ("bits per element", self.bits, 1, 4),
            ("bytes per frame", self.capacity, 64, MAX_FRAME),
            ("µs of settling", self.settle_us, 0, 10_000_000),
            ("characters of identity", len(self.identity), 0, 32),
        ):
            if not least <= value <= most:
                raise ProtocolError(f"{value} {name}, where {least} to {most} are allowed")
        if not (self.identity.isascii() and self.identity.isprintable()):
            raise ProtocolError(f"the identity {self.identity!a}, which is not printable ASCII")

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def pattern_bytes(self) -> int:
        return (self.elements * self.bits + 7) // 8

    @property
    def max_body(self) -> int:
        return self.capacity - OVERHEAD

    def encode(self) -> bytes:
        numbers = (VERSION, self.rows, self.columns, self.bits, self.capacity, self.settle_us)
        return _DESCRIPTION.pack(*numbers) + self.identity.encode("ascii")

    @classmethod
    def decode(cls, body: bytes) -> Self:
        if body and body[0] != VERSION:
            raise ProtocolError(f"protocol version {body[0]}, where only {VERSION} is known")
        if len(body) < _DESCRIPTION.size:
            raise ProtocolError(f"only {len(body)} of at least {_DESCRIPTION.size} bytes")
        _, rows, columns, bits, capacity, settle_us = _DESCRIPTION.unpack_from(body)
        identity = body[_DESCRIPTION.size :].decode("latin-1")
        return cls(rows, columns, bits, capacity, settle_us, identity)


def pack(states: States, bits: int) -> bytes:
    """A pattern as bytes: the first element in the top bits of the first byte."""
    return np.packbits(np.unpackbits(states[:, None], axis=1)[:, -bits:]).tobytes()


def unpack(pattern: bytes, bits: int, elements: int) -> States:
    digits = np.unpackbits(np.frombuffer(pattern, dtype=np.uint8), count=elements * bits)
    return np.packbits(digits.reshape(elements, bits)[:, ::-1], axis=1, bitorder="little")[:, 0]


def show_requests(board: Description, states: States, held: States | None = None) -> list[Request]:
    """The shortest requests that latch `states`, all at once. `held` is what the board shows."""
    if states.shape != (board.elements,) or states.min() < 0 or states.max() >= 2**board.bits:
        raise ValueError(f"a pattern is {board.elements} states from 0 to {2**board.bits - 1}")
    if held is not None:
        changed = np.flatnonzero(states != held)
        if len(changed) * CHANGE.size < min(board.pattern_bytes, board.max_body):
            return [(Kind.CHANGE, b"".join(CHANGE.pack(n, states[n]) for n in changed))]
    pattern = pack(states.astype(np.uint8), board.bits)
    # The early frames are the full ones, since a host can send the first while it measures.
    step = board.max_body - OFFSET.size
    starts = range(0, len(pattern) - board.max_body, step)
    stages = [(Kind.STAGE, OFFSET.pack(at) + pattern[at : at + step]) for at in starts]
    return [*stages, (Kind.SET, pattern[len(starts) * step :])]


def read_request(offset: int) -> Request:
    """Asks for the latched pattern from byte `offset` on."""
    return Kind.READ, OFFSET.pack(offset)
