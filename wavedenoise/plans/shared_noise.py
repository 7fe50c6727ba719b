"""Lets the planes of one stack and channel share their measurements, so that the result does not flicker."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

from wavedenoise.plans.survey import spread_indices
from wavedenoise.source import Source

_MOST_PLANES = 7
_StackResult = TypeVar("_StackResult")


def measured_planes(count: int) -> list[int]:
    """Return the indices of the planes that are measured in a stack of that many."""
    return sorted(set(spread_indices(count, _MOST_PLANES).tolist()))


class Stack:
    """A few planes of a stack, and what has been measured on them. Safe to use from several threads."""

    def __init__(self, planes: Sequence[Source]) -> None:
        self._planes = [planes[index] for index in measured_planes(len(planes))]
        self._lock = threading.Lock()
        self._results: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def once(self, key: Hashable, measure: Callable[[Sequence[Source]], _StackResult]) -> _StackResult:
        """Return `measure(planes)`, which runs only the first time that this key is asked for."""
        with self._lock:
            if key not in self._results:
                self._results[key] = measure(self._planes)
            return cast(_StackResult, self._results[key])

    def seen_as(self, key: Hashable, view: Callable[[Source], Source]) -> "Stack":
        """Return the stack of the same view of each plane, such as one channel."""
        return self.once(key, lambda planes: Stack([view(plane) for plane in planes]))
