"""S-parameters as a MIMO link, in which Sij goes from port j to port i."""

import re

import numpy as np

from irshw.arrays import Real, to_db
from irshw.beamforming.beam import Mimo
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.solvers.objectives import Ports

NEEDS_PHASE = "Calibrate and beamform with complex readings of a stable phase, as a VNA gives."


def as_matrix(calibration: Calibration, served: list[int]) -> tuple[list[int], Ports]:
    """The served channels in the order of the link's matrix, and its size."""
    channels = calibration.channels
    names = list(dict.fromkeys(channels[index].receiver for index in served))
    pairs = {match.groups() for name in names if (match := re.fullmatch(r"[Ss](\d)(\d)", name))}
    receive, transmit = ({pair[end] for pair in pairs} for end in (0, 1))
    if not len(names) == len(pairs) == len(receive) * len(transmit) or receive & transmit:
        raise InputError(
            f"a capacity needs every path of a MIMO link, and the receivers are {', '.join(names)}",
            "Measure from each transmit port to each receive port, such as S31, S41, S32 and S42. "
            "If the rig has more, choose those with --receiver, or `receivers`.",
        )
    models = [calibration.models[index] for index in served]
    has_phase = all(m.kind == "complex" and "phase" not in m.quality.flaws for m in models)
    if calibration.metadata.places or not has_phase:
        raise InputError(
            "a capacity depends on the phases between the paths, which this calibration lacks",
            NEEDS_PHASE,
        )
    order = sorted(served, key=lambda index: channels[index].receiver.upper())
    return order, (len(receive), len(transmit))


def mimo_of(powers: Real, ports: Ports, noise_db: float) -> Mimo:
    """From the powers of the eigenmodes, as `Capacity` gives them."""
    modes = powers.reshape(max(ports), -1, min(ports))[0] + 1e-300
    shares = np.sqrt(modes) / np.sqrt(modes).sum(axis=1, keepdims=True)
    return Mimo(
        capacity=float(np.log2(1 + modes / 10 ** (noise_db / 10)).sum(axis=1).mean()),
        rank=float(np.exp(-(shares * np.log(shares)).sum(axis=1)).mean()),
        singular_db=to_db(ports[1] * modes.mean(axis=0)).tolist(),
    )
