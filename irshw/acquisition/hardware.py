"""A rig's open devices: single attempts at setting and reading, and recovery after a fault."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from irshw.acquisition import interrupts
from irshw.acquisition.playback import Player
from irshw.acquisition.receiving import read_channels
from irshw.arrays import States
from irshw.config.checked_rig import RigFile
from irshw.config.metadata import is_python_file
from irshw.config.named_device import NamedDevice
from irshw.config.panel import Chain
from irshw.devices import Surface
from irshw.errors import DeviceError, InputError, IrshwError, TransientError
from irshw.store import locks
from irshw.store.reading import Value
from irshw.surface.geometry import Layout

PATIENCE = 30.0
"""Seconds that a device gets to come back: to be plugged in again, and to boot."""
LONGEST_MOVE = 600.0
"""Seconds after which a positioner that still moves is stopped."""
_POLL = 0.02


class Hardware:
    def __init__(self, rig: RigFile) -> None:
        self.rig = rig
        self.faults: Counter[str] = Counter()
        self.on_fault: Callable[[TransientError], None] = lambda fault: None
        self.on_read: Callable[[Value], None] = lambda value: None
        self.checkpoint: Callable[[], None] = lambda: None
        """Called wherever work may safely end. It raises if another thread has asked for that."""
        self.shown: States | None = None
        """The last pattern that the boards took."""
        self.is_open = True
        self.settle = rig.panel.settle
        self._inputs = [rig.receiver_at(place).device for place in range(len(rig.receiver_names))]
        self.player = Player(self, rig.panel.dwell, self.settle) if rig.panel.dwell else None
        for named in rig.devices:
            named.device.on_fault = self.count

    # Arranged on first use: only an open board may know its size, and `irshw read` opens none.
    @cached_property
    def layout(self) -> Layout:
        return self.rig.arrange()[0]

    @cached_property
    def chains(self) -> list[Chain]:
        return self.rig.arrange()[1]

    @property
    def epochs(self) -> tuple[int, ...]:
        """One for each of the rig's `receiver_names`."""
        return tuple(receiver.epoch for receiver in self._inputs)

    def write(self, states: States, following: States | None = None) -> None:
        """Show a pattern and let it settle. Success also vouches for the pattern before it.

        The `following` pattern is put on the line, so that it travels while this one is read.
        """
        self.require_open()
        codes = [chain.encode(states) for chain in self.chains]
        if len(codes) > 1:
            self._on_every_board(lambda surface, index: surface.begin_write(codes[index]))
        staged = [] if following is None else [chain.encode(following) for chain in self.chains]

        def finish(surface: Surface[Any], index: int) -> None:
            surface.write(codes[index])
            if staged:  # at once, so that no board's line stands idle while another replies
                surface.prepare_write(staged[index])

        self._on_every_board(finish)
        self.shown = states
        if self.settle:
            time.sleep(self.settle)

    @contextmanager
    def recoded(self, code: int | None) -> Iterator[None]:
        """For a while, state 0 stands for this code of the boards, if one is given."""
        usual = self.chains
        if code is not None:
            self.chains = [chain.with_first(code) for chain in usual]
        try:
            yield
        finally:
            self.chains = usual

    def confirm(self) -> None:
        """Vouch for the pattern now shown."""
        self._on_every_board(lambda surface, _: surface.confirm())

    def read(self, *, turned: bool = False) -> Value:
        """Every channel. If `turned`, the positioner vouches for its angle too."""
        self.checkpoint()
        value = read_channels(self.rig)
        if turned:
            self.confirm_angle()
        self.on_read(value)
        return value

    def confirm_angle(self) -> None:
        if self.rig.positioner:
            with self.rig.positioner.use() as positioner:
                positioner.confirm()

    def turn(self, angle: float) -> None:
        """Move the positioner and wait until it stands still. Whatever interrupts stops it."""
        self.require_open()
        named = self.rig.positioner_for([angle])
        deadline = time.monotonic() + LONGEST_MOVE
        try:
            with named.use() as positioner:
                positioner.move(angle)
                while positioner.is_moving():
                    if time.monotonic() > deadline:
                        raise DeviceError(
                            f"it has not reached {angle:g}° after {LONGEST_MOVE:g} s",
                            "Check that it is free to turn, and its speed.",
                        )
                    self.checkpoint()
                    time.sleep(_POLL)
        except BaseException as error:
            with interrupts.deferred():
                for failure in _attempt_all([named], lambda device: device.stop()):
                    error.add_note(f"The motor may still run: {failure}")
            raise
        time.sleep(self.rig.travel.settle)

    def recover(self, fault: TransientError) -> None:
        """Count a fault, and bring back every device that had one."""
        self.count(fault)
        for named in self.rig.devices:
            if named.faulty:
                _revive(named, self.checkpoint)

    def require_open(self) -> None:
        if not self.is_open:
            raise InputError("the rig is closed", "Open it again with irshw.open_rig.")

    def count(self, fault: TransientError) -> None:
        self.faults[fault.kind] += 1
        self.on_fault(fault)

    def _on_every_board(self, action: Callable[[Surface[Any], int], None]) -> None:
        """A board that fails does not stop the others, whose replies may be under way."""
        errors = []
        for index, named in enumerate(self.rig.surfaces):
            try:
                with named.use() as surface:
                    action(surface, index)
            except IrshwError as error:
                errors.append(error)
        if errors:
            raise errors[0]


