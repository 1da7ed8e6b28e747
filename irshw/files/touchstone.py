"""One S-parameter over frequency, from a Touchstone file and into one."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irshw.arrays import Complex, Real
from irshw.errors import InputError
from irshw.files.text import read_text

_NOISE_ROW = 5
"""Numbers in a row of the noise parameters that may follow a two-port's data."""


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    frequencies: Real
    s: Complex
    """(F, ports, ports)"""

    @property
    def parameters(self) -> list[str]:
        ports = range(1, min(self.s.shape[1], 9) + 1)
        return [f"S{to}{source}" for source in ports for to in ports]

    def at(self, frequency: float, parameter: str = "S11") -> complex:
        """Interpolated in magnitude and phase."""
        low, high = self.frequencies[[0, -1]]
        if not low * (1 - 1e-12) <= frequency <= high * (1 + 1e-12):
            raise InputError(
                f"{self.path} covers {low / 1e9:g} to {high / 1e9:g} GHz, "
                f"not {frequency / 1e9:g} GHz",
                "Change the frequency or the file.",
            )
        if parameter not in self.parameters:
            raise InputError(
                f"{self.path} has no {parameter}", f"It has {', '.join(self.parameters)}."
            )
        start = max(int(np.searchsorted(self.frequencies, frequency)) - 1, 0)
        near = self.frequencies[start : start + 2]
        values = self.s[start : start + 2, int(parameter[1]) - 1, int(parameter[2]) - 1]
        magnitude = np.interp(frequency, near, np.abs(values))
        phase = np.interp(frequency, near, np.unwrap(np.angle(values)))
        return complex(magnitude * np.exp(1j * phase))


def read_network(path: Path) -> Network:
    try:
        # Not skrf.Network, which would unpickle a file that is not Touchstone.
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise InputError(
            "Touchstone files need scikit-rf", "Install it: pip install scikit-rf"
        ) from error
    lines = [_tidy(path, n, line) for n, line in enumerate(read_text(path).split("\n"), 1)]
    stream = io.StringIO("\n".join(_in_order(path, lines)))
    stream.name = path.name.lower()  # the extension tells the number of ports
    fix = "Export it again from the analyser or the simulator."
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, s = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # the parser raises whatever its input trips over
        raise InputError(f"{path} is not a Touchstone file ({error})", fix) from error
    if not len(s) or not np.isfinite(s).all() or not np.isfinite(frequencies).all():
        raise InputError(f"{path} needs finite values at one frequency or more", fix)
    # Segments of a sweep may share their ends, but two different traces are not one file.
    distinct, first, places = np.unique(frequencies, return_index=True, return_inverse=True)
    if (differs := np.abs(s - s[first][places]).max(axis=(1, 2)) > 0.05 * np.abs(s).max()).any():
        raise InputError(
            f"{path} gives {frequencies[differs][0] / 1e9:g} GHz twice, with different values",
            "Keep one sweep in each file.",
        )
    return Network(path, distinct, s[first])


def touchstone_text(
    frequencies: Sequence[float], ports: int, s: Mapping[str, Complex], comments: Sequence[str]
) -> str:
    """Version 1, which every tool reads. A parameter that is not given is written as 0."""
    matrix = np.zeros((len(frequencies), ports, ports), dtype=np.complex128)
    for name, values in s.items():
        matrix[:, int(name[1]) - 1, int(name[2]) - 1] = values
    lines = [f"! {' '.join(comment.split())}" for comment in comments] + ["# Hz S RI R 50"]
    for frequency, values in zip(frequencies, matrix, strict=True):
        # The format lists a two-port column by column on one line, and any other row by row.
        rows = [values.T.ravel()] if ports == 2 else list(values)
        parts = [row[start : start + 4] for row in rows for start in range(0, len(row), 4)]
        texts = [" ".join(f"{v.real:.9e} {v.imag:.9e}" for v in part) for part in parts]
        lines.append(f"{frequency:.12g} " + "\n  ".join(texts))
    return "\n".join(lines) + "\n"


def _in_order(path: Path, lines: list[str]) -> list[str]:
    """A two-port's rows by frequency. Its parser takes all after a fall for noise parameters."""
    if path.suffix.lower() != ".s2p" or any(line.startswith("[") for line in lines):
        return lines
    rows: list[list[str]] = []
    for cells in (line.split() for line in lines if line and not line.startswith("#")):
        if rows and len(rows[-1]) < 9:
            rows[-1] += cells  # a row may be broken over lines
        elif rows and len(cells) == _NOISE_ROW and float(cells[0]) <= float(rows[-1][0]):
            break
        else:
            rows.append(cells)
    rows.sort(key=lambda row: float(row[0]))
    return [line for line in lines if line.startswith("#")] + [" ".join(row) for row in rows]


def _tidy(path: Path, number: int, line: str) -> str:
    """A line without its comment, and with plain numbers if it holds data."""
    content = line.partition("!")[0].strip()
    if content.startswith(("#", "[")):
        return content
    # Cells are set apart by white space or semicolons, so a comma between digits is decimal.
    cells = re.sub("[−–]", "-", content).replace(";", " ").split()
    if len(cells) == 1 or "." in content:
        cells = " ".join(cells).replace(",", " ").split()
    try:
        return " ".join(repr(float(cell.replace(",", "."))) for cell in cells)
    except ValueError as error:
        raise InputError(
            f"{path}, line {number}: {content[:40]!r} is not a row of numbers",
            "Begin a comment with !.",
        ) from error
