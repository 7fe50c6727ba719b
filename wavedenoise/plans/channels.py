"""Denoises each channel of a picture on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.wrapping import CombinedPlan
from wavedenoise.source import Block, Denoised, GreyView, Source
from wavedenoise.window import Window


@dataclass(frozen=True)
class ChannelView(GreyView):
    """One channel of a picture, as a grey picture."""

    index: int

    def read(self, window: Window) -> Block:
        block, channel = self.source.read(window), slice(self.index, self.index + 1)
        return Block(block.values[channel], None if block.valid is None else block.valid[channel])


class ChannelsPlan(CombinedPlan):
    """Has one plan for each channel."""

    report_key = "channels"

    def observe(self, source: Source, window: Window) -> Denoised:
        return self._joined([plan.observe(view, window) for plan, view in self._channels(source)])

    def denoise(self, source: Source, window: Window) -> Denoised:
        return self._joined([plan.denoise(view, window) for plan, view in self._channels(source)])

    def _channels(self, source: Source) -> Iterator[tuple[Plan, Source]]:
        return ((plan, ChannelView(source, index)) for index, plan in enumerate(self.plans))

    def _joined(self, parts: Sequence[Denoised]) -> Denoised:
        before = concatenated([Block(part.before, part.valid) for part in parts], axis=0)
        after = np.concatenate([part.after for part in parts])
        return Denoised(parts[0].window, before.values, after, before.valid, self.faint)


def concatenated(blocks: Sequence[Block], axis: int) -> Block:
    """Join blocks, and their masks, along an axis."""
    masks = [np.ones(each.values.shape, bool) if each.valid is None else each.valid for each in blocks]
    valid = np.concatenate(masks, axis)
    return Block(np.concatenate([each.values for each in blocks], axis), None if valid.all() else valid)
