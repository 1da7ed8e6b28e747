"""An Arduino that speaks the irshw serial protocol, with all of an Arduino's bad habits."""

from irshw_drivers.irshw_board.driver import IrshwBoardSettings
from irshw_drivers.serial_line.emulator.board import SerialBoardEmulator
from irshw_protocol import Description, Responder

RECEIVE_BUFFER = 64


class IrshwBoardEmulator(SerialBoardEmulator[IrshwBoardSettings]):
    """It resets when the port opens, chatters as it boots, and buffers 64 bytes while busy."""

    boot_time = 0.05
    resets_on_open = True
    name = "irshw-emulator"
    _firmware: Responder | None = None
    _backlog: bytes | None = None
    """What has arrived while the board is busy, or None while it is not."""

    def opened(self) -> None:
        if self.resets_on_open:
            self.reboot()

    def restart(self) -> bytes:
        self._firmware = self._backlog = None
        return b"\xf0\0\x14\x10Booting...\r\nready"

    def receive(self, data: bytes) -> None:
        if self._backlog is not None:
            self._backlog = (self._backlog + data)[:RECEIVE_BUFFER]
            return
        if self._firmware is None:  # the first bytes since it booted
            size = (self.board.rows, self.board.columns, self.board.bits)
            description = Description(*size, RECEIVE_BUFFER, identity=self.name)
            self._firmware = Responder(description, self.latch, self._send)
        self._firmware.receive(data)

    def _send(self, reply: bytes) -> None:
        if (busy := self.reply(reply)) > 0 and self._backlog is None:
            self._backlog = b""
            self.later(busy, self._catch_up)

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog, None
        if backlog:
            self.receive(backlog)
