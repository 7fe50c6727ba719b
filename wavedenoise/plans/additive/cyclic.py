"""Plans for pictures that wrap round: a full panorama in its columns, and a phase in its values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavedenoise.packing import Packing
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import survey_lattice
from wavedenoise.plans.wrapping import CombinedPlan, WrappingPlan, concatenated, observe_through
from wavedenoise.source import Block, Denoised, FloatView, Source, View
from wavedenoise.window import Window

_OVERLAP = 128
"""The columns that each side of a panorama borrows from the other. Filters hardly reach further."""
_TURNS = math.tau, 360.0
_GAPS = -0.001, 0.025
"""The least and the most by which a wrapped phase may fall short of either end, as a share of a turn."""


@dataclass(frozen=True)
class Unrolled(View):
    """A panorama that is continued past both its sides with the columns of the other."""

    @property
    def shape(self) -> tuple[int, int, int]:
        channels, rows, columns = self.source.shape
        return channels, rows, columns + 2 * _OVERLAP

    def read(self, window: Window) -> Block:
        columns, left, blocks = self.source.shape[2], window.left - _OVERLAP, []
        while width := min(window.right - _OVERLAP - left, columns - left % columns):
            start = left % columns
            blocks.append(self.source.read(replace(window, left=start, right=start + width)))
            left += width
        return blocks[0] if len(blocks) == 1 else concatenated(blocks, axis=2)


class PanoramaPlan(WrappingPlan):
    """Wraps the plan of the unrolled picture. The source must hold whole rows, as a strip does."""

    def observe(self, source: Source, window: Window) -> Denoised:
        return replace(self.inner.observe(Unrolled(source), _moved(window)), window=window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        return replace(self.inner.denoise(Unrolled(source), _moved(window)), window=window)


def _moved(window: Window) -> Window:
    return replace(window, left=window.left + _OVERLAP, right=window.right + _OVERLAP)


@dataclass(frozen=True)
class Turn:
    """The stored values of one turn of an angle."""

    start: float
    length: float

    @classmethod
    def find(cls, source: Source, packing: Packing) -> Self | None:
        """Find the turn that the values fill, starting at or centred on zero, in radians or degrees."""
        values = packing.unpack(survey_lattice(source).sample)
        if not (values := values[np.isfinite(values)]).size:
            return None
        low, high = float(values.min()), float(values.max())
        for turn, start in ((turn, -turn * share) for turn in _TURNS for share in (0, 0.5)):
            if all(_GAPS[0] < gap / turn < _GAPS[1] for gap in (low - start, start + turn - high)):
                ends = packing.pack(np.array([start, start + turn]))
                return cls(float(ends.min()), float(np.ptp(ends)))
        return None


@dataclass(frozen=True)
class Component(FloatView):
    """The cosine or the sine of an angle, scaled by the radius so that the noise keeps the file's units."""

    turn: Turn
    wave: np.ufunc

    def read(self, window: Window) -> Block:
        block, radius = self.source.read(window), self.turn.length / math.tau
        with np.errstate(invalid="ignore"):
            values = radius * self.wave(block.values.astype(self.dtype) / radius)
        return Block(values, block.valid)


class PhasePlan(CombinedPlan):
    """Denoises a wrapped phase through the plans of its cosine and its sine."""

    report_key = "phase"

    def __init__(self, plans: Sequence[Plan], turn: Turn) -> None:
        super().__init__(plans)
        self._turn, self.hints = turn, ()

    def observe(self, source: Source, window: Window) -> Denoised:
        return observe_through(self.inner, Component(source, self._turn, np.cos), source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        turn, seen = self._turn, self.observe(source, window)
        cosine, sine = (
            plan.denoise(Component(source, turn, wave), window)
            for plan, wave in zip(self.plans, (np.cos, np.sin), strict=True)
        )
        turns = np.arctan2(sine.after, cosine.after) / math.tau - turn.start / turn.length
        after = turn.start + turns % 1 * turn.length
        is_kept = (cosine.after == cosine.before) & (sine.after == sine.before)
        np.copyto(after, seen.before, where=is_kept if seen.valid is None else is_kept | ~seen.valid)
        return replace(seen, after=after)
