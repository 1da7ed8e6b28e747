"""Framing: a zero, COBS of kind, sequence number, body and CRC-32, and a zero."""

import zlib
from typing import NamedTuple

from cobs import cobs

OVERHEAD = 9
"""Bytes that a frame takes on the wire besides its body."""
MAX_FRAME = 255
WITHDRAW = b"\xff\xff\0"
"""Ends a frame that lacks only its final zero, and makes it invalid COBS so that it is dropped."""


class Frame(NamedTuple):
    kind: int
    sequence: int
    body: bytes = b""

    def encode(self) -> bytes:
        if len(self.body) > MAX_FRAME - OVERHEAD:
            raise ValueError(f"a body has at most {MAX_FRAME - OVERHEAD} bytes")
        content = bytes([self.kind, self.sequence]) + self.body
        return b"\0" + bytes(cobs.encode(content + _crc(content))) + b"\0"


class Decoder:
    """Finds frames of up to `capacity` bytes in a stream, and never holds more than one."""

    def __init__(self, capacity: int = MAX_FRAME) -> None:
        self._longest = capacity - 2
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame | None]:
        """The frames that `data` completes, with None for each damaged one."""
        *pieces, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: self._longest + 1]  # enough to tell that it is too long
        return [self._decode(piece) for piece in pieces if piece]

    def _decode(self, piece: bytes) -> Frame | None:
        if not OVERHEAD - 2 <= len(piece) <= self._longest:
            return None
        try:
            decoded = cobs.decode(piece)
        except cobs.DecodeError:
            return None
        content, crc = decoded[:-4], decoded[-4:]
        return Frame(content[0], content[1], content[2:]) if crc == _crc(content) else None


def _crc(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
