"""Base classes and helpers for the plans that wrap other plans, and the plan of separate channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.packing import float_type
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Block, Denoised, GreyView, Source
from wavedenoise.window import Window


class WrappingPlan(Plan):
    """Behaves as the inner plan, except where a subclass says otherwise."""

    def __init__(self, inner: Plan) -> None:
        self.inner, self.shows_saturation = inner, inner.shows_saturation
        self.tile, self.margin, self.speckle = inner.tile, inner.margin, inner.speckle
        self.noise, self.faint, self.hints = inner.noise, inner.faint, inner.hints
        self.reported: dict[str, dict[str, Any]] = {"noise": {}, "method": {}}
        """What this step adds to the inner plan's description."""

    def describe(self) -> dict[str, Any]:
        return {key: fields | self.reported[key] for key, fields in self.inner.describe().items()}

    def observe(self, source: Source, window: Window) -> Denoised:
        return self.inner.observe(source, window)


class UnchangedPlan(WrappingPlan):
    """Leaves a picture as it is, because it has no noise or the strength is 0."""

    def __init__(self, inner: Plan) -> None:
        super().__init__(inner)
        self.faint = False

    def denoise(self, source: Source, window: Window) -> Denoised:
        return unchanged(self.observe(source, window))


class CombinedPlan(WrappingPlan):
    """The base of plans that have one inner plan for each part of a picture. The noisiest speaks for all."""

    report_key: str
    """The key under which the report lists the noise of every part."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        super().__init__(max(plans, key=lambda plan: 0 if plan.speckle else plan.noise.sample_sigma))
        self.plans, self.tile, self.margin = plans, plans[0].tile, max(plan.margin for plan in plans)
        self.faint = any(plan.faint for plan in plans)
        self.shows_saturation = all(plan.shows_saturation for plan in plans)
        self.hints = tuple(dict.fromkeys(hint for plan in plans for hint in plan.hints))

    def describe(self) -> dict[str, Any]:
        whole, parts = super().describe(), [plan.describe() for plan in self.plans]
        whole["noise"][self.report_key] = [part["noise"] for part in parts]
        if fixed := dict.fromkeys(name for part in parts for name in part["method"].get("fixed", ())):
            whole["method"]["fixed"] = list(fixed)
        if share := sum(part["noise"].get("impulses", 0) for part in parts):
            whole["noise"]["impulses"] = share / len(parts)
        if any(plan.noise.doubted for plan in self.plans):
            whole["noise"]["doubted"] = True
        return whole


def observe_through(plan: Plan, view: Source, source: Source, window: Window) -> Denoised:
    """Read a window of `source`. Its pixels are valid where the plan of a view of it finds them so."""
    values, valid = source.read(window).values, plan.observe(view, window).valid
    valid = None if valid is None else valid.repeat(len(values) // len(valid), axis=0)
    return Denoised(window, values, values, valid)


def unchanged(seen: Denoised) -> Denoised:
    """Return an observed window as a result, which must be in floats."""
    return replace(seen, after=seen.before.astype(float_type(seen.before.dtype)))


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
