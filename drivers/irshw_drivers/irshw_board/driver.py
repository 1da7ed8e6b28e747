"""The `irshw` surface driver.

A board acts on a frame at its final zero, and waits for that without a time limit. So a pattern is
staged by holding back the final zero of its first frame. Every frame also starts with a zero, so
whatever else follows a staged frame must first spoil it with `WITHDRAW`.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from irshw.arrays import States
from irshw.devices import Board, Playback, PlayingSurface
from irshw.errors import DeviceError, InputError, PlaybackError, TransientError
from irshw.limits import MAX_ELEMENTS
from irshw.settings import Seconds
from irshw_drivers.serial_line.link import SerialLink, SerialSettings
from irshw_protocol import (
    VERSION,
    WITHDRAW,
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
from irshw_protocol.playback import PLAYED, SHORTEST_US, Program, program_for

_SENDS = 3
_HELLO_INTERVAL = 0.1
_HELLO_BYTES = 73  # WITHDRAW, the DAMAGED that it draws, HELLO and the longest DESCRIPTION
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


@dataclass
class _Transfer:
    """A pattern on its way to the board."""

    codes: States
    first: Frame
    rest: list[Request]
    """What follows once `first` is answered, if the pattern does not fit one frame."""
    released: bool = False
    """Whether the final zero of `first` has been sent."""


class IrshwBoard(PlayingSurface[IrshwBoardSettings]):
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
        self._transfer: _Transfer | None = None
        self._memory = 0
        """The board's bytes for playback, once it has been asked."""
        self._program = Program()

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
        self.settling_time = found.settle_us / 1e6
        self.identity = {"name": found.identity, "protocol": str(VERSION)}

    def close(self) -> None:
        with suppress(TransientError):
            if self._transfer and not self._transfer.released:
                self._link.send(WITHDRAW)
        self._transfer = None
        self._link.close()

    def recover(self) -> None:
        # The port stays open if it can, because opening it resets an Arduino.
        if self._greet() != self._description:
            raise DeviceError(
                "the board that answers now is not the one that was opened",
                "Put the first board back, with the firmware that it had.",
            )

    def prepare_write(self, codes: States) -> None:
        self._begin(codes, release=False)

    def begin_write(self, codes: States) -> None:
        self._begin(codes, release=True)

    def write(self, codes: States) -> None:
        self._begin(codes, release=True)
        self._finish()
        if self.settling_time:
            time.sleep(self.settling_time)

    def confirm(self) -> None:
        self._withdraw()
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

    def load_playback(self, codes: States) -> bool:
        self._withdraw()
        if not self._memory:
            self.end_playback()
        program = program_for(self._description, self._memory, codes, self._program)
        if program:
            held, self._program = self._program, Program()  # until all of it has arrived
            for request in program.load_requests(self._description, held):
                self._ask(request, Kind.DONE)
            self._program = program
        return bool(program)

    def start_playback(self, playback: Playback, delay: float) -> None:
        dwell_us, settle_us = round(1e6 * playback.dwell), round(1e6 * playback.settle)
        if dwell_us < settle_us + SHORTEST_US:
            raise PlaybackError(f"the board needs {settle_us} µs to settle", "Raise dwell.")
        self._written, self._sure = None, False
        wait = int(delay / playback.dwell)
        self._ask(self._program.play_request(wait, dwell_us, settle_us), Kind.DONE)

    def end_playback(self) -> int:
        body = self._ask((Kind.STOP, b""), Kind.PLAYED)
        if len(body) < PLAYED.size:
            raise DeviceError("the board's answer to STOP is too short", _CHECK_FIRMWARE)
        played, self._memory = PLAYED.unpack_from(body)
        return int(played)

    def _begin(self, codes: States, *, release: bool) -> None:
        """Send as much of a pattern's first frame as the board does not have yet."""
        transfer = self._transfer
        if transfer and np.array_equal(transfer.codes, codes):
            if release and not transfer.released:
                self._check_unanswered(transfer)
                transfer.released, self._sure = True, False
                self._link.send(b"\0")
            return
        self._withdraw()
        try:
            first, *rest = show_requests(
                self._description, codes, self._written if self._sure else None
            )
        except ValueError as error:
            raise InputError(str(error), "Check the pattern against the board's size.") from error
        self._transfer = _Transfer(codes.astype("uint8"), self._number(first), rest, release)
        self._sure &= not release
        wire = self._transfer.first.encode()
        self._link.send(wire if release else wire[:-1])

    def _finish(self) -> None:
        transfer, self._transfer = self._transfer, None
        if transfer:
            self._await(transfer.first, Kind.DONE)
            for request in transfer.rest:
                self._ask(request, Kind.DONE)
            self._written, self._sure = transfer.codes, True

    def _withdraw(self) -> None:
        """Leave no pattern under way. One that was released is beyond recall, and is finished."""
        if self._transfer and self._transfer.released:
            self._finish()
        elif self._transfer:
            self._check_unanswered(self._transfer)
            self._link.send(WITHDRAW)
            self._transfer = None

    def _check_unanswered(self, staged: _Transfer) -> None:
        """Noise on the idle line can look like the zero that was held back."""
        done = Frame(Kind.DONE, staged.first.sequence)
        if done in self._decoder.feed(self._link.receive()):
            self._transfer, self._sure = None, False
            raise TransientError(
                "the board took the next pattern too early", _CHECK_CABLE, kind="lost pattern"
            )

    def _greet(self) -> Description:
        """Say HELLO until the board has booted. This wipes the trace of any reboot so far."""
        self._sure, self._transfer, self._memory, self._program = False, None, 0, Program()
        self._link.open()
        hello = self._number((Kind.HELLO, b""))
        give_up = self._link.deadline(_HELLO_BYTES) + self.settings.boot_time
        while time.monotonic() < give_up:
            self._link.send(WITHDRAW + hello.encode())  # a killed process may have staged a frame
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
        frame = self._number(request)
        self._link.send(frame.encode())
        return self._await(frame, expected)

    def _await(self, frame: Frame, expected: Kind) -> bytes:
        """The body of the reply. Resending is safe, because the board recognises a repeat."""
        faults: list[TransientError] = []
        while isinstance(reply := self._reply_to(frame), TransientError):
            if len(faults) == _SENDS - 1:
                raise reply
            faults.append(reply)
            self._link.send(frame.encode())
        for fault in faults:
            self.on_fault(fault)
        if reply.kind == expected:
            return reply.body
        if _is_error(reply, Error.REBOOTED):
            raise TransientError(
                "the board rebooted and forgot its pattern", _CHECK_CABLE, kind="reboot"
            )
        if frame.kind == Kind.STOP and _is_error(reply, Error.UNKNOWN_REQUEST):
            raise PlaybackError(
                "the board's firmware has no playback",
                "Flash the firmware that came with this irshw, if the board has the memory for it.",
            )
        errors = [error.name for error in Error if _is_error(reply, error)]
        answer = errors[0] if errors else f"a reply of kind {reply.kind:#04x}"
        asked = Kind(frame.kind).name
        raise DeviceError(f"the board answered {asked} with {answer}", _CHECK_FIRMWARE)

    def _reply_to(self, frame: Frame) -> Frame | TransientError:
        """The reply, or the reason why none came."""
        cause, kind = "the board did not answer", "lost reply"
        # A withdrawn frame, the request and the reply may all have yet to cross the line.
        for reply in self._replies(self._link.deadline(3 * self._description.capacity)):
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
