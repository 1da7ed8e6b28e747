"""The irshw serial protocol of `SPECIFICATION.md`: bytes in, messages out, no I/O."""

from irshw_protocol.frames import WITHDRAW, Decoder, Frame
from irshw_protocol.messages import (
    VERSION,
    Description,
    Error,
    Kind,
    ProtocolError,
    Request,
    pack,
    read_request,
    show_requests,
    unpack,
)
from irshw_protocol.responder import Responder

__all__ = [
    "VERSION",
    "WITHDRAW",
    "Decoder",
    "Description",
    "Error",
    "Frame",
    "Kind",
    "ProtocolError",
    "Request",
    "Responder",
    "pack",
    "read_request",
    "show_requests",
    "unpack",
]
