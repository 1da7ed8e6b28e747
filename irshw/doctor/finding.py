"""What the doctor says of one thing, and of a whole rig."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """With a "fail", calibration would not work."""
    text: str
    fix: str = ""

    @classmethod
    def of_warning(cls, check: str, verdict: Literal["warn", "fail"], warning: str) -> Self:
        """A warning has the fault in its first sentence, and what to do in its last."""
        sentences = warning.split(". ")
        return cls(check, verdict, f"{sentences[0].removesuffix('.')}.", sentences[-1])

    def lines(self) -> list[tuple[str, str]]:
        """Labels of one width, and the text beside each."""
        verdict = "ok" if self.verdict == "ok" else self.verdict.upper()
        rows = [(verdict, self.check, self.text), ("", "fix:", self.fix)]
        return [(f"  {first:<5} {second:<12} ", text) for first, second, text in rows if text]


@dataclass(frozen=True, repr=False)
class Diagnosis:
    findings: tuple[Finding, ...]
    software: str
    simulated: bool

    @property
    def ready(self) -> bool:
        return all(finding.verdict != "fail" for finding in self.findings)

    @property
    def conclusion(self) -> str:
        return "Ready to calibrate." if self.ready else "Calibration would not work."

    def as_json(self) -> dict[str, Any]:
        return {"ready": self.ready} | asdict(self)

    def __repr__(self) -> str:
        lines = [label + text for finding in self.findings for label, text in finding.lines()]
        return "\n".join([*lines, self.conclusion + "  [SIMULATED]" * self.simulated])


def rounded_up(value: float) -> int:
    """To two figures, for advice that should be easy to type and on the safe side."""
    unit = 10 ** max(math.floor(math.log10(max(value, 1))) - 1, 0)
    return int(math.ceil(value / unit) * unit)
