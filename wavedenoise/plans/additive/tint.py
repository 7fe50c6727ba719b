"""Denoises one channel that is shown through a tint or a colour table. Its noise runs along that table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.wrapping import WrappingPlan, observe_through
from wavedenoise.source import Block, Denoised, FloatView, GreyView, Source
from wavedenoise.window import Window

_KNOTS = 48
_MOST_BLOCKS = 64
_STRAY = 0.12
"""The most by which colours may stray from the table, as a share of the steps between neighbours."""
_ROUNDING = 0.3
"""The σ that rounding gives integers."""


@dataclass(frozen=True)
class ColourTable:
    levels: Array
    """Brightnesses in rising order, each the mean of the three channels."""
    colours: Array
    """The colour at each, as (3, levels)."""

    @classmethod
    def find(cls, blocks: Array, integers: bool) -> Self | None:
        """Fit a table to colour blocks. Return None unless every colour follows from its brightness."""
        blocks = blocks[:, :: blocks.shape[1] // _MOST_BLOCKS + 1]
        blocks = blocks[:, np.isfinite(blocks).all(axis=(0, 2, 3))].astype(float)
        if not blocks.size:
            return None
        colours, level = blocks.reshape(3, -1), blocks.mean(axis=0).ravel()
        low, span = level.min(), np.ptp(level)
        if span == 0:
            return None
        knot = np.rint((level - low) * (_KNOTS / span)).astype(np.intp)
        counts = np.bincount(knot)
        means = np.array([np.bincount(knot, channel)[counts > 0] for channel in colours]) / counts[counts > 0]
        # The table is continued past both ends, for the darkest and the brightest samples.
        ends = means[:, [0, -1]] + (means[:, [-1]] - means[:, [0]]) * [-1, 1]
        means = np.column_stack([ends[:, 0], means, ends[:, 1]])
        table = cls(means.mean(axis=0), means)
        stray = np.mean(np.square(colours - table.at(level))) - integers * _ROUNDING**2
        step = np.median(np.square(np.diff(blocks, axis=3)).mean(axis=(0, 2, 3))) / 2
        return table if stray < _STRAY**2 * step else None

    def at(self, level: Array) -> Array:
        return np.array([np.interp(level, self.levels, channel) for channel in self.colours])


class Brightness(GreyView, FloatView):
    """The mean of a picture's channels, as a grey `Source`."""

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = block.values.mean(axis=0, keepdims=True, dtype=self.dtype)
        return Block(mean, None if block.valid is None else np.asarray(block.valid.all(axis=0))[None])


class TintPlan(WrappingPlan):
    """Denoises a tinted picture through the plan of its `Brightness`."""

    def __init__(self, inner: Plan, table: ColourTable, faint: bool) -> None:
        super().__init__(inner)
        self._table, self.faint, self.shows_saturation = table, faint and inner.noise.sigma > 0, False
        self.reported["noise"]["tinted"] = True

    def observe(self, source: Source, window: Window) -> Denoised:
        return observe_through(self.inner, Brightness(source), source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        """Move each sample along the table, so that a mark in another colour keeps its hue."""
        seen, grey = self.observe(source, window), self.inner.denoise(Brightness(source), window)
        after = seen.before.astype(grey.after.dtype)
        change = self._table.at(grey.after[0]) - self._table.at(grey.before[0])
        np.add(after, change, out=after, where=True if seen.valid is None else seen.valid)
        return replace(seen, after=after, faint=self.faint)
