"""Cuts a stack into overlapping slabs, which limit the number of planes that are held at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array

Index = tuple[int, int, int]
"""A plane's place in time, in depth and among the bands."""

_LONGEST, _MOST_PLANES = 18, 100
"""The most planes along one axis, and in a slab. The network learned from up to 16 along one axis."""
_MOST_OVERLAP = 4


@dataclass(frozen=True)
class SlabRun:
    """A slab's planes along one axis."""

    start: int
    weights: Array
    """The run's share in each of its planes. The shares of all the runs that hold a plane sum to 1."""

    @property
    def stop(self) -> int:
        return self.start + len(self.weights)


def runs_of(shape: Sequence[int]) -> list[list[SlabRun]]:
    """Cut each axis into runs. Every choice of one run on each axis is a slab."""
    longest = _LONGEST
    while math.prod(min(length, longest) for length in shape) > _MOST_PLANES:
        longest -= 1
    return [_runs(length, longest) for length in shape]


def _runs(length: int, longest: int) -> list[SlabRun]:
    overlap = min(longest // 4, _MOST_OVERLAP)
    count = max(-(-(length - overlap) // (longest - overlap)), 1)
    size = min(-(-(length - overlap) // count) + overlap, length)
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    # A plane at the end of a slab has neighbours on one side only.
    fade = np.minimum(np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5, overlap)
    total = np.zeros(length)
    for start in starts:
        total[start : start + size] += fade
    return [SlabRun(start, fade / total[start : start + size]) for start in starts]
