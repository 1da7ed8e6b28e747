"""An open rig, as scripts see it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numpy.typing import ArrayLike

from irshw.acquisition.hardware import Hardware, open_hardware
from irshw.acquisition.loop import Loop
from irshw.arrays import Complex, ReadingKind, Real, power_of, to_db
from irshw.config.metadata import Metadata
from irshw.config.named_device import NamedDevice
from irshw.config.rigfile import RigFile, RigName, load_rig
from irshw.errors import InputError
from irshw.sim.bench import simulate
from irshw.store.reading import values_of
from irshw.surface.geometry import Layout
from irshw.surface.patterns import as_patterns


class Rig:
    """Made by `open_rig`."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        rig_file = hardware.rig
        self.layout: Layout = hardware.layout
        self.frequency: float = rig_file.frequency
        self.simulated: bool = rig_file.simulated
        self.kind: ReadingKind = rig_file.receiver.device.kind
        self.unit: str = rig_file.receiver.device.unit

    def apply(self, states: ArrayLike) -> None:
        """Put one pattern on the surface."""
        patterns = as_patterns(states, self.layout)
        if len(patterns) != 1:
            raise InputError(f"{len(patterns)} patterns are given", "Apply one at a time.")
        Loop(self.hardware).apply(patterns[0])

    def measure(self, patterns: ArrayLike) -> Complex | Real:
        """(M, N) states to (M,) complex amplitudes or linear powers, on one phase reference."""
        return values_of(Loop(self.hardware).measure(as_patterns(patterns, self.layout)))

    def measure_db(self, patterns: ArrayLike) -> Real:
        """(M, N) states to (M,) levels in `unit`."""
        return to_db(power_of(self.measure(patterns)))

    @property
    def metadata(self) -> Metadata:
        return describe(self.hardware.rig, self.layout)

    circumstances = metadata  # its name in the first release


def describe(rig: RigFile, layout: Layout) -> Metadata:
    return Metadata(
        rig_name=rig.name,
        rig=rig.resolved(),
        devices=rig.identities(),
        simulated=rig.simulated,
        frequency=rig.frequency,
        layout=layout,
        kind=rig.receiver.device.kind,
        unit=rig.receiver.device.unit,
    )


@contextmanager
def open_rig(rig: RigName | RigFile = None) -> Iterator[Rig]:
    """Open a rig file, or a bundled rig by name. By default IRSHW_RIG, ./rig.toml, then `sim`."""
    rig_file = rig if isinstance(rig, RigFile) else load_rig(rig)
    with _opened(rig_file, rig_file.devices) as opened:
        yield opened


def open_surface(rig: RigFile) -> AbstractContextManager[Rig]:
    """A rig that can only `apply`, for which no receiver is needed and no RF comes on."""
    return _opened(rig, list(rig.surfaces))


@contextmanager
def _opened(rig: RigFile, devices: list[NamedDevice[Any]]) -> Iterator[Rig]:
    if rig.in_process:
        simulate(rig)
    with open_hardware(rig, devices) as hardware:
        yield Rig(hardware)
