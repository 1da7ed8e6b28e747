"""Tell repeated patterns from new ones."""

import numpy as np

from irshw.arrays import Indices, States


class DistinctRows:
    """Numbers the distinct rows of `patterns` in the order in which they first appear."""

    def __init__(self, patterns: States) -> None:
        self._numbers: dict[bytes, int] = {}
        numbers = [self._numbers.setdefault(key, len(self._numbers)) for key in _keys(patterns)]
        self.labels: Indices = np.array(numbers, dtype=np.intp)
        """Each row's number."""

    def firsts(self) -> Indices:
        """The row at which each number first appears."""
        return np.unique(self.labels, return_index=True)[1]

    def earlier(self) -> Indices:
        """For each row, the last one before it that has the same pattern, or −1."""
        order = np.argsort(self.labels, kind="stable")
        same = np.diff(self.labels[order]) == 0
        earlier = np.full(len(order), -1, dtype=np.intp)
        earlier[order[1:][same]] = order[:-1][same]
        return earlier

    def find(self, patterns: States) -> Indices:
        """The numbers of other patterns, and −1 for those that never appeared."""
        return np.array([self._numbers.get(key, -1) for key in _keys(patterns)], dtype=np.intp)

    def counts(self, patterns: States) -> Indices:
        """How often each of these patterns appeared."""
        return np.append(np.bincount(self.labels), 0)[self.find(patterns)]


def _keys(patterns: States) -> list[bytes]:
    rows = np.ascontiguousarray(patterns, dtype=np.uint8)
    keys: list[bytes] = rows.view(f"V{rows.shape[1]}").ravel().tolist()
    return keys
