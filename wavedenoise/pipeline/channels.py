"""Channels that are denoised each on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.pipeline.protocol import Plan
from wavedenoise.source import Block, Denoised, Source
from wavedenoise.window import Window


@dataclass(frozen=True)
class Channel:
    """One channel of a picture, as a grey one."""

    source: Source
    index: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, *self.source.shape[1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def read(self, window: Window) -> Block:
        block, channel = self.source.read(window), slice(self.index, self.index + 1)
        return Block(block.values[channel], None if block.valid is None else block.valid[channel])


class SeparatePlans:
    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = plans
        self.tile, self.speckle = plans[0].tile, plans[0].speckle
        self.margin = max(plan.margin for plan in plans)
        self.hint = next((plan.hint for plan in plans if plan.hint), None)

    def describe(self) -> dict[str, Any]:
        """That of the noisiest channel, with every channel's noise beside it."""
        described = [plan.describe() for plan in self.plans]
        main = max(described, key=lambda plan: plan["noise"].get("sigma", 0))
        return {**main, "noise": {**main["noise"], "channels": [plan["noise"] for plan in described]}}

    def observe(self, source: Source, window: Window) -> Denoised:
        return _joined(
            [plan.observe(Channel(source, index), window) for index, plan in enumerate(self.plans)]
        )

    def denoise(self, source: Source, window: Window) -> Denoised:
        return _joined(
            [plan.denoise(Channel(source, index), window) for index, plan in enumerate(self.plans)]
        )


def _joined(parts: Sequence[Denoised]) -> Denoised:
    valid = np.concatenate(
        [np.ones(part.before.shape, bool) if part.valid is None else part.valid for part in parts]
    )
    before, after = (
        np.concatenate([part.before for part in parts]),
        np.concatenate([part.after for part in parts]),
    )
    return Denoised(parts[0].window, before, after, None if valid.all() else valid)
