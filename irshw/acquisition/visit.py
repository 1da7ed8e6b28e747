"""A sweep's readings at one angle or place, and which pattern it must read next.

The list is read in turns, with one of its patterns in between as a reference. Then whichever
pattern leads is read again, until one leads that has repeated its level.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irshw.acquisition.repeats import Drift, Levels, drift_of, robust_levels
from irshw.arrays import Real, power_of, to_db
from irshw.store.reading import Reading, Role, Value
from irshw.store.run import Run

CONFIRMED = 7
"""The fewest readings of a winner."""
_SURE_DB = 0.3
"""The error that it may have then. More is allowed with each reading, so that they end."""
_RIVALS, _CLOSE_DB = 3, 1.0
_FEWEST_OF_RIVAL, _MOST_OF_RIVAL = 5, 25
_TIE_DB = 0.05
"""A lead too small to be worth more readings."""
_OPENING = 8
"""The readings among which the reference is chosen."""
_BATCH = 256


class Winner(NamedTuple):
    level_db: float
    pattern: int
    readings: int
    error_db: float


class Visit:
    """Patterns compete at each of R receivers, and at all together, which is the last contest."""

    def __init__(self, patterns: int, repeats: int, receivers: int, points: int) -> None:
        """With 1 for `points`, a band is kept only as its mean power."""
        self.patterns, self.size, self.taken = patterns, patterns * repeats, 0
        self._powers = np.zeros((self.size, receivers, points))
        self.times = np.zeros(self.size)
        self.references: list[tuple[float, Value]] = []
        self.again: dict[int, list[Real]] = {}
        self._pooled: dict[int, Levels] = {}
        self._spent = 0
        self._last: dict[int, int] = {}
        """How many readings had been `_spent` on confirming when each entry was last read."""
        between = int(np.clip(self.size // 16, 1, 32))
        has_references = patterns > 1 and self.size >= 2 * _OPENING
        # Counted back from the list's last reading, so that they reach its end.
        self.references_before = range((self.size - 1) * has_references, _OPENING - 1, -between)

    def add(self, reading: Reading) -> None:
        powers = power_of(reading.value).reshape(self._powers.shape[1], self._powers.shape[2], -1)
        if reading.role == "pattern":
            self._powers[self.taken], self.times[self.taken] = powers.mean(axis=2), reading.time
            self.taken += 1
        if reading.role == ("reference" if self.patterns > 1 else "pattern"):
            self.references.append((reading.time, reading.value))
        if (entry := reading.entry) is not None:
            self._last[entry] = self._spent = self._spent + 1
            self.again.setdefault(entry, []).append(powers.mean(axis=2))
            pool = np.concatenate([self.own[:, entry], self.again[entry]])
            self._pooled[entry] = robust_levels(pool[:, None])
            self._scores[entry] = _contests(self._pooled[entry].powers)[0]

    @property
    def own(self) -> Real:
        """(N, P, R, F) the turns that are finished, or else what there is of the first."""
        turns, rest = divmod(self.taken, self.patterns)
        shape = (turns, self.patterns) if turns else (1, rest)
        return self._powers[: shape[0] * shape[1]].reshape(*shape, *self._powers.shape[1:])

    @cached_property
    def listed(self) -> Levels:
        """From the list's own readings alone."""
        return robust_levels(self.own)

    @property
    def refuted(self) -> dict[int, Levels]:
        """The patterns whose readings in the list did not repeat, with their true levels."""
        pooled, turns = self._pooled.items(), len(self.own)
        return {entry: at for entry, at in pooled if at.kept[:turns].mean(axis=0).min() <= 0.5}

    def drift(self) -> Drift:
        if not self.references:
            return Drift()
        # In turns, all patterns show the gain, and so far more closely than the reference alone.
        gains = np.median(self.own.sum(axis=3) / (self.listed.powers.sum(axis=2) + 1e-300), axis=1)
        series = [*self.reference_values.swapaxes(0, 1), *gains.T[..., None]]
        return Drift.worst(map(drift_of, series))

    @property
    def reference_values(self) -> np.ndarray:
        """(M, R, F)"""
        values = np.array([value for _, value in self.references])
        return values.reshape(len(values), self._powers.shape[1], -1)

    def next_of_list(self) -> tuple[list[int], list[Role]]:
        """The next entries to read, and their roles."""
        opening = self.references_before and self.taken < _OPENING
        stop = _OPENING if opening else min(self.taken + _BATCH, self.size)
        # A strong one, but not the strongest, which may be a burst.
        reference = np.argsort(self._powers[:_OPENING].sum(axis=(1, 2)))[-3:][0]
        entries: list[int] = []
        roles: list[Role] = []
        for index in range(self.taken, stop):
            if index in self.references_before:
                entries.append(reference)
                roles.append("reference")
            entries.append(index)
            roles.append("pattern")
        return [int(entry) % self.patterns for entry in entries], roles

    def in_doubt(self, record: Real | float = -np.inf) -> int | None:
        """The entry to read again. `record` holds the levels that won at earlier angles."""
        # The lead that a newcomer needs grows, so that a list of equals is not read all over.
        margin = _TIE_DB + (self._spent / (self.size + 200)) ** 2
        scores = self._scores + margin * (self._counts > len(self.own))[:, None]
        for contest, beaten in enumerate(np.broadcast_to(record, scores.shape[1])):
            now, then = scores[:, contest], self._first_scores[:, contest]
            leader = int(now.argmax())
            if now[leader] > beaten and not self._is_settled(leader):
                return leader
            for rival in _highest(now):
                is_close = now[rival] > max(beaten, now[leader] - _CLOSE_DB)
                if is_close and self._count(rival) < _FEWEST_OF_RIVAL:
                    return rival
            # Those that fell back may have been shadowed for a while, so they get the last word.
            for rival in set(_highest(then)).intersection(self.again) - {leader}:
                latest = _contests(np.array(self.again[rival][-2:]))[:, contest].min()
                may_recover = self._last[rival] < self._last.get(leader, 0) or latest > now[leader]
                fell = then[rival] > max(beaten, now[leader] + _CLOSE_DB / 2)
                if fell and may_recover and self._count(rival) < _MOST_OF_RIVAL:
                    return rival
        return None

    def winners(self) -> list[Winner]:
        """Of each contest. Once any pattern is confirmed, no other can win."""
        eligible = self._counts >= min(self._counts.max(), CONFIRMED)
        found = []
        for contest, scores in enumerate(self._scores.T):
            entry = int(np.where(eligible, scores, -np.inf).argmax())
            errors = self._errors_db(entry)
            error = errors[contest] if contest < len(errors) else errors.max()
            found.append(Winner(float(scores[entry]), entry, self._count(entry), float(error)))
        return found

    @cached_property
    def _first_scores(self) -> Real:
        return _contests(self.listed.powers)

    @cached_property
    def _scores(self) -> Real:
        """(P, contests) from all of a pattern's readings."""
        return self._first_scores.copy()

    @property
    def _counts(self) -> np.ndarray:
        counts = np.full(len(self._scores), len(self.own))
        counts[list(self.again)] = list(map(self._count, self.again))
        return counts

    def _count(self, entry: int) -> int:
        return len(self.own) + len(self.again.get(entry, ()))

    def _errors_db(self, entry: int) -> Real:
        pooled = self._pooled.get(entry)
        return np.asarray(pooled.errors_db[0] if pooled else self.listed.errors_db[entry])

    def _is_settled(self, entry: int) -> bool:
        count = self._count(entry)
        return (
            count >= CONFIRMED and not self._errors_db(entry).max() > _SURE_DB * count / CONFIRMED
        )


def stored_visits(run: Run, points: int = 1) -> Iterator[Visit]:
    """Each that has begun."""
    header, patterns, visit = run.header, run.list_length(), None
    for reading in run.readings():
        if reading.role == "pattern" and (visit is None or visit.taken == visit.size):
            if visit:
                yield visit
            visit = Visit(patterns, header.repeats, len(header.metadata.receivers), points)
        if visit:
            visit.add(reading)
    if visit:
        yield visit


def _contests(powers: Real) -> Real:
    """(P, R, F) powers as levels in dB, with one more for all receivers if there are several."""
    each = powers.mean(axis=-1)
    return to_db(np.column_stack([each, each.mean(axis=1)]) if each.shape[1] > 1 else each)


def _highest(scores: Real) -> list[int]:
    return sorted(np.argpartition(-scores, min(_RIVALS, len(scores)) - 1)[:_RIVALS].tolist())