@contextmanager
def open_hardware(rig: RigFile, devices: list[NamedDevice[Any]]) -> Iterator[Hardware]:
    """Lock and open these of a rig's devices. On every way out they close, last first."""
    with ExitStack() as stack:
        stack.enter_context(interrupts.terminate_gently())
        if is_python_file(rig.name) and not rig.in_process:  # functions have no address to lock
            stack.enter_context(locks.hold(rig.name))
        for named in devices:
            if named.device.address:
                stack.enter_context(locks.hold(named.device.address))
        stack.push(lambda _, error, __: _close_all(devices, error))
        _raise_together(_attempt_all(devices, lambda device: device.open()))
        hardware = Hardware(rig)
        try:
            yield hardware
        finally:
            hardware.is_open = False


def _close_all(devices: list[NamedDevice[Any]], leaving: BaseException | None) -> None:
    with interrupts.deferred():
        errors = _attempt_all(devices[::-1], lambda device: device.close())
    if leaving is None:
        _raise_together(errors)
    else:  # it must not hide why we are leaving, nor go unsaid: RF may still be on
        for error in errors:
            leaving.add_note(f"On closing, {error}")


def _attempt_all(
    devices: list[NamedDevice[Any]], action: Callable[[Any], None]
) -> list[IrshwError]:
    errors = []
    for named in devices:
        try:
            with named.use() as device:
                action(device)
        except IrshwError as error:
            errors.append(error)
    return errors


def _raise_together(errors: list[IrshwError]) -> None:
    if len(errors) == 1:
        raise errors[0]
    if errors:
        kind = InputError if all(isinstance(e, InputError) for e in errors) else DeviceError
        lines = "".join(f"\n  {error}" for error in errors)
        raise kind(f"{len(errors)} devices failed:{lines}") from ExceptionGroup("devices", errors)


def _revive(named: NamedDevice[Any], checkpoint: Callable[[], None]) -> None:
    deadline, pause = time.monotonic() + PATIENCE, 0.05
    while named.faulty:
        try:
            with named.use() as device:
                device.recover()
            named.faulty = False
        except TransientError as fault:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"{fault.cause}, and it did not come back in {PATIENCE:g} s", fault.fix
                ) from fault
            checkpoint()
            time.sleep(pause)
            pause = min(2 * pause, 0.5)
