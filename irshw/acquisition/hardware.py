"""A rig's open devices: single attempts at setting and reading, and recovery after a fault."""

import cmath
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from irshw.acquisition import interrupts
from irshw.arrays import ReadingKind, States
from irshw.config.named_device import NamedDevice
from irshw.config.rigfile import RigFile
from irshw.errors import DeviceError, InputError, IrshwError, TransientError
from irshw.store import locks

PATIENCE = 30.0
"""Seconds that a device gets to come back: to be plugged in again, and to boot."""


class Hardware:
    def __init__(self, rig: RigFile, pool: ThreadPoolExecutor) -> None:
        self.rig = rig
        self.layout, self.chains = rig.arrange()
        self.faults: Counter[str] = Counter()
        self.on_fault: Callable[[TransientError], None] = lambda fault: None
        self._pool = pool
        for named in rig.devices:
            named.device.on_fault = self._count

    def write(self, states: States) -> None:
        """Show a pattern and let it settle. Success also vouches for the pattern before it."""

        def write(index: int) -> None:
            with self.rig.surfaces[index].use() as surface:
                surface.write(self.chains[index].encode(states))

        self._on_every_board(write)
        if self.rig.panel.settle:
            time.sleep(self.rig.panel.settle)

    def confirm(self) -> None:
        """Vouch for the pattern now shown."""

        def confirm(index: int) -> None:
            with self.rig.surfaces[index].use() as surface:
                surface.confirm()

        self._on_every_board(confirm)

    def read(self) -> complex | float:
        try:
            with self.rig.receiver.use() as receiver:
                value = _checked(receiver.read(), receiver.kind)
        except DeviceError:
            self._confirm_source()  # a receiver that hears nothing may not be the one at fault
            raise
        self._confirm_source()
        return value

    def recover(self, fault: TransientError) -> None:
        """Count a fault, and bring back every device that had one."""
        self._count(fault)
        for named in self.rig.devices:
            if named.faulty:
                _revive(named)

    def _confirm_source(self) -> None:
        if self.rig.source:
            with self.rig.source.use() as source:
                source.confirm()

    def _count(self, fault: TransientError) -> None:
        self.faults[fault.kind] += 1
        self.on_fault(fault)

    def _on_every_board(self, action: Callable[[int], None]) -> None:
        others = [self._pool.submit(action, index) for index in range(1, len(self.chains))]
        try:
            action(0)
        finally:
            errors = [other.exception() for other in others]
        for error in filter(None, errors):
            raise error


def _checked(value: complex | float, kind: ReadingKind) -> complex | float:
    if not cmath.isfinite(value):
        raise TransientError(f"it read {value}", "Check its range.", kind="invalid reading")
    if kind == "power" and isinstance(value, complex):
        raise DeviceError("it gave a complex number as a power", 'Set kind = "complex" in it.')
    return complex(value) if kind == "complex" else float(value.real)


@contextmanager
def open_hardware(rig: RigFile, devices: list[NamedDevice[Any]]) -> Iterator[Hardware]:
    """Lock and open these of a rig's devices. On every way out they close, last first."""
    with ExitStack() as stack:
        stack.enter_context(interrupts.terminate_gently())
        for named in devices:
            if named.device.address:
                stack.enter_context(locks.hold(named.device.address))
        stack.push(lambda _, error, __: _close_all(devices, error))
        _raise_together(_attempt_all(devices, lambda device: device.open()))
        yield Hardware(rig, stack.enter_context(ThreadPoolExecutor(len(rig.surfaces))))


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


def _revive(named: NamedDevice[Any]) -> None:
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
            time.sleep(pause)
            pause = min(2 * pause, 0.5)
