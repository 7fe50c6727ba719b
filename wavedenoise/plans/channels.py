"""Channels that are denoised each on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Block, Denoised, GreyView, Source
from wavedenoise.window import Window


@dataclass(frozen=True)
class Channel(GreyView):
    """One channel of a picture, as a grey one."""

    index: int

    def read(self, window: Window) -> Block:
        block, channel = self.source.read(window), slice(self.index, self.index + 1)
        return Block(block.values[channel], None if block.valid is None else block.valid[channel])


class SeparatePlans:
    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = plans
        self.tile, self.speckle = plans[0].tile, plans[0].speckle
        self.margin = max(plan.margin for plan in plans)
        self.noise = noisiest(plans).noise
        self.faint = any(plan.faint for plan in plans)
        self.hints = tuple(dict.fromkeys(hint for plan in plans for hint in plan.hints))

    def describe(self) -> dict[str, Any]:
        """That of the noisiest channel, with every channel's noise beside it."""
        return described_together(self.plans, "channels")

    def observe(self, source: Source, window: Window) -> Denoised:
        return _joined(
            [plan.observe(Channel(source, index), window) for index, plan in enumerate(self.plans)]
        )

    def denoise(self, source: Source, window: Window) -> Denoised:
        return _joined(
            [plan.denoise(Channel(source, index), window) for index, plan in enumerate(self.plans)]
        )


def noisiest(plans: Sequence[Plan]) -> Plan:
    """The first, if they are speckled."""
    return max(plans, key=lambda plan: 0 if plan.speckle else plan.noise.sample_sigma)


def described_together(plans: Sequence[Plan], parts: str) -> dict[str, Any]:
    """The noisiest plan's description, with every plan's noise under the key `parts`."""
    described = [plan.describe() for plan in plans]
    main = {key: dict(fields) for key, fields in described[plans.index(noisiest(plans))].items()}
    main["noise"][parts] = [each["noise"] for each in described]
    if fixed := dict.fromkeys(name for each in described for name in each["method"].get("fixed", ())):
        main["method"]["fixed"] = list(fixed)
    if share := sum(each["noise"].get("impulses", 0) for each in described):
        main["noise"]["impulses"] = share / len(plans)
    if any(plan.noise.doubted for plan in plans):
        main["noise"]["doubted"] = True
    return main


def _joined(parts: Sequence[Denoised]) -> Denoised:
    valid = np.concatenate(
        [np.ones(part.before.shape, bool) if part.valid is None else part.valid for part in parts]
    )
    before, after = (
        np.concatenate([part.before for part in parts]),
        np.concatenate([part.after for part in parts]),
    )
    faint = any(part.faint for part in parts)
    return Denoised(parts[0].window, before, after, None if valid.all() else valid, faint)
