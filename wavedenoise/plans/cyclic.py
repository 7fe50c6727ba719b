"""Pictures that a file declares to be cyclic: a full panorama in its columns, a phase in its values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.packing import Packing, float_type
from wavedenoise.plans.channels import described_together, noisiest
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import survey_lattice
from wavedenoise.plans.wrapping import WrappingPlan
from wavedenoise.source import Block, Denoised, Source, View
from wavedenoise.window import Window

_OVERLAP = 128
"""The columns that each side of a panorama borrows from the other. Filters feel little beyond that."""
_TURNS = math.tau, 360.0
_GAPS = -0.001, 0.025
"""The share of a turn by which a wrapped phase may fall short of either end."""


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
            blocks.append(
                self.source.read(replace(window, left=left % columns, right=left % columns + width))
            )
            left += width
        if len(blocks) == 1:
            return blocks[0]
        valid = [np.ones(each.values.shape, bool) if each.valid is None else each.valid for each in blocks]
        joined = np.concatenate(valid, axis=2)
        return Block(
            np.concatenate([each.values for each in blocks], axis=2), None if joined.all() else joined
        )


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
    def find(cls, source: Source, packing: Packing) -> Turn | None:
        """Return None unless the values fill one turn, from or about zero, in radians or degrees."""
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
class Component(View):
    """The cosine or the sine of an angle, as an arc's length, so that the noise keeps the file's units."""

    turn: Turn
    wave: np.ufunc

    @property
    def dtype(self) -> np.dtype[Any]:
        return float_type(self.source.dtype)

    def read(self, window: Window) -> Block:
        block, radius = self.source.read(window), self.turn.length / math.tau
        with np.errstate(invalid="ignore"):
            values = radius * self.wave(block.values.astype(self.dtype) / radius)
        return Block(values, block.valid)


class PhasePlan(WrappingPlan):
    def __init__(self, plans: Sequence[Plan], turn: Turn) -> None:
        """`plans` are those of the cosine and of the sine."""
        super().__init__(noisiest(plans))
        self._plans, self._turn, self.hints = plans, turn, ()
        self.margin = max(plan.margin for plan in plans)

    def describe(self) -> dict[str, Any]:
        return described_together(self._plans, "phase")

    def observe(self, source: Source, window: Window) -> Denoised:
        values = source.read(window).values
        seen = self.inner.observe(Component(source, self._turn, np.cos), window)
        return replace(seen, before=values, after=values)

    def denoise(self, source: Source, window: Window) -> Denoised:
        turn, seen = self._turn, self.observe(source, window)
        cosine, sine = (
            plan.denoise(Component(source, turn, wave), window)
            for plan, wave in zip(self._plans, (np.cos, np.sin), strict=True)
        )
        turns = np.arctan2(sine.after, cosine.after) / math.tau - turn.start / turn.length
        after = turn.start + turns % 1 * turn.length
        is_kept = (cosine.after == cosine.before) & (sine.after == sine.before)
        np.copyto(after, seen.before, where=is_kept if seen.valid is None else is_kept | ~seen.valid)
        return replace(seen, after=after)
