"""The `irshw` surface driver."""

import time
from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from irshw.arrays import States
from irshw.devices import Board, Surface
from irshw.errors import DeviceError, InputError, TransientError
from irshw.limits import MAX_ELEMENTS
from irshw.settings import Seconds
from irshw_drivers.serial_line.link import SerialLink, SerialSettings
from irshw_protocol import (
    VERSION,
    Decoder,
    Description,
    Error,
    Frame,
    Kind,
    ProtocolError,
    Request,
    pack,
    read_request,
    show_requests,
)

_SENDS = 3
_HELLO_INTERVAL = 0.1
_HELLO_BYTES = 61  # HELLO and the longest DESCRIPTION
_CHECK_CABLE = "Check the cable and the board's power."
_CHECK_FIRMWARE = "Flash the firmware that came with this irshw, or update irshw."


class IrshwBoardSettings(SerialSettings):
    rows: int | None = Field(None, ge=1, lt=MAX_ELEMENTS, examples=[16])
    """Rows of elements. The board tells; commands that open no device need it here."""
    columns: int | None = Field(None, ge=1, lt=MAX_ELEMENTS, examples=[16])
    """Columns of elements. Give it with `rows` and `bits`."""
    bits: int | None = Field(None, ge=1, le=4, examples=[2])
    """Bits per element. Give it with `rows` and `columns`."""
    boot_time: Seconds = Field(3.0, le=60)
    """The longest that the board takes to start, as an Arduino does when its port opens."""

    @model_validator(mode="after")
    def _size_is_whole(self) -> Self:
        if (self.rows, self.columns, self.bits).count(None) not in (0, 3):
            raise ValueError("rows, columns and bits go together. Give all three or none")
        if self.rows and self.columns and self.rows * self.columns > MAX_ELEMENTS:
            raise ValueError(f"a board has at most {MAX_ELEMENTS} elements. Check rows and columns")
        return self


class IrshwBoard(Surface[IrshwBoardSettings]):
    """A board that speaks the irshw serial protocol."""

    settings_type = IrshwBoardSettings
    emulator = "irshw_drivers.irshw_board.emulator:IrshwBoardEmulator"
    _description: Description

    def __init__(self, settings: IrshwBoardSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        if settings.rows and settings.columns and settings.bits:
            self.board = Board(settings.rows, settings.columns, settings.bits)
        self._link = SerialLink(settings)
        self._decoder = Decoder()
        self._sequence = 0
        self._written: States | None = None
        self._sure = False
        """Whether the board holds `_written`, unless it has rebooted, which it would say."""

    @property
    def address(self) -> str:
        return self._link.address

    def open(self) -> None:
        found = self._greet()
        board = Board(found.rows, found.columns, found.bits)
        if self.board not in (None, board):
            raise DeviceError(
                f"the board has rows = {found.rows}, columns = {found.columns} and "
                f"bits = {found.bits}, unlike the rig file",
                "Correct these keys, or build the firmware with the right size.",
            )
        self._description, self.board, self._written = found, board, None
        self.identity = {"name": found.identity, "protocol": str(VERSION)}

    def close(self) -> None:
        self._link.close()

    def recover(self) -> None:
        # The port stays open if it can, because opening it resets an Arduino.
        if self._greet() != self._description:
            raise DeviceError(
                "the board that answers now is not the one that was opened",
                "Put the first board back, with the firmware that it had.",
            )

    def write(self, codes: States) -> None:
        try:
            requests = show_requests(
                self._description, codes, self._written if self._sure else None
            )
        except ValueError as error:
            raise InputError(str(error), "Check the pattern against the board's size.") from error
        self._sure = False
        for request in requests:
            self._ask(request, Kind.DONE)
        self._written, self._sure = codes.astype("uint8"), True
        if self._description.settle_us:
            time.sleep(self._description.settle_us / 1e6)

    def confirm(self) -> None:
        if self._written is None:
            return
        expected, offset = pack(self._written, self._description.bits), 0
        while offset < len(expected):
            part = self._ask(read_request(offset), Kind.PATTERN)
            if not part or not expected.startswith(part, offset):
                self._sure = False
                raise TransientError(
                    "the board no longer holds the pattern that was set",
                    "Check its power, and that nothing else writes to it.",
                    kind="lost pattern",
                )
            offset += len(part)

    def _greet(self) -> Description:
        """Say HELLO until the board has booted. This wipes the trace of any reboot so far."""
        self._sure = False
        self._link.open()
        hello = self._number((Kind.HELLO, b""))
        give_up = self._link.deadline(_HELLO_BYTES) + self.settings.boot_time
        while time.monotonic() < give_up:
            self._link.send(hello.encode())
            again = time.monotonic() + self._link.wire_time(_HELLO_BYTES) + _HELLO_INTERVAL
            # Anything else is boot chatter, or was meant for the process before this one.
            for reply in self._replies(again):
                if reply and (reply.kind, reply.sequence) == (Kind.DESCRIPTION, hello.sequence):
                    return _describe(reply.body)
        raise TransientError(
            f"no board answered in the irshw protocol at {self.settings.baud} baud",
            "Check `port`, `baud` and the board's firmware. Raise `boot_time` if it starts slowly.",
            kind="lost reply",
        )

    def _ask(self, request: Request, expected: Kind) -> bytes:
        """The body of the reply. Resending is safe, because the board recognises a repeat."""
        frame = self._number(request)
        faults: list[TransientError] = []
        while isinstance(reply := self._exchange(frame), TransientError):
            if len(faults) == _SENDS - 1:
                raise reply
            faults.append(reply)
        for fault in faults:
            self.on_fault(fault)
        if reply.kind == expected:
            return reply.body
        if _is_error(reply, Error.REBOOTED):
            raise TransientError(
                "the board rebooted and forgot its pattern", _CHECK_CABLE, kind="reboot"
            )
        errors = [error.name for error in Error if _is_error(reply, error)]
        answer = errors[0] if errors else f"a reply of kind {reply.kind:#04x}"
        raise DeviceError(f"the board answered {request[0].name} with {answer}", _CHECK_FIRMWARE)

    def _exchange(self, frame: Frame) -> Frame | TransientError:
        """Send once, and give the reply or the reason why none came."""
        wire = frame.encode()
        cause, kind = "the board did not answer", "lost reply"
        self._link.send(wire)
        for reply in self._replies(self._link.deadline(len(wire) + self._description.capacity)):
            if reply is None:
                cause, kind = "the board's reply arrived damaged", "garbled reply"
            elif _is_error(reply, Error.DAMAGED):
                cause, kind = "the request reached the board damaged", "garbled request"
            elif reply.sequence == frame.sequence and reply.kind >= Kind.DONE:
                return reply
        return TransientError(cause, _CHECK_CABLE, kind=kind)

    def _replies(self, deadline: float) -> Iterator[Frame | None]:
        late = False
        while not late:  # one last look after the deadline, in case the host was the slow one
            late = time.monotonic() >= deadline
            yield from self._decoder.feed(self._link.receive(deadline))

    def _number(self, request: Request) -> Frame:
        kind, body = request
        self._sequence = (self._sequence + 1) % 256
        return Frame(kind, self._sequence, body)


def _is_error(reply: Frame, error: Error) -> bool:
    return reply.kind == Kind.ERROR and reply.body == bytes([error])


def _describe(body: bytes) -> Description:
    try:
        return Description.decode(body)
    except ProtocolError as error:
        raise DeviceError(f"the board describes itself with {error}", _CHECK_FIRMWARE) from error
