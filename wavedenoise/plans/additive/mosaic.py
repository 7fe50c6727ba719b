"""Denoises each phase of a mosaic on its own, where the period is short, as in Bayer's pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.period import NO_PERIOD, Period, displaced_lines, mosaic_period
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey
from wavedenoise.plans.wrapping import CombinedPlan
from wavedenoise.source import Block, Denoised, Source, View, with_gaps
from wavedenoise.window import Window

_MIDDLE = 160
"""The side of the window that is searched if the survey does not know where its blocks lie."""


def find_period(source: Source, survey: Survey) -> Period:
    """Find a picture's period. In colour, only displaced lines are looked for."""
    blocks, tops, lefts = survey.blocks, survey.tops, survey.lefts
    if not survey.usable.any():
        return NO_PERIOD
    period = NO_PERIOD
    if len(blocks) == 1 or np.array_equal(blocks[0], blocks[1], equal_nan=True):
        if not survey.placed:
            window = Window.whole(source.shape).middle(_MIDDLE)
            sides = window.height, window.width
            tops, lefts = (np.linspace(0, side - SIDE, -(-side // SIDE), dtype=int) for side in sides)
            values = with_gaps(source.read(window))[:1]
            views = np.lib.stride_tricks.sliding_window_view(values, (SIDE, SIDE), axis=(1, 2))
            blocks = views[:, tops[:, None], lefts]
        period = mosaic_period(blocks[0], tops, lefts)
    return displaced_lines(survey.sample) if period == NO_PERIOD else period


@dataclass(frozen=True)
class Phase(View):
    """The pixels at one place in the repeating pattern, as a picture of their own."""

    period: Period
    row: int
    column: int

    @property
    def shape(self) -> tuple[int, int, int]:
        part = self.part_of(Window.whole(self.source.shape))
        return self.source.shape[0], part.height, part.width

    def part_of(self, window: Window) -> Window:
        """Return the window of this phase that lies within that window of the whole picture."""
        down, across = self.period
        top, bottom = (-((self.row - edge) // down) for edge in (window.top, window.bottom))
        left, right = (-((self.column - edge) // across) for edge in (window.left, window.right))
        return Window(top, left, bottom, right)

    def read(self, window: Window) -> Block:
        down, across = self.period
        top, left = down * window.top + self.row, across * window.left + self.column
        bottom, right = top + down * (window.height - 1) + 1, left + across * (window.width - 1) + 1
        block, own = self.source.read(Window(top, left, bottom, right)), np.s_[:, ::down, ::across]
        return Block(block.values[own], None if block.valid is None else block.valid[own])


class MosaicPlan(CombinedPlan):
    """Has one plan for each phase, row by row."""

    report_key = "mosaic"

    def __init__(self, plans: Sequence[Plan], period: Period) -> None:
        super().__init__(plans)
        self._period, self.reported["noise"]["period"] = period, list(period)
        self.tile = period[0] * self.tile[0], period[1] * self.tile[1]
        self.margin = max(period) * (self.margin + 1)

    def observe(self, source: Source, window: Window) -> Denoised:
        return self.plans[0].observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen, (down, across) = self.observe(source, window), self._period
        after = np.empty(seen.before.shape, np.result_type(seen.before, np.float32))
        for plan, (row, column) in zip(self.plans, np.ndindex(self._period), strict=True):
            phase = Phase(source, self._period, row, column)
            part = phase.part_of(window)
            if part.height and part.width:
                place = np.s_[:, (row - window.top) % down :: down, (column - window.left) % across :: across]
                after[place] = plan.denoise(phase, part).after
        return replace(seen, after=after, faint=self.faint)
