"""A colour sensor's frame that was never demosaiced: its four phases are denoised each on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.pipeline.channels import described_together, noisiest
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.source import Block, Denoised, Source
from wavedenoise.window import Window

PHASES = (0, 0), (0, 1), (1, 0), (1, 1)
_FEWEST_BLOCKS, _MOST_BLOCKS = 12, 128
_DITHER_LEVELS = 16
"""A picture with so few values has a pattern because it was dithered."""
_STANDS_OUT = 4.0
"""How many times the pattern's energy must exceed that of the frequencies beside it, in most blocks."""
_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2
_ALTERNATING = (-1) ** np.arange(SIDE)
_WAVES = _TAPER * np.array(
    [np.ones(SIDE), _ALTERNATING, np.cos(2 * np.pi * np.arange(SIDE) * 5 / SIDE) * 2**0.5]
)
"""Constant, alternating and near it. The taper keeps a slope in the picture from passing for the pattern."""


def is_mosaic(blocks: Array) -> bool:
    """For grey blocks that start on even pixels: a 2 × 2 pattern whose two greens, on a diagonal, agree."""
    blocks = blocks[:: len(blocks) // _MOST_BLOCKS + 1].astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        waves = _WAVES @ (blocks - blocks.mean(axis=(1, 2), keepdims=True)) @ _WAVES.T
        waves = waves[np.isfinite(waves).all(axis=(1, 2))]
        if len(waves) < _FEWEST_BLOCKS:
            return False
        across, down, chequer = waves[:, 0, 1], waves[:, 1, 0], waves[:, 1, 1]
        pattern = (across**2 + down**2 + chequer**2) / 3
        beside = (np.square(waves[:, 2]).sum(axis=1) + np.square(waves[:, :2, 2]).sum(axis=1)) / 5
        greens = min(np.median((across - down) ** 2), np.median((across + down) ** 2))
        has_pattern = np.mean(pattern > _STANDS_OUT * beside) > 0.5 and greens < np.median(pattern) / 2
    return bool(has_pattern) and len(np.unique(blocks)) > _DITHER_LEVELS


@dataclass(frozen=True)
class Phase:
    """Every second row and column of a picture, from those."""

    source: Source
    row: int
    column: int

    @property
    def shape(self) -> tuple[int, int, int]:
        part = self.part_of(Window.whole(self.source.shape))
        return 1, part.height, part.width

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def part_of(self, window: Window) -> Window:
        """Its own pixels within that window of the whole picture."""
        top, bottom = ((edge + 1 - self.row) // 2 for edge in (window.top, window.bottom))
        left, right = ((edge + 1 - self.column) // 2 for edge in (window.left, window.right))
        return Window(top, left, bottom, right)

    def read(self, window: Window) -> Block:
        top, left = 2 * window.top + self.row, 2 * window.left + self.column
        block = self.source.read(Window(top, left, top + 2 * window.height - 1, left + 2 * window.width - 1))
        return Block(block.values[:, ::2, ::2], None if block.valid is None else block.valid[:, ::2, ::2])


class MosaicPlan:
    speckle = None

    def __init__(self, plans: Sequence[Plan]) -> None:
        """One for each of `PHASES`."""
        self._plans, self.noise = plans, noisiest(plans).noise
        self.faint = any(plan.faint for plan in plans)
        self.hints = tuple(dict.fromkeys(hint for plan in plans for hint in plan.hints))
        self.tile = 2 * plans[0].tile[0], 2 * plans[0].tile[1]
        self.margin = 2 * max(plan.margin for plan in plans) + 2

    def describe(self) -> dict[str, Any]:
        return described_together(self._plans, "mosaic")

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._plans[0].observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        seen = self.observe(source, window)
        after = np.empty(seen.before.shape, np.result_type(seen.before, np.float32))
        for plan, (row, column) in zip(self._plans, PHASES, strict=True):
            phase = Phase(source, row, column)
            part = phase.part_of(window)
            if part.height and part.width:
                place = np.s_[:, (row - window.top) % 2 :: 2, (column - window.left) % 2 :: 2]
                after[place] = plan.denoise(phase, part).after
        return replace(seen, after=after, faint=self.faint)
