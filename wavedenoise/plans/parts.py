"""A picture, the stack with which it shares its measurements, and the parts into which measuring splits it.

A part is what one shrinker denoises: the whole picture, a channel, a phase of a mosaic, or its brightness.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

from wavedenoise.config.schema import Method
from wavedenoise.noise.model import NoiseModel
from wavedenoise.noise.period import NO_PERIOD, Period
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey, spread_indices
from wavedenoise.plans.wrapping import ChannelView
from wavedenoise.source import Source

_MOST_PLANES = 7
_StackResult = TypeVar("_StackResult")


def measured_planes(count: int) -> list[int]:
    """Return the indices of the planes that are measured in a stack of that many."""
    return sorted(set(spread_indices(count, _MOST_PLANES).tolist()))


class Stack:
    """A few planes of one stack and channel, and what has been measured on them.

    All its planes share that, so that the result does not flicker. Safe to use from several threads.
    """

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

    def seen_as(self, key: Hashable, view: Callable[[Source], Source]) -> Stack:
        """Return the stack of the same view of each plane, such as one channel."""
        return self.once(key, lambda planes: Stack([view(plane) for plane in planes]))


@dataclass(frozen=True)
class NoisyPicture:
    """A source, with everything that affects how it is measured."""

    source: Source
    method: Method
    noise_options: NoiseOptions
    stack: Stack | None = None
    """The planes with which it shares its measurements."""
    name: str = ""
    """Which part of the whole picture this is, as a path such as "/phase (0, 1)/channel 2"."""

    @property
    def is_counts(self) -> bool:
        return self.source.dtype.kind in "iu"

    def seen_as(
        self, name: str, view: Callable[[Source], Source], period: Period = NO_PERIOD
    ) -> NoisyPicture:
        """Apply a view to the picture, and to the other planes of its stack."""
        stack = self.stack and self.stack.seen_as((name, period), view)
        return replace(self, source=view(self.source), stack=stack, name=f"{self.name}/{name}")

    def channels(self) -> list[NoisyPicture]:
        count = self.source.shape[0]
        return [self.seen_as(f"channel {i}", partial(ChannelView, index=i)) for i in range(count)]

    def reused_noise(self) -> NoiseModel | None:
        """Return the noise that an earlier measurement gives this part, if the caller passed one."""
        if not (models := self.noise_options.reused):
            return None
        # A part that the measured picture did not have gets the noise of its noisiest, without the map.
        noise = models.get(self.name) or replace(next(iter(models.values())), map=None)
        return noise.for_channels(self.source.shape[0])


@dataclass(frozen=True)
class Part:
    """A picture that needs no more splitting, with its noise and the blocks that were sampled from it."""

    picture: NoisyPicture
    noise: NoiseModel
    survey: Survey


@dataclass(frozen=True)
class SplitPicture:
    """A picture that is denoised through one or more others."""

    pieces: Sequence[PartTree]
    join: Callable[[Sequence[Plan]], Plan]
    """Makes the plan of the whole from the plans of the pieces."""


PartTree = Part | SplitPicture


def parts_of(tree: PartTree) -> Iterator[Part]:
    if isinstance(tree, Part):
        yield tree
    else:
        for piece in tree.pieces:
            yield from parts_of(piece)
