"""Carries a run on from the magnitudes of complex readings whose phase is unstable."""

from dataclasses import replace

from irshw.arrays import States, power_of
from irshw.estimation.method import Method, Problem, Readings
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.random_patterns import RandomPatterns
from irshw.estimation.model import Model
from irshw.estimation.repeats import MAGNITUDES_USED


def from_powers(problem: Problem) -> Method:
    """The method that measures every element from powers."""
    return (RandomPatterns if problem.channels > 1 else Adaptive)(replace(problem, kind="power"))


class Magnitudes(Method):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._method = from_powers(problem)

    def minimum(self) -> int:
        return self._method.minimum()

    def expected(self) -> int:
        return self._method.expected()

    def indispensable(self, readings: Readings) -> int:
        return 0  # its verdict says so if they were too few

    def propose(self, readings: Readings, left: int | None) -> States:
        return self._method.propose(replace(readings, values=power_of(readings.values)), left)

    def _models(self, readings: Readings) -> list[Model]:
        models = self._method._models(replace(readings, values=power_of(readings.values)))
        return [model.warned("phase", MAGNITUDES_USED) for model in models]
