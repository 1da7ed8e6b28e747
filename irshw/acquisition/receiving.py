"""One reading of every channel: from each receiver, and at each frequency of a band."""

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import power_of
from irshw.config.checked_rig import RigFile
from irshw.config.named_device import NamedDevice
from irshw.devices import Receiver
from irshw.errors import DeviceError, TransientError
from irshw.store.reading import Value

_SURELY_DB = -1.0
"""Noise takes a power sensor a little below zero, but never by a milliwatt."""


def read_channels(rig: RigFile) -> Value:
    """A number, or (C,) of them: receiver by receiver, each from its lowest frequency up."""
    frequencies, stepping = rig.top.frequencies, rig.stepping
    blocks: dict[str, list[NDArray[Any]]] = {named.role: [] for named in rig.receivers}
    for named in rig.receivers:
        if named not in stepping:
            blocks[named.role].append(_read(named, len(frequencies), rig))
    for frequency in frequencies if stepping else ():
        _tune(rig, frequency)
        for named in stepping:
            blocks[named.role].append(_read(named, 1, rig))
    parts = [np.hstack(block).ravel() for block in blocks.values()]
    values = np.concatenate(parts if rig.kind == "complex" else list(map(power_of, parts)))
    return values if len(values) > 1 else values.item()


def _tune(rig: RigFile, frequency: float) -> None:
    if rig.source:
        with rig.source.use() as source:
            source.tune_in_band(rig.source.tuned(frequency))
    for named in rig.stepping:
        with named.use() as receiver:
            epoch = receiver.epoch
            receiver.tune_in_band(named.tuned(frequency))
            receiver.epoch = epoch  # tuning keeps the level; the rig's `kind` allows for the phase


def _read(named: NamedDevice[Receiver[Any]], points: int, rig: RigFile) -> NDArray[Any]:
    """(inputs, points)"""
    try:
        with named.use() as receiver:
            values = _checked(receiver.read(), receiver, points)
    except DeviceError:
        confirm_source(rig)  # a receiver that hears nothing may not be the one at fault
        raise
    confirm_source(rig)
    # A mirrored spectrum turns the band round, and the sign of every phase.
    return values[:, ::-1].conj() if named.converter.if_inverted else values


def confirm_source(rig: RigFile) -> None:
    if rig.source:
        with rig.source.use() as source:
            source.confirm()


def _checked(value: Any, receiver: Receiver[Any], points: int) -> NDArray[Any]:
    values, shape = _numbers(value), (len(receiver.named_inputs) or 1, points)
    if values.size != shape[0] * shape[1]:
        raise DeviceError(
            f"it returned {values.size} values where {shape[0] * shape[1]} are due",
            "Return one for each frequency of the band, or take the frequency as an argument.",
        )
    if not (cmath.isfinite(values.sum()) or np.isfinite(values).all()):
        bad = values[~np.isfinite(values)].flat[0]
        raise TransientError(f"it read {bad}", "Check its range.", kind="invalid reading")
    if receiver.kind == "complex":
        return values.astype(complex).reshape(shape)
    if np.iscomplexobj(values):
        raise DeviceError(
            "it gave a complex number as a power",
            'Set readings = "complex" for a function, or kind = "complex" in a driver.',
        )
    if receiver.unit in ("dB", "dBm") and values.min() < _SURELY_DB:
        raise DeviceError(
            f"it returned {values.min():g} as a linear power, which looks like a level in dB",
            'Set readings = "dB" for a function, or return 10 ** (level / 10).',
        )
    return values.astype(float).reshape(shape)


def _numbers(value: Any) -> NDArray[Any]:
    if value is None:
        raise TransientError(
            "it returned nothing", "End it with a `return` of the reading.", kind="no reading"
        )
    values = np.asarray(value)
    if values.dtype.kind in "iufc":
        return values
    if hasattr(value, "__float__") and values.dtype.kind == "O":  # such as a Decimal
        return np.asarray(float(value))
    raise DeviceError(f"it returned {value!r:.40}, which is no number", "Convert it with float().")
