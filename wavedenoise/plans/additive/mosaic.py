"""A mosaic with a short period, such as Bayer's or odd and even lines: each phase is denoised on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.period import NO_PERIOD, Period, displaced_lines, mosaic_period
from wavedenoise.plans.channels import described_together, noisiest
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.survey import Survey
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
    """The pixels at one place in the pattern, as a picture."""

    period: Period
    row: int
    column: int

    @property
    def shape(self) -> tuple[int, int, int]:
        part = self.part_of(Window.whole(self.source.shape))
        return self.source.shape[0], part.height, part.width

    def part_of(self, window: Window) -> Window:
        """Return its own pixels within that window of the whole picture."""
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


class MosaicPlan:
    speckle = None

    def __init__(self, plans: Sequence[Plan], period: Period) -> None:
        """Take one plan for each phase, row by row."""
        self._plans, self._period, self.noise = plans, period, noisiest(plans).noise
        self.faint = any(plan.faint for plan in plans)
        self.hints = tuple(dict.fromkeys(hint for plan in plans for hint in plan.hints))
        self.tile = period[0] * plans[0].tile[0], period[1] * plans[0].tile[1]
        self.margin = max(period) * (max(plan.margin for plan in plans) + 1)

    def describe(self) -> dict[str, Any]:
        described = described_together(self._plans, "mosaic")
        described["noise"]["period"] = list(self._period)
        return described

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._plans[0].observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen, (down, across) = self.observe(source, window), self._period
        after = np.empty(seen.before.shape, np.result_type(seen.before, np.float32))
        for plan, (row, column) in zip(self._plans, np.ndindex(self._period), strict=True):
            phase = Phase(source, self._period, row, column)
            part = phase.part_of(window)
            if part.height and part.width:
                place = np.s_[:, (row - window.top) % down :: down, (column - window.left) % across :: across]
                after[place] = plan.denoise(phase, part).after
        return replace(seen, after=after, faint=self.faint)
